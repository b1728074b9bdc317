#include "small/origin.h"

#include "core/elementary.h"

namespace lpmodel::small {
namespace {

// Centring on a point this many times larger than the answer leaves that many roundings in it.
constexpr double distant = 1e3;
// A user's start is kept if its residuals are less than this many times those of least squares.
constexpr double worst_start = 1.5;
// The most rounding error, in roundings of the mean residual, that the solvers are asked to treat as ties.
constexpr double most_noise = 1e6;

// Write the scaled residuals at x, and return their 1-norm. An empty x stands for zeros.
double write_residuals(const Design &design, ConstValues b, ConstValues x, Values r) {
    double total = 0;
    for (Index start = 0; start < r.size(); start += tile_size) {
        const Values tile = r.part(start, tile_size);
        combine(design.A.top(x.empty() ? 0 : design.n), x, tile, start);
#pragma omp simd reduction(+ : total)
        for (Index i = 0; i < tile.size(); ++i) {
            tile[i] = design.scales[start + i] * (b[start + i] - tile[i]);
            total += std::abs(tile[i]);
        }
    }
    return total;
}

} // namespace

std::optional<Origin> Origin::find(const Design &design, ConstValues b, double p, Start start, Values r) {
    const auto m = static_cast<double>(design.m);
    const bool has_start = std::ranges::any_of(start.x, [](double value) { return value != 0; });
    const double at_start = has_start && !start.is_near ? write_residuals(design, b, start.x, r) : infinity;
    const double at_zero = write_residuals(design, b, {}, r);
    double terms = std::sqrt(dot(r, r));

    Vector x(design.n);
    if (has_start && start.is_near) {
        copy(start.x, x);
    } else {
        Vector z(design.n);
        project(design.Q, r, z);
        assign(z, 1 / m, z);
        combine(design.T, z, x);
    }
    double total = write_residuals(design, b, x, r);
    if (at_start < worst_start * total) {
        copy(start.x, x);
        total = write_residuals(design, b, x, r);
    }
    if (p < 2 && at_zero < total) {
        clear(x);
        total = write_residuals(design, b, {}, r);
    }

    for (Index j = 0; j < design.n; ++j) {
        terms += design.lengths[j] * std::abs(x[j]);
    }
    if (!(total + terms < infinity)) {
        return std::nullopt;
    }
    const double unit = or_one(total / m);
    assign(r, 1 / unit, r);
    return Origin{std::move(x), unit, eps * lesser(terms, most_noise * total) / std::sqrt(m) / unit + 1e-100};
}

Vector Origin::point(const Design &design, ConstValues z) const {
    Vector step(design.n);
    combine(design.T, z, step);
    Vector result{ConstValues(x)};
    add(result, unit, step);
    return result;
}

bool Origin::has_spoilt(const Design &design, ConstValues b, ConstValues answer) const {
    double excess = 0;
    for (Index j = 0; j < design.n; ++j) {
        excess += design.lengths[j] * (std::abs(x[j]) / distant - std::abs(answer[j]));
    }
    const double drowned_size = excess / std::sqrt(static_cast<double>(design.m));
    Index drowned = 0;
    Index counted = 0;
    for (Index i = 0; i < design.m && excess > 0; ++i) {
        const double size = std::abs(design.scales[i] * b[i]);
        counted += static_cast<Index>(size > 0);
        drowned += static_cast<Index>(size > 0 && size < drowned_size);
    }
    return 4 * drowned > counted;
}

} // namespace lpmodel::small
