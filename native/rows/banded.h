// LU with partial pivoting for a narrow band. LAPACK's calls BLAS for every column, which then takes most of the time.
#pragma once

#include "core/arrays.h"

#include <cstdint>
#include <vector>

namespace lpmodel {

// For the augmented system [[D₁, Mᵀ], [M, D₂]], whose unknown number j is at places[j] in the band.
class BandedLu {
  public:
    static constexpr Index widest = 255; // so that a pivot's offset fits in a byte

    // `width` is the half width of the band.
    BandedLu(Span<const Index> places, Index width);

    [[nodiscard]] Index size() const { return static_cast<Index>(places_.size()); }

    // Factor the system with each unknown in its unit, in which the diagonal is given.
    // False if a pivot is zero, or if an entry of M lies outside the band.
    template <class I>
    bool factor(Csr<I> M, ConstValues diagonal, ConstValues units);

    // For the system before it was scaled by the units. The solution overwrites the right side.
    void solve(Values rhs) const;

  private:
    // Row i holds the entries (i, i − width) to (i, i + 2·width), of which the last `width` are for fill.
    [[nodiscard]] Index offset(Index i, Index j) const { return 3 * width_ * i + width_ + j; }
    double &at(Index i, Index j) { return band_[offset(i, j)]; }
    void start(ConstValues diagonal, ConstValues units);
    bool eliminate();

    std::vector<Index> places_;
    Index width_;
    std::vector<double> band_; // the factors, with the inverse of the diagonal; `width` rows of zeros follow the last
    std::vector<double> units_;
    std::vector<std::uint8_t> pivots_;
};

} // namespace lpmodel
