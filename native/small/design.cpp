#include "small/design.h"

#include "core/elementary.h"
#include "solvers/any_power.h"

namespace lpmodel::small {
namespace {

// The Gram matrix squares this condition number, and still gives a basis that is orthonormal to a few per cent.
constexpr double most_condition = 1e6;

} // namespace

Design::Design(Index rows, Index columns, bool gaps)
    : m(rows), n(columns), has_gaps(gaps), lengths(n), maxima(n), memory_(2 * n + 2, m, Matrix::Fill::nothing) {
    A = memory_.top(n);
    Q = Rows(memory_).from(n).top(n);
    scales = memory_[2 * n];
    leverages = memory_[2 * n + 1];
}

void Design::load(UserMatrix given, ConstValues row_scales) {
    if (row_scales.empty()) {
        std::ranges::fill(scales.first(m), 1.0);
    } else {
        copy(row_scales, scales);
    }
    clear(scales.part(m, scales.size()));
    is_usable = std::ranges::none_of(row_scales, [](double scale) { return scale != 0 && scale < least_safe; });

    Matrix H(n, n);
    clear(maxima);
    for (Index start = 0; start < A.columns; start += tile_size) {
        load_columns(given, start, A);
        for (Index j = 0; j < n && has_gaps; ++j) {
            clear_where_zero(A[j].part(start, tile_size), scales.part(start, tile_size));
        }
        survey(start, H);
    }
    find_basis(H);
    for (Index start = 0; start < A.columns && is_usable; start += tile_size) {
        transform(T, A, Q, start);
        for (Index j = 0; j < n && !row_scales.empty(); ++j) {
            const Values column = Q[j].part(start, tile_size);
            multiply(column, column, scales.part(start, tile_size));
        }
        if (is_tall(m, n)) {
            find_column_lengths(Q, start, leverages.part(start, tile_size));
        }
    }
}

// Add a tile to the Gram matrix H, and to the columns' maxima.
void Design::survey(Index start, Rows H) {
    const ConstValues own = scales.part(start, tile_size);
    Tile memory;
    const Values squares(memory.data(), own.size());
    multiply(squares, own, own);
    add_gram(A, start, squares, H);
    for (Index j = 0; j < n; ++j) {
        const ConstValues column = A[j].part(start, tile_size);
        std::int64_t top = bits(maxima[j]);
#pragma omp simd reduction(max : top)
        for (Index i = 0; i < own.size(); ++i) {
            top = greater(top, bits(std::abs(own[i] * column[i])));
        }
        maxima[j] = from_bits(top);
    }
}

void Design::find_basis(ConstRows H) {
    T = inverse_root(H);
    double squared_condition = 0;
    for (Index j = 0; j < n; ++j) {
        lengths[j] = std::sqrt(H[j][j]);
        is_usable = is_usable && is_safe(lengths[j]);
        for (Index i = 0; i <= j; ++i) {
            squared_condition += square(T[j][i] * lengths[i]);
        }
        assign(T[j], std::sqrt(static_cast<double>(m)), T[j]);
    }
    is_usable = is_usable && squared_condition < square(most_condition);
}

} // namespace lpmodel::small
