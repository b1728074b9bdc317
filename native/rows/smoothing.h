// The per-row work of Newton's method, for Σ (1 + quantile_skew·sign r)·|r|^p or Huber's loss.
//
// A row has its residual r, the gradient g of its loss over p, and a weight w. The step dz minimises the model
// ½dzᵀQᵀWQdz − gᵀQdz, so y = g − w·(Q dz) are multipliers that balance. `solvers/newton.h` has the method.
//
// Below p = 2, |r| is smoothed to √(r² + (h·scale)²). The weights use y as a second estimate of the gradient. That
// makes them cautious where a residual is about to change sign, so no line search is needed (Chan, Golub and Mulet, "A
// nonlinear primal-dual method for total variation-based image restoration").
#pragma once

#include "core/arrays.h"

namespace lpmodel::newton {

struct RowVectors {
    Values r, g, w, y;

    [[nodiscard]] RowVectors part(Index start, Index count) const {
        return {r.part(start, count), g.part(start, count), w.part(start, count), y.part(start, count)};
    }
};

// How to model the loss at one point.
struct Smoothing {
    double power = 2;
    double unit = 1;  // of r, in g
    double h = 0;     // below p = 2 the smoothing, and from there on the least weight
    double trust = 0; // where there is no y yet: the share of the gradient that stands in for it
    bool has_multipliers = false;
};

struct ModelSums {
    double value = 0;           // rᵀg
    double smoothing_error = 0; // about what the smoothing costs
    double within = 0;          // how many residuals are within h
    double largest = 0;         // max|r|, from p = 2 on

    ModelSums &operator+=(ModelSums other);
};

// Σ log|r/scale| and the number of its terms, for a geometric mean that outliers hardly move; and Σ scale and Σ scale².
struct StartSums {
    double logs, count, scales, squared_scales;
};

// The light rows' Σ w·scale² and all rows' Σ scale². Their ratio is the even weight that replaces the light ones.
struct Lumped {
    double weight, squared_scales;
};

StartSums start_sums(ConstValues r, ConstValues scales);
// Write y, and take the step. `fitted` is Q dz, for the weights w + even_weight.
void take_step(RowVectors rows, ConstValues fitted, double length, double even_weight);
// Write g and w.
ModelSums linearise(RowVectors rows, ConstValues scales, Smoothing smoothing, double quantile_skew);
// The same for Huber's loss, as at p = 1 with h as the least threshold.
ModelSums linearise_huber(RowVectors rows, ConstValues scales, Smoothing smoothing, ConstValues thresholds);
// Clear w where w·scale² is below this share of its mean.
Lumped lump(Values w, ConstValues scales, double share);

} // namespace lpmodel::newton
