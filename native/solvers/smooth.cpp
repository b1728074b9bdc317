#include "solvers/smooth.h"

#include "core/elementary.h"
#include "rows/norms.h"
#include "solvers/newton.h"

#include <optional>

namespace lpmodel {
namespace {

// If h falls by this factor and much the same rows stay within it, they are tied, and a smaller h would not part them.
constexpr double fall_that_shows_ties = 50;
// Even weights are kept for as long as each step cuts the gain by this factor.
constexpr double least_even_progress = 10;

// Where the size of a residual does not depend on its row, the weights average out, and the Gram matrix is not needed.
bool may_use_even_weights(const RowProblem &problem, newton::StartSums sums) {
    const Objective &objective = problem.objective;
    const bool is_plain = objective.quantile == 0.5 && objective.penalties.empty() && problem.has_orthogonal_columns;
    const bool is_unweighted = sums.squared_scales == static_cast<double>(problem.m);
    const bool gram_is_costly = problem.k() >= 8 && problem.m >= 150 * problem.k();
    return is_plain && is_unweighted && gram_is_costly && 1.3 <= objective.p && objective.p <= 3;
}

class RowVisitor {
  public:
    RowVisitor(const RowProblem &problem, newton::Method &method)
        : problem_(problem), method_(method),
          rows_{problem.scratch[0], problem.scratch[1], problem.scratch[2], problem.y}, H_(problem.k(), problem.k()),
          pull_(problem.k()), fitted_(lesser(problem.m, tile_size)) {}

    // Take the planned step, and return the gap that its multipliers give.
    double measure() {
        for (Index start = 0; start < rows_.r.size(); start += tile_size) {
            step(start);
        }
        const double p = problem_.objective.p;
        const Tilt tilt = Tilt::of(p, problem_.objective.quantile);
        const double dual_size = tilted_norm(rows_.y, dual_exponent(p), tilt.inverse());
        return method_.gap(tilted_norm(rows_.r, p, tilt), dual_size, dot(rows_.r, rows_.y));
    }

    // Tile by tile, take the planned step if it is still to be taken, and sum the model at the new point.
    newton::ModelSums visit(bool takes_step, bool has_even_weights) {
        newton::ModelSums sums;
        H_.clear();
        clear(pull_);
        for (Index start = 0; start < rows_.r.size(); start += tile_size) {
            const newton::RowVectors tile = rows_.part(start, tile_size);
            if (takes_step) {
                step(start);
            }
            const ConstValues scales = problem_.scales.part(start, tile_size);
            sums += newton::linearise(tile, scales, method_.plan.smoothing, problem_.objective.quantile_skew());
            if (!has_even_weights) {
                add_gram(problem_.Q, start, tile.w, H_);
            }
            add_products(problem_.Q, tile.g, pull_, start);
        }
        if (has_even_weights) {
            even_out();
        }
        return sums;
    }

    void decide(newton::ModelSums sums) { method_.decide(sums, H_, pull_); }

  private:
    void step(Index start) {
        const newton::RowVectors tile = rows_.part(start, tile_size);
        combine(problem_.Q, method_.dz, fitted_.first(tile.r.size()), start);
        newton::take_step(tile, fitted_, method_.plan.length, 0);
    }

    // Give all rows the mean weight, for which the Gram matrix is a multiple of the identity.
    void even_out() {
        const double total = dot(rows_.w, problem_.scales);
        std::ranges::fill(rows_.w, total / static_cast<double>(problem_.m));
        for (Index j = 0; j < problem_.k(); ++j) {
            H_[j][j] = total;
        }
    }

    const RowProblem &problem_;
    newton::Method &method_;
    newton::RowVectors rows_;
    Matrix H_;
    Vector pull_, fitted_;
};

// Watches the number of rows within h as that falls.
class TieTest {
  public:
    explicit TieTest(newton::Goal goal) : goal_(goal) {}

    bool finds_ties(double h, double within) {
        if (goal_.wanted == 0 || h > earlier_h_ / fall_that_shows_ties) {
            return false;
        }
        const bool are_tied = greater(earlier_within_ / 4, goal_.wanted) < within && within < goal_.rows / 2;
        earlier_h_ = h;
        earlier_within_ = within;
        return are_tied;
    }

  private:
    newton::Goal goal_;
    double earlier_h_ = infinity;
    double earlier_within_ = infinity;
};

void report(const newton::Method &method, newton::ModelSums sums, const StepObserver &observer) {
    const newton::Smoothing &now = method.plan.smoothing;
    const double size = now.unit * std::pow(sums.value / now.unit, 1 / now.power);
    const double gap = lesser(method.plan.gain + sums.smoothing_error / or_one(sums.value), 1.0);
    observer(size, gap, method.plan.length, method.z);
}

} // namespace

Doubt fit_smooth(const RowProblem &problem, double distance, double wanted, const StepObserver &observer) {
    const Objective &objective = problem.objective;
    const newton::StartSums start = newton::start_sums(problem.residuals(), problem.scales);
    const auto m = static_cast<double>(problem.m);
    const newton::Goal goal{.p = objective.p,
                            .quantile_skew = objective.quantile_skew(),
                            .has_penalties = objective.penalties.has_quadratic(),
                            .rows = m,
                            .spread = std::sqrt(start.squared_scales / m),
                            .noise = objective.noise,
                            .tol = objective.tol,
                            .wanted = wanted};
    const double usual = distance > 0 ? distance : std::exp(start.logs / greater(start.count, 1.0));
    newton::Method method(goal, objective.penalties, problem.k(), usual, distance > 0);
    copy(problem.z, method.z);
    const newton::Plan &plan = method.plan;
    RowVisitor rows(problem, method);
    TieTest tie_test(goal);
    bool has_even_weights = may_use_even_weights(problem, start);
    std::optional<double> tied_width;

    for (int step = 0; step < newton::most_steps && !std::isnan(plan.gain) && !tied_width; ++step) {
        const bool measures = plan.is_near && !(has_even_weights && plan.gain > goal.tol);
        if ((plan.is_near && wanted > 0) || (measures && rows.measure() <= goal.tol)) {
            break;
        }
        const newton::ModelSums sums = rows.visit(plan.length != 0 && !measures, has_even_weights);
        if (step > 0 && observer) {
            report(method, sums, observer);
        }
        const newton::Plan last = plan;
        rows.decide(sums);
        if (plan.smoothing.h < last.smoothing.h && tie_test.finds_ties(last.smoothing.h, sums.within)) {
            tied_width = fall_that_shows_ties * last.smoothing.h;
        }
        has_even_weights = has_even_weights && plan.gain * least_even_progress <= last.gain;
    }
    copy(method.z, problem.z);
    if (goal.has_penalties) {
        assign(problem.y, plan.multiplier_scale, problem.y);
    }
    return {tied_width.value_or(plan.smoothing.h), tied_width.has_value()};
}

} // namespace lpmodel
