// Newton's method for a loss of `rows/smoothing.h` beside penalties, at one pass over the rows a step.
//
// - Below p = 2 the smoothing h falls with the steps, and every step is taken whole.
// - From p = 2 on, a step that raises the objective is taken back in part, and a large p is reached in stages.
//
// This class makes the decisions. Whoever holds the rows visits them as its plan says, and reports the sums.
#pragma once

#include "rows/smoothing.h"
#include "solvers/pieces.h"

namespace lpmodel::newton {

inline constexpr int most_steps = 80;

struct Goal {
    double p;
    double quantile_skew;
    bool has_penalties; // or a cost: anything that fixes the scale of the multipliers
    double rows;
    double spread; // the root mean square of the row scales, by which h is multiplied
    double noise;  // the rounding error of the residuals
    double tol;
    double wanted = 0; // if positive, h stops falling when only this many residuals are within it
};

// For the next visit, which moves by length·dz.
struct Plan {
    Smoothing smoothing;
    double length = 0;
    double merit = infinity;     // the objective to beat
    double gain = infinity;      // the decrease that the model expects, over the objective; NaN after a failure
    bool is_near = false;        // whether the gap will be worth measuring
    double multiplier_scale = 1; // the multipliers are multiplier_scale·y
};

class Method {
  public:
    // `usual` is the geometric mean of the residuals over their scales; or for a warm start, how far off it is.
    Method(Goal goal, const Penalties &penalties, Index unknowns, double usual, bool is_warm);

    // Plan the next visit from what this one found: the sums, H = QᵀWQ and the pull Qᵀg, which are overwritten.
    // z moves at once to where that visit will be.
    void decide(ModelSums sums, Rows H, Values pull);

    // The parts of `decide`, for a caller that solves for dz itself. That caller also moves z, unless this is true:
    // the last step is taken back in part, or a stage begins, and no direction is needed.
    bool revise(ModelSums sums);
    // `decrease` is dzᵀH dz, and `moved` the root mean square of Q dz over the spread.
    void plan_step(ModelSums sums, double decrease, double moved);

    // From the norms of r and y after a visit, and rᵀy less the conjugate of a Huber loss.
    [[nodiscard]] double gap(double size, double dual_size, double dual_value) const;

    [[nodiscard]] Index unknowns() const { return unknowns_; }

    Plan plan;
    Vector z, dz;

  private:
    void begin_stage(double power, double unit);
    [[nodiscard]] double multiplier_scale() const;
    [[nodiscard]] double merit(ModelSums sums) const;
    double find_direction(Rows H, Values pull);
    void plan_smoothed_step(ModelSums sums, double moved);
    void plan_steep_step(ModelSums sums);

    Index unknowns_;
    Goal goal_;
    const Penalties &penalties_;
};

} // namespace lpmodel::newton
