#include "rows/norms.h"

#include "core/elementary.h"

#include <array>

namespace lpmodel {
namespace {

// Values are raised to a power in runs that fit on the stack and in the nearest cache.
constexpr Index run_size = 512;
using Run = std::array<double, run_size>;

// Σ (tilted value/top)^p over one run.
double sum_of_powers(ConstValues values, double top, double p, Tilt tilt) {
    const double inverse = 1 / top;
    double total = 0;
    if (p == 1 || p == 2) {
#pragma omp simd reduction(+ : total)
        for (Index i = 0; i < values.size(); ++i) {
            const double ratio = std::abs(values[i] * tilt.on(values[i])) * inverse;
            total += p == 1 ? ratio : ratio * ratio;
        }
        return total;
    }
    Run memory;
    const Values powers(memory.data(), values.size());
#pragma omp simd
    for (Index i = 0; i < values.size(); ++i) {
        const double size = std::abs(values[i] * tilt.on(values[i]));
        // Exactly 1 at the top, where a rounding error would be raised to the power p.
        powers[i] = size == top ? 1.0 : size * inverse;
    }
    raise_to(powers, p);
#pragma omp simd reduction(+ : total)
    for (Index i = 0; i < values.size(); ++i) {
        total += powers[i];
    }
    return total;
}

// Turn the tilted residuals s into (s/size)^(p − 1). At p = ∞ the callers take g from the multipliers.
void to_relative_slopes(Values s, LossSlope loss) {
    const bool is_constant = loss.p == 1 || loss.p == infinity;
    const double inverse = 1 / loss.size;
#pragma omp simd
    for (Index i = 0; i < s.size(); ++i) {
        s[i] = is_constant ? 1.0 : std::abs(s[i]) * inverse;
    }
    if (!is_constant) {
        raise_to(s, loss.p - 1);
    }
}

} // namespace

Tilt Tilt::of(double p, double quantile) {
    if (p == 1 || p == infinity || quantile == 0.5) {
        return {2 * quantile, 2 - 2 * quantile};
    }
    return {std::pow(2 * quantile, 1 / p), std::pow(2 - 2 * quantile, 1 / p)};
}

double largest(ConstValues values) {
    std::int64_t word = 0;
#pragma omp simd reduction(max : word)
    for (Index i = 0; i < values.size(); ++i) {
        word = greater(word, bits(std::abs(values[i])));
    }
    return from_bits(word);
}

double largest_tilted(ConstValues values, Tilt tilt) {
    std::int64_t word = 0;
#pragma omp simd reduction(max : word)
    for (Index i = 0; i < values.size(); ++i) {
        word = greater(word, bits(std::abs(values[i] * tilt.on(values[i]))));
    }
    return from_bits(word);
}

PowerSum power_sum(ConstValues values, double p, Tilt tilt) {
    const double top = tilt.above == 1 && tilt.below == 1 ? largest(values) : largest_tilted(values, tilt);
    if (p == infinity || !(0 < top && top < infinity)) {
        return {top, 1};
    }
    PowerSum sum{greater(top, tiny), 0};
    for (Index start = 0; start < values.size(); start += run_size) {
        sum.total += sum_of_powers(values.part(start, run_size), sum.largest, p, tilt);
    }
    return sum;
}

double tilted_norm(ConstValues values, double p, Tilt tilt) {
    const PowerSum sum = power_sum(values, p, tilt);
    return sum.largest * (p == 1 || p == infinity ? sum.total : std::pow(sum.total, 1 / p));
}

KktSums split_kkt_sums(Split split, ConstValues y, SplitMultiples multiples, LossSlope loss) {
    const double above = loss.tilt.above;
    const double below = loss.tilt.below;
    const bool is_minimax = loss.p == infinity;
    double stationarity = 0;
    double complementarity = 0;
    double mass = 0;
    double total_slope = 0;
    Run memory;
    for (Index start = 0; start < y.size(); start += run_size) {
        const Values relative(memory.data(), lesser(run_size, y.size() - start));
#pragma omp simd
        for (Index i = 0; i < relative.size(); ++i) {
            relative[i] = multiples.primal * (above * split.u[start + i] + below * split.v[start + i]);
        }
        to_relative_slopes(relative, loss);
#pragma omp simd reduction(+ : stationarity, complementarity, mass, total_slope)
        for (Index i = 0; i < relative.size(); ++i) {
            const double u = multiples.primal * split.u[start + i];
            const double v = multiples.primal * split.v[start + i];
            const double z_u = multiples.bound * split.z_u[start + i];
            const double z_v = multiples.bound * split.z_v[start + i];
            const double multiplier = multiples.y * y[start + i];
            const double of_loss = loss.slope * relative[i];
            const double g = is_minimax ? (z_u + z_v) / (above + below) : of_loss;
            stationarity += std::abs(u * (above * g - multiplier - z_u)) + std::abs(v * (below * g + multiplier - z_v));
            complementarity += std::abs(u * z_u) + std::abs(v * z_v);
            mass += (above * u + below * v) * g;
            total_slope += g;
        }
    }
    return {stationarity, complementarity, mass, total_slope};
}

KktSums kkt_sums(ConstValues r, ConstValues y, double multiple, LossSlope loss) {
    const Tilt tilt = loss.tilt;
    const Tilt dual_tilt = Tilt{greater(tilt.above, tiny), greater(tilt.below, tiny)}.inverse();
    const double of_multipliers = loss.p == infinity ? 1.0 : 0.0;
    double stationarity = 0;
    double complementarity = 0;
    double mass = 0;
    double total_slope = 0;
    Run memory;
    for (Index start = 0; start < y.size(); start += run_size) {
        const Values relative(memory.data(), lesser(run_size, y.size() - start));
#pragma omp simd
        for (Index i = 0; i < relative.size(); ++i) {
            relative[i] = r[start + i] * tilt.on(r[start + i]);
        }
        to_relative_slopes(relative, loss);
#pragma omp simd reduction(+ : stationarity, complementarity, mass, total_slope)
        for (Index i = 0; i < relative.size(); ++i) {
            const double residual = r[start + i];
            const double multiplier = multiple * y[start + i];
            const double of_loss = loss.slope * relative[i];
            const double g = of_multipliers != 0 ? std::abs(multiplier) * dual_tilt.on(multiplier) : of_loss;
            const double own_mass = std::abs(residual) * tilt.on(residual) * g;
            const double excess = own_mass - residual * multiplier;
            stationarity += std::abs(excess) - excess;
            complementarity += std::abs(excess) + excess;
            mass += own_mass;
            total_slope += g;
        }
    }
    return {stationarity / 2, complementarity / 2, mass, total_slope};
}

} // namespace lpmodel
