// The ridge, bounds and linear constraints of small fits: as penalties for the solvers, and as their part of the proof.
#pragma once

#include "small/origin.h"
#include "solvers/pieces.h"

#include <vector>

namespace lpmodel::small {

// lower ≤ matrix·x ≤ upper, as `LinearLimits` holds it in Python: the first rows are the bounds of the `bounded`
// coefficients. A multiplier μ is positive at a lower limit, and negative at an upper one.
struct LinearLimits {
    Span<const Index> bounded;
    UserMatrix matrix;
    ConstValues lower, upper;
};

// What these terms add to a proof.
struct Charges {
    Vector pull;      // matrixᵀμ − 2·ridge·x
    Vector pull_size; // the size of the terms of that
    double slack = 0; // Σ |μ|·|distance to its limit|, so that what a broken limit gains is charged too
    bool breaks_limit = false;
};

class CoefficientTerms {
  public:
    CoefficientTerms() = default;
    // The ridge adds Σ ridge·x², and may be empty.
    CoefficientTerms(LinearLimits limits, ConstValues ridge);

    [[nodiscard]] bool has_ridge() const { return !ridge_.empty(); }
    [[nodiscard]] Index limit_count() const { return matrix_.rows(); }
    [[nodiscard]] bool fits(Index columns) const { return columns_ == 0 || columns_ == columns; }
    [[nodiscard]] double ridge_value(ConstValues x) const;

    // In the solvers' z, for an objective that is divided by slope·unit.
    [[nodiscard]] Penalties in_basis(const Design &design, const Origin &origin, double slope) const;
    // μ, from the multipliers that the solvers have left in those penalties.
    [[nodiscard]] Vector multipliers(const Penalties &solved, const Design &design, double slope) const;
    // Put x within its bounds, and exactly on those that hold it, or that it misses by the rounding of the origin.
    void put_on_bounds(Values x, ConstValues mu, const Origin &origin) const;
    [[nodiscard]] Charges charges(ConstValues x, ConstValues mu, Index columns) const;

  private:
    // One finite limit of a row, with the range of its multiplier. An equality is one.
    struct Side {
        Index row;
        double limit, low, high;
    };

    // Write the row in the basis, and return its length there, or 1 for a row of zeros.
    double row_in_basis(Index row, const Design &design, Values out) const;

    Index columns_ = 0;
    Matrix matrix_;
    std::vector<Index> bounded_;
    std::vector<double> lower_, upper_, ridge_;
    std::vector<Side> sides_;
};

} // namespace lpmodel::small
