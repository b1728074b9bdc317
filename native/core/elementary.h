// log, exp and max in forms that compilers vectorise. The library's calls run one element at a time.
#pragma once

#include "core/arrays.h"

#include <bit>
#include <cmath>
#include <cstdint>

namespace lpmodel {

inline constexpr double tiny = std::numeric_limits<double>::min();

// Non-negative doubles are ordered as their bits are, with NaN last. A maximum of the bits vectorises, and keeps NaN.
inline std::int64_t bits(double value) { return std::bit_cast<std::int64_t>(value); }
inline double from_bits(std::int64_t word) { return std::bit_cast<double>(word); }

// These take and return values, where std::min and std::max take references, which can keep a loop from vectorising.
template <class T>
T greater(T a, T b) {
    return b > a ? b : a;
}
template <class T>
T lesser(T a, T b) {
    return b < a ? b : a;
}
inline double clipped(double value, double low, double high) { return lesser(greater(value, low), high); }
inline double square(double value) { return value * value; }
inline double or_one(double value) { return value != 0 ? value : 1.0; }

// ln 2 in two parts. The first has so few digits that its product with an exponent is exact.
inline constexpr double ln2_high = 0.6931471803691238;
inline constexpr double ln2_low = 1.9082149292705877e-10;
// Adding this leaves the nearest integer in the low bits.
inline constexpr double rounder = 0x1.8p52;

// log(max(x, tiny)), from 2·atanh((f − 1)/(f + 1)) with f in [√½, √2). NaN stays NaN, and ∞ counts as 2^1024.
inline double simd_log(double x) {
    constexpr std::uint64_t one_less_sqrt_half = 0x3FF0000000000000 - 0x3FE6A09E667F3BCD;
    const auto word = std::bit_cast<std::uint64_t>(greater(x, tiny));
    const std::uint64_t biased_exponent = (word + one_less_sqrt_half) >> 52;
    const auto f = std::bit_cast<double>(word - ((biased_exponent - 1023) << 52));
    const double s = (f - 1.0) / (f + 1.0);
    const double w = s * s;
    const double w2 = w * w;
    const double odd = 1.0 / 3 + w2 * (1.0 / 7 + w2 * (1.0 / 11 + w2 * (1.0 / 15 + w2 * (1.0 / 19))));
    const double even = 1.0 / 5 + w2 * (1.0 / 9 + w2 * (1.0 / 13 + w2 * (1.0 / 17 + w2 * (1.0 / 21))));
    const double exponent =
        std::bit_cast<double>(std::bit_cast<std::uint64_t>(rounder) + biased_exponent) - (rounder + 1023);
    const double k = x == x ? exponent : x;
    return k * ln2_high + (2.0 * s + (2.0 * s * w * (odd + w * even) + k * ln2_low));
}

// exp(x), but zero below e^−600, so that products stay clear of slow subnormal numbers.
inline double simd_exp(double x) {
    const double y = clipped(x, -600.0, 709.0);
    const double shifted = y * 1.4426950408889634 + rounder;
    const double k = shifted - rounder;
    const double r = (y - k * ln2_high) - k * ln2_low;
    const double r2 = r * r;
    const double even =
        1.0 / 2 +
        r2 * (1.0 / 24 + r2 * (1.0 / 720 + r2 * (1.0 / 40320 + r2 * (1.0 / 3628800 + r2 * (1.0 / 479001600)))));
    const double odd =
        1.0 / 6 +
        r2 * (1.0 / 120 + r2 * (1.0 / 5040 + r2 * (1.0 / 362880 + r2 * (1.0 / 39916800 + r2 * (1.0 / 6227020800)))));
    const auto power_of_two = std::bit_cast<double>((std::bit_cast<std::uint64_t>(shifted) + 1023) << 52);
    const double value = (1.0 + (r + r2 * (even + r * odd))) * power_of_two;
    return x < -600.0 ? 0.0 : value;
}

// In place, for values that are not negative and an exponent that is not either. 1 stays exactly 1.
void raise_to(Values values, double exponent);

} // namespace lpmodel
