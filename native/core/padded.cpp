#include "core/padded.h"

#include "core/elementary.h"

#if defined(__linux__)
#include <sys/mman.h>
#endif

namespace lpmodel {
namespace {

constexpr Index width = Lanes::width;

// Faulting in a large matrix by small pages would take longer than the fit.
void ask_for_huge_pages([[maybe_unused]] double *start, [[maybe_unused]] std::size_t bytes) {
#if defined(__linux__)
    void *page = start;
    if (bytes >= (1U << 22) && std::align(4096, 4096, page, bytes) != nullptr) {
        madvise(page, bytes, MADV_HUGEPAGE);
    }
#endif
}

// `count` lanes of out, from their place in each row of C.
template <Index count>
void combine_lanes(ConstRows C, ConstValues z, Index place, double *out) {
    std::array<Lanes, count> sums{};
    for (Index j = 0; j < C.rows; ++j) {
        const double *source = &C[j][place];
        const Lanes factor = Lanes::repeat(z[j]);
        unrolled<count>(
            [&](auto lane) { sums[lane] = multiply_add(factor, Lanes::load(source + lane * width), sums[lane]); });
    }
    unrolled<count>([&](auto lane) { sums[lane].store(out + lane * width); });
}

// Four rows of C from number j, where those past the last repeat it.
std::array<const double *, 4> four_rows(ConstRows C, Index j, Index start) {
    const auto row = [&](Index offset) { return C[lesser(j + offset, C.rows - 1)].data() + start; };
    return {row(0), row(1), row(2), row(3)};
}

// As many of the four as `out` has room for.
inline void add_four(std::array<double, 4> values, Values out) {
    for (Index i = 0; i < lesser<Index>(4, out.size()); ++i) {
        out[i] += values[i];
    }
}

// Products are summed in blocks of block_height × 4 lanes, which fit in the registers.
constexpr Index block_height = width == 8 ? 4 : 2;

// `height` rows of the Gram matrix, from number `first`.
template <Index height>
void add_gram_rows(ConstRows C, Index start, ConstValues weights, Index first, Rows H) {
    const auto own = four_rows(C, first, start);
    for (Index j = 0; j < first + height; j += 4) {
        const auto others = four_rows(C, j, start);
        std::array<std::array<Lanes, 4>, height> sums{};
        for (Index i = 0; i < weights.size(); i += width) {
            unrolled<height>([&](auto row) {
                const Lanes weighted = Lanes::load(&weights[i]) * Lanes::load(own[row] + i);
                unrolled<4>([&](auto column) {
                    sums[row][column] = multiply_add(weighted, Lanes::load(others[column] + i), sums[row][column]);
                });
            });
        }
        unrolled<height>([&](auto row) {
            const Values up_to_diagonal = H[first + row].part(j, greater<Index>(first + row + 1 - j, 0));
            add_four(Lanes::sums(sums[row][0], sums[row][1], sums[row][2], sums[row][3]), up_to_diagonal);
        });
    }
}

// `count` lanes from this place, in up to four rows of T·C from number `first`.
template <Index count>
void transform_block(ConstRows T, ConstRows C, Index first, Index place, Rows out) {
    const auto factors = four_rows(T, first, 0);
    const Index end = lesser(first + 4, T.rows);
    std::array<std::array<Lanes, count>, 4> sums{};
    for (Index j = 0; j < end; ++j) {
        unrolled<count>([&](auto lane) {
            const Lanes entries = Lanes::load(&C[j][place] + lane * width);
            unrolled<4>([&](auto row) {
                sums[row][lane] = multiply_add(Lanes::repeat(factors[row][j]), entries, sums[row][lane]);
            });
        });
    }
    unrolled<4>([&](auto row) {
        if (first + row < end) {
            unrolled<count>([&](auto lane) { sums[row][lane].store(&out[first + row][place] + lane * width); });
        }
    });
}

} // namespace

Matrix::Matrix(Index rows, Index columns, Fill fill) {
    const Index stride = padded(columns);
    const auto count = static_cast<std::size_t>(rows * stride);
    memory_.reset(new double[count + 8]);
    void *start = memory_.get();
    std::size_t room = (count + 8) * sizeof(double);
    view_ = {static_cast<double *>(std::align(64, count * sizeof(double), start, room)), rows, stride, stride};
    ask_for_huge_pages(view_.data, room);
    if (fill == Fill::zeros) {
        clear();
    }
}

Matrix Matrix::copy_of(UserMatrix given) {
    Matrix result(given.rows, given.columns);
    for (Index i = 0; i < given.rows; ++i) {
        for (Index j = 0; j < given.columns; ++j) {
            result[i][j] = given(i, j);
        }
    }
    return result;
}

void combine(ConstRows C, ConstValues z, Values out, Index start) {
    assert(start + out.size() <= C.columns && out.size() % width == 0);
    Index i = 0;
    for (; i + 4 * width <= out.size(); i += 4 * width) {
        combine_lanes<4>(C, z, start + i, &out[i]);
    }
    for (; i < out.size(); i += width) {
        combine_lanes<1>(C, z, start + i, &out[i]);
    }
}

void subtract_combination(ConstValues b, ConstRows C, ConstValues z, Values out) {
    for (Index start = 0; start < out.size(); start += tile_size) {
        const Values tile = out.part(start, tile_size);
        combine(C, z, tile, start);
#pragma omp simd
        for (Index i = 0; i < tile.size(); ++i) {
            tile[i] = b[start + i] - tile[i];
        }
    }
}

void add_products(ConstRows C, ConstValues y, Values out, Index start) {
    assert(start + y.size() <= C.columns && y.size() % width == 0);
    constexpr Index run_size = 64 * width;
    for (Index run = 0; run < y.size(); run += run_size) {
        const Index end = lesser(run + run_size, y.size());
        for (Index j = 0; j < C.rows; j += 4) {
            const auto rows = four_rows(C, j, start);
            std::array<Lanes, 4> sums{};
            for (Index i = run; i < end; i += width) {
                const Lanes factors = Lanes::load(&y[i]);
                unrolled<4>(
                    [&](auto row) { sums[row] = multiply_add(factors, Lanes::load(rows[row] + i), sums[row]); });
            }
            add_four(Lanes::sums(sums[0], sums[1], sums[2], sums[3]), out.part(j, C.rows - j));
        }
    }
}

void find_column_lengths(ConstRows C, Index start, Values out) {
    for (Index i = 0; i < out.size(); i += width) {
        Lanes squares = Lanes::repeat(0);
        for (Index j = 0; j < C.rows; ++j) {
            const Lanes entries = Lanes::load(&C[j][start + i]);
            squares = multiply_add(entries, entries, squares);
        }
        squares.store(&out[i]);
    }
#pragma omp simd
    for (Index i = 0; i < out.size(); ++i) {
        out[i] = std::sqrt(out[i]);
    }
}

void add_gram(ConstRows C, Index start, ConstValues weights, Rows H) {
    assert(start + weights.size() <= C.columns && weights.size() % width == 0);
    static constexpr std::array add_rows_of = {add_gram_rows<1>, add_gram_rows<2>, add_gram_rows<3>, add_gram_rows<4>};
    for (Index row = 0; row < C.rows; row += block_height) {
        add_rows_of[lesser(block_height, C.rows - row) - 1](C, start, weights, row, H);
    }
}

void transform(ConstRows T, ConstRows C, Rows out, Index start) {
    constexpr Index lanes = block_height;
    const Index end = lesser(start + tile_size, out.columns);
    for (Index row = 0; row < T.rows; row += 4) {
        Index place = start;
        for (; place + lanes * width <= end; place += lanes * width) {
            transform_block<lanes>(T, C, row, place, out);
        }
        for (; place < end; place += width) {
            transform_block<1>(T, C, row, place, out);
        }
    }
}

Matrix inverse_root(ConstRows H) {
    Matrix T(H.rows, H.rows);
    Vector overlaps(H.rows);
    for (Index j = 0; j < H.rows; ++j) {
        project(T.top(j), H[j], overlaps);
        combine(T.top(j), overlaps, T[j]);
        T[j][j] = -1.0;
        assign(T[j], -1.0 / std::sqrt(H[j][j] - dot(overlaps, overlaps)), T[j]);
    }
    return T;
}

void load_columns(UserMatrix given, Index start, Rows out) {
    constexpr Index rows_ahead = 64;
    const Index end = lesser(start + tile_size, out.columns);
    // Whole squares of contiguous rows are transposed in registers, and the rest is copied one by one.
    Index done = start;
    for (; given.has_contiguous_rows() && done + width <= lesser(end, given.rows); done += width) {
        for (Index j = 0; j < given.columns; j += width) {
            std::array<Lanes, width> square;
            unrolled<width>([&](auto i) {
                const double *place = &given(done + i, j);
                square[i] = Lanes::load_first(place, given.columns - j);
                prefetch(place, rows_ahead * given.row_stride);
            });
            Lanes::transpose(square);
            unrolled<width>([&](auto i) {
                if (j + i < given.columns) {
                    square[i].store(&out[j + i][done]);
                }
            });
        }
    }
    const Index last = greater(done, lesser(end, given.rows));
    for (Index j = 0; j < given.columns; ++j) {
        for (Index i = done; i < last; ++i) {
            out[j][i] = given(i, j);
        }
        clear(out[j].part(last, end - last));
    }
}

} // namespace lpmodel
