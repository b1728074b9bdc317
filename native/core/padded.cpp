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
template <std::size_t count>
void combine_lanes(ConstRows C, ConstValues z, Index place, double *out) {
    std::array<Lanes, count> sums;
    sums.fill(Lanes::repeat(0));
    for (Index j = 0; j < C.rows; ++j) {
        const double *source = &C[j][place];
        for (std::size_t lane = 0; lane < count; ++lane) {
            sums[lane] = multiply_add(Lanes::repeat(z[j]), Lanes::load(source + lane * width), sums[lane]);
        }
    }
    for (std::size_t lane = 0; lane < count; ++lane) {
        sums[lane].store(out + lane * width);
    }
}

// Four rows of C from number j, where those past the last repeat it.
std::array<const double *, 4> four_rows(ConstRows C, Index j, Index start) {
    const auto row = [&](Index offset) { return C[lesser(j + offset, C.rows - 1)].data() + start; };
    return {row(0), row(1), row(2), row(3)};
}

void add_sums(const std::array<Lanes, 4> &sums, Values out) {
    for (Index i = 0; i < out.size(); ++i) {
        out[i] += sums[i].sum();
    }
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
            std::array<Lanes, 4> sums;
            sums.fill(Lanes::repeat(0));
            for (Index i = run; i < end; i += width) {
                const Lanes factors = Lanes::load(&y[i]);
                for (std::size_t row = 0; row < 4; ++row) {
                    sums[row] = multiply_add(factors, Lanes::load(rows[row] + i), sums[row]);
                }
            }
            add_sums(sums, out.part(j, lesser<Index>(4, C.rows - j)));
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
    // In blocks of 2 × 4 entries.
    for (Index row = 0; row < C.rows; row += 2) {
        const auto own = four_rows(C, row, start);
        for (Index j = 0; j < lesser(row + 2, C.rows); j += 4) {
            const auto others = four_rows(C, j, start);
            std::array<Lanes, 4> upper;
            upper.fill(Lanes::repeat(0));
            auto lower = upper;
            for (Index i = 0; i < weights.size(); i += width) {
                const Lanes weighted_upper = Lanes::load(&weights[i]) * Lanes::load(own[0] + i);
                const Lanes weighted_lower = Lanes::load(&weights[i]) * Lanes::load(own[1] + i);
                for (std::size_t column = 0; column < 4; ++column) {
                    const Lanes other = Lanes::load(others[column] + i);
                    upper[column] = multiply_add(weighted_upper, other, upper[column]);
                    lower[column] = multiply_add(weighted_lower, other, lower[column]);
                }
            }
            add_sums(upper, H[row].part(j, lesser<Index>(4, row + 1 - j)));
            if (row + 1 < C.rows) {
                add_sums(lower, H[row + 1].part(j, lesser<Index>(4, row + 2 - j)));
            }
        }
    }
}

void transform(ConstRows T, ConstRows C, Rows out, Index start) {
    for (Index j = 0; j < T.rows; ++j) {
        combine(C.top(j + 1), T[j], out[j].part(start, tile_size), start);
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
    const Index end = lesser(start + tile_size, out.columns);
    // Whole squares of contiguous rows are transposed in registers, and the rest is copied one by one.
    Index done = start;
    for (; given.has_contiguous_rows() && done + width <= lesser(end, given.rows); done += width) {
        for (Index j = 0; j < given.columns; j += width) {
            std::array<Lanes, width> square;
            for (Index i = 0; i < width; ++i) {
                square[i] = Lanes::load_first(&given(done + i, j), given.columns - j);
            }
            Lanes::transpose(square);
            for (Index i = 0; i < width; ++i) {
                if (j + i < given.columns) {
                    square[i].store(&out[j + i][done]);
                }
            }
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
