#include "solvers/any_power.h"

#include "core/selection.h"
#include "solvers/folding.h"
#include "solvers/minimax.h"
#include "solvers/piecewise.h"
#include "solvers/sampling.h"

namespace lpmodel {
namespace {

using folding::Band;

// Beyond thrice the wanted rows, those in doubt are tied. More than so many are left to the general route, which merges
// them. The active-set method, which a ridge needs, takes ties one by one, and so bears fewer.
constexpr Index most_tied = 4000;
constexpr Index most_tied_beside_ridge = 500;
// A band narrower than this, in units of the mean residual, is a sign of ties.
constexpr double least_width = 1e-6;
constexpr double sample_tol = 1e-4;
// A sample may miss a direction altogether. Rows of this size hold z in it.
constexpr double sample_ridge = 1e-3;
// After a sample, the rows in doubt are those within this many of its errors, for each unit of leverage.
constexpr double errors_in_doubt = 2.5;

// How many rows Newton's method should leave in doubt at p = 1. Zero if pivoting on all rows is quicker.
Index wanted_in_doubt(Index m, Index k) {
    const Index wanted = 20 * k + m / 200 + 100;
    return m > 3 * wanted + 2 * k * k ? wanted : 0;
}

bool pivot_on_all_rows(const RowProblem &problem) {
    const Penalties &penalties = problem.objective.penalties;
    const Index m = problem.m;
    const Index first = penalties.pieces.count;
    const Pieces pieces = penalties.followed_by(m, problem.k());
    for (Index j = 0; j < problem.k(); ++j) {
        copy(problem.Q[j].first(m), pieces.normals[j].part(first, m));
    }
    copy(problem.b.first(m), pieces.target.part(first, m));
    std::ranges::fill(pieces.low.part(first, m), problem.objective.quantile_skew() - 1);
    std::ranges::fill(pieces.high.part(first, m), problem.objective.quantile_skew() + 1);
    const bool is_solved = minimise_pieces(pieces, penalties, problem.objective.noise, problem.z);
    copy(pieces.y.part(first, m), problem.y);
    return is_solved;
}

// At p = 1: Newton steps find the rows in doubt, and pivots on those finish. `distance` is as for `fit_smooth`.
bool fit_absolute(const RowProblem &problem, double distance) {
    const Index wanted = wanted_in_doubt(problem.m, problem.k());
    if (wanted == 0) {
        return pivot_on_all_rows(problem);
    }
    const Doubt doubt = fit_smooth(problem, distance, static_cast<double>(wanted) / 2);
    Index most = doubt.are_tied || doubt.width < least_width ? 3 * wanted + most_tied : problem.m;
    if (problem.objective.penalties.has_quadratic()) {
        most = 3 * wanted + most_tied_beside_ridge;
    }
    const ConstValues r = problem.residuals();
    const Band band = Band::holding(r, problem.scales, static_cast<double>(wanted), doubt.width);
    return folding::fit(problem, r, band, most, pivot_on_all_rows) == folding::Outcome::solved;
}

// Every stride-th row, scaled to weigh as all do. A row of high leverage stands for itself.
OwnedRows take_sample(const RowProblem &problem, ConstValues leverages, Index stride) {
    const Index k = problem.k();
    const double high_leverage = std::sqrt(static_cast<double>(stride * k));
    std::vector<Index> rows;
    for (Index i = 0; i < problem.m; i += stride) {
        if (!(leverages[i] > high_leverage)) {
            rows.push_back(i);
        }
    }
    const auto usual = static_cast<Index>(rows.size());
    append_where(problem.m, [&](Index i) { return leverages[i] > high_leverage; }, rows);
    const auto count = static_cast<Index>(rows.size());

    OwnedRows sample(problem.objective, count + k, k, problem.z);
    sample.problem.objective.tol = sample_tol;
    sample.gather(problem, {rows.data(), count});
    const double factor = std::pow(static_cast<double>(stride), 1 / problem.objective.p);
    const auto scale_up = [&](Values values) {
        for (double &value : values.first(usual)) {
            value *= factor;
        }
    };
    for (Index j = 0; j < k; ++j) {
        scale_up(sample.Q[j]);
        sample.Q[j][count + j] = sample_ridge;
    }
    scale_up(sample.b);
    scale_up(sample.scales);
    std::ranges::fill(sample.scales.part(count, k), std::ranges::max(sample.scales));
    return sample;
}

// Move z to a rough fit of a sample. Returns a width within which residuals are tied, or zero.
double fit_sample(const RowProblem &problem, ConstValues leverages, Index stride) {
    const OwnedRows sample = take_sample(problem, leverages, stride);
    const RowProblem &part = sample.problem;
    const Index wanted = part.objective.p == 1 ? wanted_in_doubt(part.m, part.k()) : 0;
    Doubt doubt{0, false};
    if (part.objective.p == 1 && wanted == 0) {
        pivot_on_all_rows(part);
    } else {
        doubt = fit_smooth(part, 0, static_cast<double>(wanted) / 2);
    }
    if (dot(part.z, part.z) < infinity) {
        copy(part.z, problem.z);
    }
    return doubt.are_tied ? doubt.width : 0.0;
}

// Below p = 2.
bool fit_tall(const RowProblem &problem, ConstValues leverages, bool is_warm, const StepObserver &observer) {
    const auto m = static_cast<double>(problem.m);
    const auto k = static_cast<double>(problem.k());
    // The sample and the band that it leaves in doubt are then of about one size.
    const Index stride = aperiodic_stride(static_cast<Index>(std::cbrt(m / k) / 2));
    const double tied_width = is_warm ? 0.0 : fit_sample(problem, leverages, stride);
    const double sampled = is_warm ? m / 2 : m / static_cast<double>(stride);
    const double within_error = m * share_within_error(k, sampled, problem.objective.quantile);
    const ConstValues r = problem.residuals();
    const double distance = Band::holding(r, problem.scales, within_error).width;
    if (problem.objective.p > 1) {
        fit_smooth(problem, distance, 0, observer);
        return true;
    }
    if (tied_width > 0 && Band{problem.scales, tied_width}.count(r) > 2 * most_tied) {
        return false;
    }
    const Band band = Band::holding(r, leverages, errors_in_doubt * within_error);
    const auto solve = [=](const RowProblem &part) { return fit_absolute(part, distance / 2); };
    const folding::Outcome outcome = folding::fit(problem, r, band, problem.m / 2, solve);
    return outcome == folding::Outcome::too_many_rows ? fit_absolute(problem, distance)
                                                      : outcome == folding::Outcome::solved;
}

} // namespace

bool fit_any_power(const RowProblem &problem, ConstValues leverages, bool is_warm, const StepObserver &observer) {
    const double p = problem.objective.p;
    if (p < 2 && is_tall(problem.m, problem.k())) {
        return fit_tall(problem, leverages, is_warm, observer);
    }
    if (p == 1) {
        return fit_absolute(problem, 0);
    }
    if (p == infinity) {
        return fit_minimax(problem);
    }
    fit_smooth(problem, 0, 0, observer);
    return true;
}

} // namespace lpmodel
