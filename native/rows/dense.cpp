#include "rows/dense.h"

#include "core/elementary.h"
#include "core/padded.h"

namespace lpmodel::dense {
namespace {

constexpr Index width = Lanes::width;
// Rows that are worked on together. Sums over so few have an error of a few roundings.
constexpr Index run_size = 64;
// Values are fetched this far ahead of their use.
constexpr Index ahead = 512;

// The numbers of the rows that have a weight. Some zeros follow them, so that a run may look ahead.
struct WeightedRows {
    std::unique_ptr<Index[]> numbers; // NOLINT(modernize-avoid-c-arrays)
    Index count = 0;

    WeightedRows(ConstValues d, Index m) : numbers(new Index[m + run_size]) {
        Index found = 0;
        for (Index i = 0; i < m; ++i) {
            numbers[found] = i;
            found += d.empty() || d[i] != 0 ? 1 : 0;
        }
        count = found;
        std::fill_n(&numbers[count], run_size, 0);
    }
};

// Add to `height` rows of H from number j, in the lanes from column k, what a run of rows contributes.
template <Index height>
void add_block(ConstRows A, const Index *numbers, ConstValues weights, Index j, Index k, Rows H) {
    std::array<Lanes, height> sums{};
    for (Index i = 0; i < weights.size(); ++i) {
        const double *row = A[numbers[i]].data();
        const double *own = row + j;
        const Lanes weighted = Lanes::load_first(row + k, A.columns - k) * Lanes::repeat(weights[i]);
        prefetch(A.data, numbers[i + run_size] * A.stride + j);
        unrolled<height>(
            [&](auto offset) { sums[offset] = multiply_add(Lanes::repeat(own[offset]), weighted, sums[offset]); });
    }
    unrolled<height>([&](auto offset) { add_to(&H[j + offset][k], sums[offset]); });
}

void gram_by_rows(ConstRows A, ConstValues d, Rows H) {
    static constexpr std::array add_block_of = {add_block<1>, add_block<2>, add_block<3>, add_block<4>,
                                                add_block<5>, add_block<6>, add_block<7>, add_block<8>};
    const WeightedRows rows(d, A.rows);
    std::array<double, run_size> memory{};
    for (Index first = 0; first < rows.count; first += run_size) {
        const Values weights(memory.data(), lesser(run_size, rows.count - first));
        for (Index i = 0; i < weights.size(); ++i) {
            weights[i] = d.empty() ? 1.0 : d[rows.numbers[first + i]];
        }
        for (Index j = 0; j < A.columns; j += 8) {
            const auto height = lesser<Index>(8, A.columns - j);
            for (Index k = 0; k < j + height; k += width) {
                add_block_of[height - 1](A, &rows.numbers[first], weights, j, k, H);
            }
        }
    }
}

// Copies the rows that have a weight into tiles that stay in the first-level cache.
void gram_by_columns(ConstRows columns, ConstValues d, Rows H) {
    const WeightedRows rows(d, columns.columns);
    Matrix tile(columns.rows, tile_size + 1);
    Vector weights(tile_size);
    for (Index first = 0; first < rows.count; first += tile_size) {
        const Span<const Index> numbers(&rows.numbers[first], lesser(tile_size, rows.count - first));
        clear(weights);
        for (Index i = 0; i < numbers.size(); ++i) {
            weights[i] = d.empty() ? 1.0 : d[numbers[i]];
        }
        const bool are_consecutive = numbers[numbers.size() - 1] - numbers[0] < numbers.size();
        for (Index j = 0; j < columns.rows; ++j) {
            const Values copy = tile[j];
            for (Index i = 0; are_consecutive && i < numbers.size(); i += width) {
                const double *source = &columns[j][numbers[0] + i];
                Lanes::load_first(source, numbers.size() - i).store(&copy[i]);
                prefetch(source, tile_size);
            }
            for (Index i = 0; !are_consecutive && i < numbers.size(); ++i) {
                copy[i] = columns[j][numbers[i]];
            }
        }
        add_gram(tile, 0, weights.first(padded(numbers.size())), H);
    }
}

void audit_by_rows(ConstRows A, ConstValues x_size, ConstValues y, Values row_sizes, Values product,
                   Values column_sizes) {
    std::array<Lanes, run_size> of_rows{};
    for (Index start = 0; start < A.rows; start += run_size) {
        const Index count = lesser(run_size, A.rows - start);
        for (Index j = 0; j < A.columns; j += width) {
            const Lanes sizes = Lanes::load_first(&x_size[j], A.columns - j);
            Lanes signed_sum = Lanes::repeat(0);
            Lanes absolute_sum = Lanes::repeat(0);
            for (Index i = 0; i < count; ++i) {
                const double *place = &A[start + i][j];
                const Lanes entries = Lanes::load_first(place, A.columns - j);
                const Lanes multiplier = Lanes::repeat(y[start + i]);
                prefetch(place, run_size * A.stride);
                of_rows[i] = multiply_add(entries.abs(), sizes, j > 0 ? of_rows[i] : Lanes::repeat(0));
                signed_sum = multiply_add(entries, multiplier, signed_sum);
                absolute_sum = multiply_add(entries.abs(), multiplier.abs(), absolute_sum);
            }
            add_to(&product[j], signed_sum);
            add_to(&column_sizes[j], absolute_sum);
        }
        for (Index i = 0; i < count; ++i) {
            row_sizes[start + i] = of_rows[i].sum();
        }
    }
}

void audit_by_columns(ConstRows columns, ConstValues x_size, ConstValues y, Values row_sizes, Values product,
                      Values column_sizes) {
    constexpr Index long_run = run_size * width;
    Vector of_rows(long_run);
    for (Index start = 0; start < y.size(); start += long_run) {
        const Index count = lesser(long_run, y.size() - start);
        clear(of_rows);
        for (Index j = 0; j < columns.rows; ++j) {
            Lanes signed_sum = Lanes::repeat(0);
            Lanes absolute_sum = Lanes::repeat(0);
            for (Index i = 0; i < count; i += width) {
                const double *place = &columns[j][start + i];
                const Lanes entries = Lanes::load_first(place, count - i);
                const Lanes multipliers = Lanes::load_first(&y[start + i], count - i);
                prefetch(place, long_run);
                multiply_add(entries.abs(), Lanes::repeat(x_size[j]), Lanes::load(&of_rows[i])).store(&of_rows[i]);
                signed_sum = multiply_add(entries, multipliers, signed_sum);
                absolute_sum = multiply_add(entries.abs(), multipliers.abs(), absolute_sum);
            }
            product[j] += signed_sum.sum();
            column_sizes[j] += absolute_sum.sum();
        }
        std::ranges::copy(of_rows.first(count), &row_sizes[start]);
    }
}

} // namespace

void gram(UserMatrix A, ConstValues d, Rows out) {
    Matrix H(A.columns, A.columns);
    if (A.has_contiguous_rows()) {
        gram_by_rows(A.by_rows(), d, H);
    } else {
        gram_by_columns(A.by_columns(), d, H);
    }
    for (Index j = 0; j < A.columns; ++j) {
        for (Index i = 0; i <= j; ++i) {
            out[i][j] = H[j][i];
            out[j][i] = H[j][i];
        }
    }
}

void times(ConstRows A, ConstValues x, Values out) {
    const Vector padded_x(x);
    // A square of partial sums is transposed, so that one addition serves all its rows.
    for (Index start = 0; start < A.rows; start += width) {
        std::array<Lanes, width> sums{};
        for (Index j = 0; j < A.columns; j += width) {
            const Lanes factors = Lanes::load(&padded_x.first(padded_x.size())[j]);
            unrolled<width>([&](auto i) {
                const double *place = &A[lesser(start + i, A.rows - 1)][j];
                sums[i] = multiply_add(Lanes::load_first(place, A.columns - j), factors, sums[i]);
                prefetch(place, ahead);
            });
        }
        Lanes::transpose(sums);
        Lanes total{};
        unrolled<width>([&](auto i) { total = total + sums[i]; });
        if (start + width <= A.rows) {
            total.store(&out[start]);
        } else {
            std::array<double, width> last{};
            total.store(last.data());
            std::copy_n(last.data(), A.rows - start, &out[start]);
        }
    }
}

void transposed_times(ConstRows A, ConstValues y, Values out) {
    Vector product(A.columns);
    for (Index start = 0; start < A.rows; start += run_size) {
        const Index end = lesser(start + run_size, A.rows);
        for (Index j = 0; j < A.columns; j += width) {
            // Four sums, so that none waits for another.
            std::array<Lanes, 4> sums{};
            const auto add_row = [&](Index i, Lanes &sum) {
                const double *place = &A[i][j];
                sum = multiply_add(Lanes::load_first(place, A.columns - j), Lanes::repeat(y[i]), sum);
                prefetch(place, run_size * A.stride);
            };
            Index i = start;
            for (; i + 4 <= end; i += 4) {
                unrolled<4>([&](auto offset) { add_row(i + offset, sums[offset]); });
            }
            for (; i < end; ++i) {
                add_row(i, sums[0]);
            }
            add_to(&product[j], (sums[0] + sums[1]) + (sums[2] + sums[3]));
        }
    }
    std::ranges::copy(product.first(A.columns), out.begin());
}

void audit(UserMatrix A, ConstValues x_size, ConstValues y, Audit out) {
    Matrix sums(2, A.columns);
    if (A.has_contiguous_rows()) {
        audit_by_rows(A.by_rows(), x_size, y, out.row_sizes, sums[0], sums[1]);
    } else {
        audit_by_columns(A.by_columns(), x_size, y, out.row_sizes, sums[0], sums[1]);
    }
    std::ranges::copy(sums[0].first(A.columns), out.product.begin());
    std::ranges::copy(sums[1].first(A.columns), out.column_sizes.begin());
}

} // namespace lpmodel::dense
