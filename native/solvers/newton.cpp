#include "solvers/newton.h"

#include "core/elementary.h"
#include "solvers/active_set.h"

namespace lpmodel::newton {
namespace {

// The most by which h falls in a step at p = 1.
constexpr double fastest_fall = 8;
// The method converges in a few steps from the solution at a quarter of p, however large p is.
constexpr double stage_ratio = 4;
constexpr double highest_first_power = 8;
constexpr double stage_gap = 0.1;
// The share of a failed step that is kept.
constexpr double kept_share = 0.3;
// From p = 2 on, rows far below the largest would let the step run wild. So the least weight is this share of the
// average, times the gain within the range that follows.
constexpr double damping = 1e-3;
constexpr double least_damped_gain = 1e-10;
constexpr double most_damped_gain = 1e-2;
// After a step whose model promised less than this share of the objective, the gap is worth measuring.
constexpr double near_gain = 1e-5;
// The unit is renewed when the largest residual, to the power p, is this far from 1.
constexpr double widest_range = 1e30;

double next_power(double p, double present) {
    while (p > greater(highest_first_power, stage_ratio * present * 1.001)) {
        p /= stage_ratio;
    }
    return p;
}

} // namespace

Method::Method(Goal goal, const Penalties &penalties, Index unknowns, double usual, bool is_warm)
    : z(unknowns), dz(unknowns), unknowns_(unknowns), goal_(goal), penalties_(penalties) {
    if (goal.p < 2) {
        plan.smoothing.power = goal.p;
        plan.smoothing.h = greater(usual * square(2 - goal.p), goal.noise);
        plan.smoothing.trust = is_warm ? 1.0 : std::sqrt(goal.p - 1);
    } else if (!penalties.empty()) {
        begin_stage(2, 1); // a least-squares step meets the constraints, and the others stay within them
    } else {
        begin_stage(is_warm ? goal.p : next_power(goal.p, 2), 1);
    }
}

void Method::begin_stage(double power, double unit) {
    const double least_weight = power > 2 ? damping * most_damped_gain * (power - 1) / goal_.rows / unit : 0.0;
    plan = {.smoothing = {.power = power, .unit = unit, .h = least_weight}};
}

double Method::multiplier_scale() const {
    const Smoothing &now = plan.smoothing;
    return goal_.has_penalties ? now.power * std::pow(now.unit, now.power - 1) : 1.0;
}

double Method::merit(ModelSums sums) const {
    return multiplier_scale() * sums.value / plan.smoothing.power + penalties_.value(z);
}

void Method::decide(ModelSums sums, Rows H, Values pull) {
    if (!revise(sums)) {
        const double decrease = find_direction(H, pull);
        plan_step(sums, decrease, std::sqrt(dot(dz, dz)) / goal_.spread);
        add(z, plan.length, dz);
    }
}

bool Method::revise(ModelSums sums) {
    const double power = plan.smoothing.power;
    if (plan.merit < infinity && !(merit(sums) <= plan.merit + 1e-13 * std::abs(plan.merit))) {
        const double ahead = plan.length > 0 ? plan.length : -plan.length * kept_share / (1 - kept_share);
        plan.length = (kept_share - 1) * ahead;
        plan.is_near = false;
        add(z, plan.length, dz);
        return true;
    }
    if (power < goal_.p && plan.length != 0 && (power * plan.gain <= stage_gap || power == 2)) {
        begin_stage(next_power(goal_.p, power), or_one(sums.largest));
        return true;
    }
    if (power > 2 && sums.largest > 0) {
        const double largest_term = std::pow(sums.largest / plan.smoothing.unit, power);
        if (!(1 / widest_range < largest_term && largest_term < widest_range)) {
            begin_stage(power, sums.largest);
            return true;
        }
    }
    return false;
}

// Write dz, and return dzᵀH dz with the penalties' curvature. NaN if there is no direction.
double Method::find_direction(Rows H, Values pull) {
    if (penalties_.empty()) {
        return quadratic_step(H, pull, penalties_.pieces, goal_.noise, dz) ? dot(dz, pull) : not_a_number;
    }
    const double scale = multiplier_scale();
    for (Index j = 0; j < H.rows; ++j) {
        assign(H[j], scale, H[j]);
    }
    assign(pull, scale, pull);
    penalties_.add_quadratic(z, H, pull);
    const Pieces pieces = penalties_.followed_by(0, H.rows);
    pieces.move_origin(z, H.rows);
    if (!quadratic_step(H, pull, pieces, goal_.noise, dz)) {
        return not_a_number;
    }
    penalties_.keep_multipliers(pieces);
    double decrease = 0;
    for (Index j = 0; j < H.rows; ++j) {
        for (Index i = 0; i <= j; ++i) {
            decrease += (i == j ? 1 : 2) * dz[j] * H[j][i] * dz[i];
        }
    }
    return greater(decrease, 0.0) / scale;
}

void Method::plan_step(ModelSums sums, double decrease, double moved) {
    plan.gain = decrease / or_one(sums.value);
    plan.multiplier_scale = multiplier_scale();
    if (plan.smoothing.power < 2) {
        plan_smoothed_step(sums, moved);
    } else {
        plan_steep_step(sums);
    }
    plan.smoothing.has_multipliers = true;
}

void Method::plan_smoothed_step(ModelSums sums, double moved) {
    const double p = plan.smoothing.power;
    const double last_h = plan.smoothing.h;
    const double wanted_h = last_h * goal_.wanted / greater(sums.within, 1.0);
    const double error = sums.smoothing_error / or_one(sums.value);
    double h = last_h;
    if (error > goal_.tol / 8 || goal_.wanted > 0 || plan.is_near) {
        const double to_cover_step = lesser(last_h, greater(moved * square(2 - p) / 2, wanted_h));
        h = std::max({last_h * std::pow(fastest_fall, -1 / (2 - p)), to_cover_step, goal_.noise});
    }
    if (goal_.wanted > 0) {
        plan.is_near = last_h <= 2 * greater(wanted_h, goal_.noise) && moved <= last_h;
    } else {
        // Towards p = 1 the last step no longer squares the error.
        const double small_gain = greater(near_gain * square(lesser(2 * (p - 1), 1.0)), 20 * goal_.tol);
        plan.is_near = plan.gain <= small_gain && error * h / last_h <= goal_.tol;
    }
    plan.smoothing.h = h;
    plan.length = 1;
}

void Method::plan_steep_step(ModelSums sums) {
    const double power = plan.smoothing.power;
    const bool meets_constraints = penalties_.empty() || plan.length != 0 || power > 2;
    plan.merit = meets_constraints ? merit(sums) : infinity;
    // Without penalties, take the longer step of Newton's method on the square of the norm.
    plan.length = penalties_.empty() ? 1 / greater(1 - (power - 2) * plan.gain, 1 / power) : 1.0;
    if (power > 2) {
        const double average_weight = (power - 1) * sums.value / goal_.rows / square(or_one(sums.largest));
        plan.smoothing.h = damping * clipped(plan.gain, least_damped_gain, most_damped_gain) * average_weight;
    }
    const bool is_quadratic = power == 2 && goal_.quantile_skew == 0;
    plan.is_near = power == goal_.p && (power * plan.gain <= near_gain || is_quadratic);
}

double Method::gap(double size, double dual_size, double dual_value) const {
    const double p = goal_.p;
    if (size == 0) {
        return 0;
    }
    if (p == 1) {
        return greater(dual_size, 1.0) - dual_value / size;
    }
    if (!goal_.has_penalties) {
        return 1 - dual_value / (size * dual_size);
    }
    // Beside penalties, y cannot be scaled at will.
    const double gradient_size = std::pow(size / plan.smoothing.unit, p - 1);
    const double conjugate = (p - 1) / p * std::pow(dual_size / gradient_size, p / (p - 1)) + 1 / p;
    return conjugate - dual_value / (size * gradient_size);
}

} // namespace lpmodel::newton
