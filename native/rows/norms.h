// Norms without overflow, and the rows' sums for the optimality conditions.
#pragma once

#include "core/arrays.h"

namespace lpmodel {

// The factors on positive and on negative residuals.
struct Tilt {
    double above = 1;
    double below = 1;

    static Tilt of(double p, double quantile);
    [[nodiscard]] double on(double r) const { return r > 0 ? above : below; }
    [[nodiscard]] Tilt inverse() const { return {1 / above, 1 / below}; }
};

// A p-norm, held as largest·total^(1/p).
struct PowerSum {
    double largest = 0;
    double total = 1;
};

inline double dual_exponent(double p) { return p == infinity ? 1.0 : p / (p - 1); }

// max|values|, or NaN if there is one.
double largest(ConstValues values);
double largest_tilted(ConstValues values, Tilt tilt);
PowerSum power_sum(ConstValues values, double p, Tilt tilt = {});
double tilted_norm(ConstValues values, double p, Tilt tilt);

// A loss at one point. Its derivative by a tilted residual s is g = slope·(s/size)^(p − 1).
struct LossSlope {
    double p;
    Tilt tilt;
    double size;
    double slope;
};

struct KktSums {
    double stationarity = 0;
    double complementarity = 0;
    double mass = 0;        // Σ s·g
    double total_slope = 0; // Σ g
};

// A solver's u, v ≥ 0 with u − v = r, and the multipliers of those bounds.
struct Split {
    ConstValues u, v, z_u, z_v;
};

// What to multiply u and v, y, and z_u and z_v by.
struct SplitMultiples {
    double primal, y, bound;
};

// Stationarity and complementarity of the u−v problem, each weighted by the variables.
KktSums split_kkt_sums(Split split, ConstValues y, SplitMultiples multiples, LossSlope loss);
// The same for the multipliers multiple·y, with u and v the parts of r, and z_u and z_v as stationary as they can be.
KktSums kkt_sums(ConstValues r, ConstValues y, double multiple, LossSlope loss);

} // namespace lpmodel
