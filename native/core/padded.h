// Linear algebra on our own small arrays, whose rows are padded with zeros to whole lanes.
//
// A design is held by columns: C[j] is its column j. Nothing here calls BLAS, whose calls cost more than a small
// product.
#pragma once

#include "core/arrays.h"
#include "core/lanes.h"

#include <algorithm>
#include <memory>

namespace lpmodel {

// Rows of a design that are worked on together, so that they stay in the first-level cache.
inline constexpr Index tile_size = 256;
using Tile = std::array<double, tile_size>;

// Long rows get an odd number of cache lines, which keeps them from competing for the same sets of the cache.
inline Index padded(Index count) {
    return count > tile_size ? 8 * ((count + 7) / 8 | 1) : (count + Lanes::width - 1) / Lanes::width * Lanes::width;
}

// Owns its values, which start on a cache line. `columns()` and the rows' spans include the padding.
class Matrix {
  public:
    enum class Fill : bool { nothing, zeros };

    Matrix() = default;
    Matrix(Index rows, Index columns, Fill fill = Fill::zeros);
    static Matrix copy_of(UserMatrix given);

    [[nodiscard]] Index rows() const { return view_.rows; }
    [[nodiscard]] Index columns() const { return view_.columns; }
    Values operator[](Index i) { return view_[i]; }
    ConstValues operator[](Index i) const { return view_[i]; }
    operator Rows() { return view_; }
    operator ConstRows() const { return view_; }
    [[nodiscard]] Rows top(Index count) { return view_.top(count); }
    [[nodiscard]] ConstRows top(Index count) const { return view_.top(count); }
    void clear() { std::fill_n(view_.data, view_.rows * view_.stride, 0.0); }

  private:
    std::unique_ptr<double[]> memory_; // NOLINT(modernize-avoid-c-arrays)
    Rows view_;
};

// One padded row of zeros.
class Vector {
  public:
    Vector() = default;
    explicit Vector(Index size) : row_(1, size) {}
    explicit Vector(ConstValues values) : row_(1, values.size()) { std::ranges::copy(values, row_[0].begin()); }

    [[nodiscard]] Index size() const { return row_.columns(); }
    double &operator[](Index i) { return row_[0][i]; }
    double operator[](Index i) const { return row_[0][i]; }
    operator Values() { return row_[0]; }
    operator ConstValues() const { return row_[0]; }
    [[nodiscard]] Values first(Index count) { return row_[0].first(count); }
    [[nodiscard]] ConstValues first(Index count) const { return row_[0].first(count); }

  private:
    Matrix row_;
};

// The functions up to `assign` work on as many values as their first argument has.

inline void clear(Values target) { std::ranges::fill(target, 0.0); }

inline void copy(ConstValues source, Values target) {
    assert(source.size() <= target.size());
    std::ranges::copy(source, target.begin());
}

inline void clear_where_zero(Values target, ConstValues mask) {
#pragma omp simd
    for (Index i = 0; i < target.size(); ++i) {
        const double value = target[i];
        target[i] = mask[i] == 0 ? 0.0 : value;
    }
}

// target = a·b, entry by entry.
inline void multiply(Values target, ConstValues a, ConstValues b) {
#pragma omp simd
    for (Index i = 0; i < target.size(); ++i) {
        target[i] = a[i] * b[i];
    }
}

inline double dot(ConstValues a, ConstValues b) {
    assert(a.size() % Lanes::width == 0 && a.size() <= b.size());
    Lanes total = Lanes::repeat(0);
    for (Index i = 0; i < a.size(); i += Lanes::width) {
        total = multiply_add(Lanes::load(&a[i]), Lanes::load(&b[i]), total);
    }
    return total.sum();
}

// target += multiple·source.
inline void add(Values target, double multiple, ConstValues source) {
    assert(target.size() % Lanes::width == 0 && target.size() <= source.size());
    for (Index i = 0; i < target.size(); i += Lanes::width) {
        multiply_add(Lanes::repeat(multiple), Lanes::load(&source[i]), Lanes::load(&target[i])).store(&target[i]);
    }
}

// target = multiple·source.
inline void assign(Values target, double multiple, ConstValues source) {
    assert(target.size() % Lanes::width == 0 && target.size() <= source.size());
    for (Index i = 0; i < target.size(); i += Lanes::width) {
        (Lanes::repeat(multiple) * Lanes::load(&source[i])).store(&target[i]);
    }
}

// out = Σ z[j]·C[j], from position `start` of the rows of C.
void combine(ConstRows C, ConstValues z, Values out, Index start = 0);
// out = b − Σ z[j]·C[j].
void subtract_combination(ConstValues b, ConstRows C, ConstValues z, Values out);
// out[j] += C[j]·y, from position `start`. It sums in short runs, which keeps the error to a few roundings.
void add_products(ConstRows C, ConstValues y, Values out, Index start = 0);
// out[j] = C[j]·y, and zero beyond that.
inline void project(ConstRows C, ConstValues y, Values out) {
    clear(out);
    add_products(C, y, out);
}
// out[i] is the length of column start + i of C.
void find_column_lengths(ConstRows C, Index start, Values out);
// Add the lower triangle of C·diag(weights)·Cᵀ to H, for a tile of C from position `start`.
void add_gram(ConstRows C, Index start, ConstValues weights, Rows H);
// out = T·C for a lower triangular T with zeros above, in the tile from position `start`.
void transform(ConstRows T, ConstRows C, Rows out, Index start);
// The lower triangular T with T·H·Tᵀ = I, from the lower triangle of H. It holds NaN if H is not positive definite.
Matrix inverse_root(ConstRows H);
// out = givenᵀ, for the rows of `given` from `start` up to the end of a tile. The padding becomes zero.
void load_columns(UserMatrix given, Index start, Rows out);

} // namespace lpmodel
