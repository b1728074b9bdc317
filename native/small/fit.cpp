#include "small/fit.h"

#include "core/elementary.h"
#include "solvers/any_power.h"

namespace lpmodel::small {
namespace {

// The shares of `tol` that a solver aims at, and that the proof may use. The rest is a margin to the general proof.
constexpr double usual_aim = 0.2;
constexpr double accepted_share = 0.5;
// The error of x is about the root of the gap, so a fit whose steps cost next to nothing aims closer.
constexpr Index most_cheap_entries = 10'000;
constexpr double close_aim = 1e-4;
constexpr double loosest_tol = 1e-8;

} // namespace

Fitter::Fitter(Index rows, const CoefficientTerms &terms, double tol)
    : terms_(terms), tol_(tol), memory_(6, rows, Matrix::Fill::nothing), b_(memory_[0]), centred_b_(memory_[1]),
      y_(memory_[2]), scratch_(Rows(memory_).from(3)), residuals_{scratch_[0], scratch_[1]} {}

bool Fitter::fit(const Design &design, ConstValues b, Loss loss, Start start, std::vector<Step> *history) {
    load(design, b);
    if (!(design.is_usable && loss.is_two_sided() && solve(design, loss, start, history) && judge(design, loss))) {
        return false;
    }
    if (history != nullptr) {
        history->push_back({root(loss, verdict.size, x), verdict.gap, 1});
    }
    return true;
}

bool Fitter::check(const Design &design, ConstValues b, Loss loss, Claim claim) {
    load(design, b);
    x = Vector(claim.x);
    mu = Vector(claim.mu);
    copy(claim.y, y_);
    return design.is_usable && loss.is_two_sided() && judge(design, loss);
}

void Fitter::load(const Design &design, ConstValues b) {
    verdict = {};
    copy(b, b_);
    clear(b_.part(design.m, b_.size()));
    if (design.has_gaps) {
        clear_where_zero(b_, design.scales);
    }
    clear(y_);
}

bool Fitter::solve(const Design &design, Loss loss, Start start, std::vector<Step> *history) {
    const auto origin = Origin::find(design, b_, loss.p, start, centred_b_);
    if (!origin) {
        return false;
    }
    // What turns the solvers' multipliers into derivatives of G. Those of a single norm may have any scale.
    const double slope = std::pow(origin->unit, degree_of(loss, terms_) - 1);
    const Penalties penalties = terms_.in_basis(design, *origin, slope);
    const double aim = (design.m * design.n > most_cheap_entries ? usual_aim : close_aim) * lesser(tol_, loosest_tol);
    const Objective objective{loss.p, loss.quantile, penalties, origin->noise, aim};
    Vector z(design.n);
    const RowProblem problem{objective, design.m, design.Q, centred_b_, design.scales, true, z, y_, scratch_};
    StepObserver observer;
    if (history != nullptr) {
        observer = [&](double size, double gap, double length, ConstValues reached) {
            history->push_back({root(loss, origin->unit * size, origin->point(design, reached)), gap, length});
        };
    }
    if (!fit_any_power(problem, design.leverages, start.is_near, observer)) {
        return false;
    }
    x = origin->point(design, z);
    if (!(largest(x) < infinity) || (loss.p < 2 && origin->has_spoilt(design, b_, x))) {
        return false;
    }
    mu = terms_.multipliers(penalties, design, slope);
    terms_.put_on_bounds(x, mu, *origin);
    if (slope != 1) {
        assign(y_, slope, y_);
    }
    return true;
}

bool Fitter::judge(const Design &design, Loss loss) {
    verdict = prove(design, b_, loss, terms_, {x, y_, mu}, residuals_);
    return verdict.gap <= accepted_share * tol_;
}

double Fitter::root(Loss loss, double size, ConstValues point) const {
    const double degree = degree_of(loss, terms_);
    return terms_.has_ridge() ? std::pow(std::pow(size, degree) + terms_.ridge_value(point), 1 / degree) : size;
}

void Fitter::write_dual(const Design &design, Values out) const { multiply(out, y_, design.scales); }

KktSums Fitter::kkt(Loss loss) const {
    const double degree = degree_of(loss, terms_);
    const double slope = degree * std::pow(verdict.size, degree - 1);
    return kkt_sums(residuals_.scaled, y_, verdict.multiple,
                    {loss.p, Tilt::of(loss.p, loss.quantile), verdict.size, slope});
}

void Fitter::write_natural_steps(const Design &design, Loss loss, Values out) const {
    const double residual_length = verdict.size * std::pow(static_cast<double>(design.m), 0.5 - 1 / loss.p);
    for (Index j = 0; j < design.n; ++j) {
        out[j] = residual_length / design.lengths[j];
    }
}

} // namespace lpmodel::small
