#include "rows/descent.h"

#include "core/elementary.h"

namespace lpmodel::descent {

Trial try_length(ConstValues r, ConstValues d, double length, double unit, double p, Values g) {
    const double inverse = 1 / unit;
#pragma omp simd
    for (Index i = 0; i < r.size(); ++i) {
        g[i] = std::abs(r[i] - length * d[i]) * inverse;
    }
    raise_to(g, p - 1);
    double value = 0;
    double slope = 0;
    double curvature = 0;
    std::int64_t largest = 0;
#pragma omp simd reduction(+ : value, slope, curvature) reduction(max : largest)
    for (Index i = 0; i < r.size(); ++i) {
        const double moved = r[i] - length * d[i];
        const double size = std::abs(moved);
        const double power = g[i];
        const double own = moved == 0 ? 0.0 : std::copysign(power, moved);
        g[i] = own;
        value += size * power;
        slope += d[i] * own;
        curvature += square(d[i]) * power / (size + 1e-30 * unit);
        largest = greater(largest, bits(size));
    }
    return {value, slope, curvature, from_bits(largest)};
}

double gradient(ConstValues b, ConstValues fitted, double p, Values g) {
    const ConstValues subtracted = fitted.empty() ? b : fitted;
    const double share = fitted.empty() ? 0.0 : 1.0;
#pragma omp simd
    for (Index i = 0; i < b.size(); ++i) {
        g[i] = std::abs(b[i] - share * subtracted[i]);
    }
    raise_to(g, p - 1);
    double value = 0;
#pragma omp simd reduction(+ : value)
    for (Index i = 0; i < b.size(); ++i) {
        const double r = b[i] - share * subtracted[i];
        value += std::abs(r) * g[i];
        g[i] = std::copysign(g[i], r);
    }
    return value;
}

double total_curvature(ConstValues r, ConstValues g, double least_r) {
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (Index i = 0; i < r.size(); ++i) {
        total += std::abs(g[i]) / greater(std::abs(r[i]), least_r);
    }
    return total;
}

Slackness accept_step(Values r, ConstValues d, double length, Values g, double g_factor, Values y, double y_factor) {
    std::int64_t product = 0;
    std::int64_t excess = 0;
#pragma omp simd reduction(max : product, excess)
    for (Index i = 0; i < r.size(); ++i) {
        r[i] -= length * d[i];
        g[i] *= g_factor;
        y[i] *= y_factor;
        product = greater(product, bits(std::abs(r[i] * (g[i] - y[i]))));
        excess = greater(excess, bits(std::abs(y[i]) - std::abs(g[i])));
    }
    return {from_bits(product), from_bits(excess)};
}

void gncs_weights(ConstValues r, ConstValues g, ConstValues y, GncsRule rule, Values w) {
#pragma omp simd
    for (Index i = 0; i < r.size(); ++i) {
        const double size = 0.99 * std::abs(g[i]);
        const double tempered = size / (size + rule.eta) * y[i];
        const double weight =
            std::abs(rule.p * g[i] - (rule.eta == 0 ? g[i] : tempered)) / greater(std::abs(r[i]), rule.least_r);
        w[i] = weight < rule.least_weight ? 0.0 : weight;
    }
}

MultiplierSums gncs_multipliers(ConstValues r, ConstValues g, ConstValues w, double even_weight, ConstValues d,
                                Values y) {
    double y_dot_r = 0;
    double d_dot_g = 0;
    std::int64_t largest = 0;
#pragma omp simd reduction(+ : y_dot_r, d_dot_g) reduction(max : largest)
    for (Index i = 0; i < r.size(); ++i) {
        const double multiplier = g[i] - (w[i] + even_weight) * d[i];
        y[i] = multiplier;
        y_dot_r += r[i] * multiplier;
        d_dot_g += d[i] * g[i];
        largest = greater(largest, bits(std::abs(d[i])));
    }
    return {y_dot_r, d_dot_g, from_bits(largest)};
}

} // namespace lpmodel::descent
