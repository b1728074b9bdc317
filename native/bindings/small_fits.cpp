// The compiled route: one small fit, or many, from the data to the proof.
#include "bindings/binding.h"
#include "bindings/records.h"

#include <nanobind/stl/optional.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

namespace lpmodel::bindings {

// Where one fit writes its answer.
struct OneAnswer {
    Values x, residuals, dual, mu, natural_steps;
};

// Fit i has the design number `which[i]`. b, p and the quantile have one entry for each fit, or one for all.
// `neighbour` is the answer to a similar fit, to start from, or is empty.
struct ManyFits {
    Span<const Index> which;
    ConstRows b;
    ConstValues p, quantile;
    ConstValues neighbour;
};

// One entry or row for each fit. Where a fit is not proven, its gap is NaN, and the rest is left as it was.
// Natural steps are written only for a point that breaks a limit.
struct ManyAnswers {
    Rows x;
    Values size, gap;
    Span<bool> breaks_limit;
    Rows natural_steps;
};

template <>
inline constexpr auto fields<OneAnswer> =
    std::tuple{&OneAnswer::x, &OneAnswer::residuals, &OneAnswer::dual, &OneAnswer::mu, &OneAnswer::natural_steps};
template <>
inline constexpr auto fields<ManyFits> =
    std::tuple{&ManyFits::which, &ManyFits::b, &ManyFits::p, &ManyFits::quantile, &ManyFits::neighbour};
template <>
inline constexpr auto fields<ManyAnswers> = std::tuple{&ManyAnswers::x, &ManyAnswers::size, &ManyAnswers::gap,
                                                       &ManyAnswers::breaks_limit, &ManyAnswers::natural_steps};

namespace {

using small::Claim;
using small::CoefficientTerms;
using small::Design;
using small::Fitter;
using small::LinearLimits;
using small::Loss;
using small::Start;
using small::Verdict;
using History = std::vector<small::Step>;

void create_terms(CoefficientTerms *terms, LinearLimits limits, ConstValues ridge) {
    const Index n = limits.matrix.columns;
    require_size(limits.matrix.rows, limits.lower, limits.upper);
    require(limits.bounded.size() <= limits.matrix.rows && (ridge.empty() || ridge.size() == n));
    require_below(limits.bounded, n);
    new (terms) CoefficientTerms(limits, ridge);
}

Design load_design(UserMatrix A, ConstValues scales, bool has_gaps) {
    require(A.rows > 0 && A.columns > 0 && (scales.empty() || scales.size() == A.rows));
    Design design(A.rows, A.columns, has_gaps);
    design.load(A, scales);
    return design;
}

std::optional<std::tuple<Verdict, KktSums, History>> fit_one(UserMatrix A, ConstValues scales, ConstValues b, Loss loss,
                                                             const CoefficientTerms &terms, double tol,
                                                             ConstValues start, OneAnswer out) {
    require_size(A.rows, b, out.residuals, out.dual);
    require_size(A.columns, out.x, out.natural_steps, start.empty() ? ConstValues(out.x) : start);
    require(terms.fits(A.columns) && terms.limit_count() == out.mu.size());
    const Design design = load_design(A, scales, false);
    Fitter fitter(design.m, terms, tol);
    History history;
    if (!fitter.fit(design, b, loss, {start}, &history)) {
        return std::nullopt;
    }
    copy(fitter.x.first(design.n), out.x);
    copy(fitter.mu.first(out.mu.size()), out.mu);
    copy(fitter.residuals().first(design.m), out.residuals);
    fitter.write_dual(design, out.dual);
    fitter.write_natural_steps(design, loss, out.natural_steps);
    return std::tuple{fitter.verdict, fitter.kkt(loss), std::move(history)};
}

std::optional<Verdict> check_claim(const Design &design, ConstValues b, Loss loss, const CoefficientTerms &terms,
                                   double tol, Claim claim) {
    require_size(design.m, b, claim.y);
    require(claim.x.size() == design.n && terms.fits(design.n) && terms.limit_count() == claim.mu.size());
    Fitter fitter(design.m, terms, tol);
    return fitter.check(design, b, loss, claim) ? std::optional(fitter.verdict) : std::nullopt;
}

// The entry for fit i, if there is one for each.
Index own_or_shared(Index i, Index count) { return count > 1 ? i : 0; }

template <class DesignOf>
void fit_each(Index m, Index n, DesignOf design_of, ManyFits fits, const CoefficientTerms &terms, double tol,
              ManyAnswers out) {
    const Index count = fits.which.size();
    for (const Index given : {fits.b.rows, fits.p.size(), fits.quantile.size()}) {
        require(given == 1 || given == count);
    }
    require(fits.b.columns == m && terms.fits(n));
    require(fits.neighbour.empty() || fits.neighbour.size() == n);
    require_size(count, out.size, out.gap, out.breaks_limit);
    require_shape(out.x, count, n);
    require_shape(out.natural_steps, count, n);

    Fitter fitter(m, terms, tol);
    const Start start{fits.neighbour, !fits.neighbour.empty()};
    for (Index i = 0; i < count; ++i) {
        const Design &design = design_of(i);
        const Loss loss{fits.p[own_or_shared(i, fits.p.size())], fits.quantile[own_or_shared(i, fits.quantile.size())]};
        const bool is_proven = fitter.fit(design, fits.b[own_or_shared(i, fits.b.rows)], loss, start);
        out.gap[i] = is_proven ? fitter.verdict.gap : not_a_number;
        out.breaks_limit[i] = is_proven && fitter.verdict.breaks_limit;
        if (is_proven) {
            copy(fitter.x.first(n), out.x[i]);
            out.size[i] = fitter.verdict.size;
        }
        if (out.breaks_limit[i]) {
            fitter.write_natural_steps(design, loss, out.natural_steps[i]);
        }
    }
}

void fit_on_one_design(const Design &design, ManyFits fits, const CoefficientTerms &terms, double tol,
                       ManyAnswers out) {
    fit_each(design.m, design.n, [&](Index /*fit*/) -> const Design & { return design; }, fits, terms, tol, out);
}

// Design number d is A[d] with scales[d]. Either may have one entry for all, and the scales may have no columns.
void fit_on_designs(MatrixStack A, ConstRows scales, bool has_gaps, ManyFits fits, const CoefficientTerms &terms,
                    double tol, ManyAnswers out) {
    const Index m = A.first.rows;
    const Index n = A.first.columns;
    const Index count = std::max(A.count, scales.rows);
    require(m > 0 && n > 0 && (A.count == 1 || A.count == count) && (scales.rows == 1 || scales.rows == count));
    require(scales.columns == 0 || scales.columns == m);
    require_below(fits.which, count);
    Design design(m, n, has_gaps);
    const auto design_of = [&](Index i) -> const Design & {
        const Index number = fits.which[i];
        if (i == 0 || number != fits.which[i - 1]) {
            const ConstValues own_scales =
                scales.columns > 0 ? scales[own_or_shared(number, scales.rows)] : ConstValues{};
            design.load(A[own_or_shared(number, A.count)], own_scales);
        }
        return design;
    };
    fit_each(m, n, design_of, fits, terms, tol, out);
}

} // namespace

void bind_small_fits(nb::module_ &module) {
    nb::module_ fits = module.def_submodule("small");
    nb::class_<CoefficientTerms>(fits, "CoefficientTerms").def(nb::init<>()).def("__init__", create_terms);
    nb::class_<Design>(fits, "Design")
        .def_static("load", load_design, WithoutGil())
        .def("fit_many", fit_on_one_design, WithoutGil())
        .def("check", check_claim, WithoutGil());
    define(fits, "fit_one", fit_one);
    define(fits, "fit_many", fit_on_designs);
}

} // namespace lpmodel::bindings
