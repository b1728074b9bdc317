// The structs that cross to and from Python as tuples.
#pragma once

#include "bindings/casters.h"
#include "rows/compensated.h"
#include "rows/dense.h"
#include "rows/descent.h"
#include "rows/interior.h"
#include "rows/norms.h"
#include "small/fit.h"
#include "solvers/newton.h"

namespace lpmodel::bindings {

template <>
inline constexpr auto fields<Tilt> = std::tuple{&Tilt::above, &Tilt::below};
template <>
inline constexpr auto fields<PowerSum> = std::tuple{&PowerSum::largest, &PowerSum::total};
template <>
inline constexpr auto fields<LossSlope> =
    std::tuple{&LossSlope::p, &LossSlope::tilt, &LossSlope::size, &LossSlope::slope};
template <>
inline constexpr auto fields<KktSums> =
    std::tuple{&KktSums::stationarity, &KktSums::complementarity, &KktSums::mass, &KktSums::total_slope};
template <>
inline constexpr auto fields<Split> = std::tuple{&Split::u, &Split::v, &Split::z_u, &Split::z_v};
template <>
inline constexpr auto fields<SplitMultiples> =
    std::tuple{&SplitMultiples::primal, &SplitMultiples::y, &SplitMultiples::bound};

template <class T>
inline constexpr auto fields<interior::Quartet<T>> = std::tuple{&interior::Quartet<T>::u, &interior::Quartet<T>::v,
                                                                &interior::Quartet<T>::z_u, &interior::Quartet<T>::z_v};
template <>
inline constexpr auto fields<interior::Shape> =
    std::tuple{&interior::Shape::alpha, &interior::Shape::a, &interior::Shape::c};
template <>
inline constexpr auto fields<interior::Step> =
    std::tuple{&interior::Step::primal, &interior::Step::dual, &interior::Step::barrier};
template <>
inline constexpr auto fields<interior::Target> = std::tuple{&interior::Target::mu, &interior::Target::second_order};
template <>
inline constexpr auto fields<interior::ModelSums> =
    std::tuple{&interior::ModelSums::complementarity, &interior::ModelSums::mass, &interior::ModelSums::corner};
template <>
inline constexpr auto fields<interior::MassConstants> =
    std::tuple{&interior::MassConstants::base, &interior::MassConstants::per_mu};
template <>
inline constexpr auto fields<interior::Expansion> =
    std::tuple{&interior::Expansion::primal_decrease, &interior::Expansion::dual_decrease,
               &interior::Expansion::by_primal, &interior::Expansion::by_dual, &interior::Expansion::by_both};

template <>
inline constexpr auto fields<descent::Trial> =
    std::tuple{&descent::Trial::value, &descent::Trial::slope, &descent::Trial::curvature, &descent::Trial::largest};
template <>
inline constexpr auto fields<descent::Slackness> =
    std::tuple{&descent::Slackness::product, &descent::Slackness::excess};
template <>
inline constexpr auto fields<descent::GncsRule> = std::tuple{
    &descent::GncsRule::eta, &descent::GncsRule::p, &descent::GncsRule::least_weight, &descent::GncsRule::least_r};
template <>
inline constexpr auto fields<descent::MultiplierSums> = std::tuple{
    &descent::MultiplierSums::y_dot_r, &descent::MultiplierSums::d_dot_g, &descent::MultiplierSums::largest_d};

template <>
inline constexpr auto fields<newton::RowVectors> =
    std::tuple{&newton::RowVectors::r, &newton::RowVectors::g, &newton::RowVectors::w, &newton::RowVectors::y};
template <>
inline constexpr auto fields<newton::Smoothing> =
    std::tuple{&newton::Smoothing::power, &newton::Smoothing::unit, &newton::Smoothing::h, &newton::Smoothing::trust,
               &newton::Smoothing::has_multipliers};
template <>
inline constexpr auto fields<newton::ModelSums> =
    std::tuple{&newton::ModelSums::value, &newton::ModelSums::smoothing_error, &newton::ModelSums::within,
               &newton::ModelSums::largest};
template <>
inline constexpr auto fields<newton::StartSums> =
    std::tuple{&newton::StartSums::logs, &newton::StartSums::count, &newton::StartSums::scales,
               &newton::StartSums::squared_scales};
template <>
inline constexpr auto fields<newton::Lumped> = std::tuple{&newton::Lumped::weight, &newton::Lumped::squared_scales};
template <>
inline constexpr auto fields<newton::Goal> =
    std::tuple{&newton::Goal::p,    &newton::Goal::quantile_skew, &newton::Goal::has_penalties,
               &newton::Goal::rows, &newton::Goal::spread,        &newton::Goal::noise,
               &newton::Goal::tol};

template <class Part>
inline constexpr auto fields<compensated::Precise<Part>> =
    std::tuple{&compensated::Precise<Part>::high, &compensated::Precise<Part>::low};
template <>
inline constexpr auto fields<dense::Audit> =
    std::tuple{&dense::Audit::row_sizes, &dense::Audit::product, &dense::Audit::column_sizes};

template <>
inline constexpr auto fields<small::LinearLimits> =
    std::tuple{&small::LinearLimits::bounded, &small::LinearLimits::matrix, &small::LinearLimits::lower,
               &small::LinearLimits::upper};
template <>
inline constexpr auto fields<small::Loss> = std::tuple{&small::Loss::p, &small::Loss::quantile};
template <>
inline constexpr auto fields<small::Claim> = std::tuple{&small::Claim::x, &small::Claim::y, &small::Claim::mu};
template <>
inline constexpr auto fields<small::Verdict> =
    std::tuple{&small::Verdict::size, &small::Verdict::gap, &small::Verdict::multiple, &small::Verdict::defect,
               &small::Verdict::breaks_limit};
template <>
inline constexpr auto fields<small::Step> = std::tuple{&small::Step::root, &small::Step::gap, &small::Step::length};

} // namespace lpmodel::bindings
