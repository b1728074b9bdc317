// The point that a small fit is centred on, and the way back from it.
#pragma once

#include "small/design.h"

#include <optional>

namespace lpmodel::small {

// A guess at x, which may be empty. One that `is_near` is the answer to a neighbouring fit.
struct Start {
    ConstValues x;
    bool is_near = false;
};

// The solvers' z stands for x + unit·Tᵀz.
struct Origin {
    Vector x;
    double unit;  // the mean scaled residual there
    double noise; // the rounding error of the residuals, in that unit

    // A start is the origin if it is near, or fits nearly as well as least squares. Otherwise the least-squares fit is,
    // unless gross outliers have made that worse than none at all. Writes the scaled residuals r, in the unit.
    // Nothing if the data are not finite.
    static std::optional<Origin> find(const Design &design, ConstValues b, double p, Start start, Values r);

    [[nodiscard]] Vector point(const Design &design, ConstValues z) const;
    // Whether the origin has followed an outlier so far from the answer that its rounding drowns the other rows.
    [[nodiscard]] bool has_spoilt(const Design &design, ConstValues b, ConstValues answer) const;
};

} // namespace lpmodel::small
