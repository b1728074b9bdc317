#include "rows/smoothing.h"

#include "core/elementary.h"

#include <numbers>

namespace lpmodel::newton {
namespace {

// Keeps every weight positive where y has reached the end of its range.
constexpr double one_and_a_little = 1 + 1e-9;

ModelSums linearise_smoothed(RowVectors rows, ConstValues scales, Smoothing smoothing, double skew) {
    const double p = smoothing.power;
    const double h = smoothing.h;
    // First w holds the smoothed |r|, and g its power p − 1.
#pragma omp simd
    for (Index i = 0; i < rows.r.size(); ++i) {
        const double smoothed = std::sqrt(square(rows.r[i]) + square(h * scales[i]) + 1e-200);
        rows.w[i] = smoothed;
        rows.g[i] = p > 1 ? smoothed : 1.0;
    }
    if (p > 1) {
        raise_to(rows.g, p - 1);
    }
    const double has_y = smoothing.has_multipliers ? 1.0 : 0.0;
    double value = 0;
    double error = 0;
    double within = 0;
#pragma omp simd reduction(+ : value, error, within)
    for (Index i = 0; i < rows.r.size(); ++i) {
        const double r = rows.r[i];
        const double power = rows.g[i];
        const double over_both = 1 / (power * rows.w[i]); // one division serves for two
        const double over_smoothed = over_both * power;
        const double sign = r * over_smoothed;
        const double from_y = clipped(rows.y[i] * (over_both * rows.w[i]) - skew, -1, 1);
        const double dual_sign = has_y != 0 ? from_y : smoothing.trust * sign;
        const double gradient = power * (sign + skew);
        rows.g[i] = scales[i] > 0 ? gradient : 0.0;
        rows.w[i] = power * over_smoothed * (one_and_a_little + ((p - 1) * skew - (2 - p) * dual_sign) * sign);
        value += power * (std::abs(r) + skew * r);
        error += power * std::abs(r) * square(1 - std::abs(sign));
        within += std::abs(r) < h * scales[i] ? 1.0 : 0.0;
    }
    return {value, error, within, 0};
}

ModelSums linearise_steep(RowVectors rows, Smoothing smoothing, double skew) {
    const double p = smoothing.power;
    const double inverse = 1 / smoothing.unit;
#pragma omp simd
    for (Index i = 0; i < rows.r.size(); ++i) {
        const double size = std::abs(rows.r[i]) * inverse;
        rows.g[i] = p > 2 ? size : 1.0;
    }
    if (p > 2) {
        raise_to(rows.g, p - 2);
    }
    double value = 0;
    std::int64_t largest = 0;
#pragma omp simd reduction(+ : value) reduction(max : largest)
    for (Index i = 0; i < rows.r.size(); ++i) {
        const double r = rows.r[i];
        const double secant = rows.g[i] * (r > 0 ? 1 + skew : 1 - skew) * inverse;
        rows.g[i] = secant * r;
        rows.w[i] = greater((p - 1) * secant, smoothing.h);
        value += r * (secant * r);
        largest = greater(largest, bits(std::abs(r)));
    }
    return {value, 0, 0, from_bits(largest)};
}

} // namespace

ModelSums &ModelSums::operator+=(ModelSums other) {
    value += other.value;
    smoothing_error += other.smoothing_error;
    within += other.within;
    largest = greater(largest, other.largest);
    return *this;
}

StartSums start_sums(ConstValues r, ConstValues scales) {
    // The difference of two numbers' leading bits is about the logarithm of their ratio, in units of ln 2/1024.
    std::int64_t logs = 0;
    double count = 0;
    double total = 0;
    double squares = 0;
#pragma omp simd reduction(+ : logs, count, total, squares)
    for (Index i = 0; i < r.size(); ++i) {
        const double size = scales[i] > 0 ? std::abs(r[i]) : 0.0;
        const auto leading = [](double value) {
            return static_cast<std::int64_t>(std::bit_cast<std::uint64_t>(value) >> 42);
        };
        logs += leading(size) - leading(size != 0 ? scales[i] : 0.0);
        count += size != 0 ? 1.0 : 0.0;
        total += scales[i];
        squares += square(scales[i]);
    }
    return {static_cast<double>(logs) * (std::numbers::ln2 / 1024), count, total, squares};
}

void take_step(RowVectors rows, ConstValues fitted, double length, double even_weight) {
#pragma omp simd
    for (Index i = 0; i < rows.r.size(); ++i) {
        rows.y[i] = rows.g[i] - (rows.w[i] + even_weight) * fitted[i];
        rows.r[i] -= length * fitted[i];
    }
}

ModelSums linearise(RowVectors rows, ConstValues scales, Smoothing smoothing, double quantile_skew) {
    return smoothing.power < 2 ? linearise_smoothed(rows, scales, smoothing, quantile_skew)
                               : linearise_steep(rows, smoothing, quantile_skew);
}

ModelSums linearise_huber(RowVectors rows, ConstValues scales, Smoothing smoothing, ConstValues thresholds) {
    double value = 0;
    double error = 0;
    double within = 0;
#pragma omp simd reduction(+ : value, error, within)
    for (Index i = 0; i < rows.r.size(); ++i) {
        const double size = std::abs(rows.r[i]);
        const double threshold = greater(thresholds[i], smoothing.h * scales[i]);
        const double inverse = 1 / greater(size, threshold);
        const double g = rows.r[i] * inverse;
        const double beyond = one_and_a_little - clipped(rows.y[i], -1, 1) * g;
        const double weight = inverse * (size <= threshold ? 1.0 : beyond);
        rows.g[i] = g;
        rows.w[i] = scales[i] > 0 ? weight : 0.0;
        value += rows.r[i] * g;
        error += size * (size / greater(size, thresholds[i]) - std::abs(g));
        within += size < threshold ? 1.0 : 0.0;
    }
    return {value, error, within, 0};
}

Lumped lump(Values w, ConstValues scales, double share) {
    double total = 0;
    double squares = 0;
#pragma omp simd reduction(+ : total, squares)
    for (Index i = 0; i < w.size(); ++i) {
        total += w[i] * square(scales[i]);
        squares += square(scales[i]);
    }
    const double least = share * total / static_cast<double>(w.size());
    double light = 0;
#pragma omp simd reduction(+ : light)
    for (Index i = 0; i < w.size(); ++i) {
        const double cleared = w[i] * square(scales[i]) < least ? w[i] : 0.0;
        light += cleared * square(scales[i]);
        w[i] -= cleared;
    }
    return {light, squares};
}

} // namespace lpmodel::newton
