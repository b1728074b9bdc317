#include "core/elementary.h"

namespace lpmodel {
namespace {

// Up to 8, repeated squaring is as accurate as the logarithm.
template <int exponent>
void raise_to_integer(Values values) {
#pragma omp simd
    for (Index i = 0; i < values.size(); ++i) {
        const double second = square(values[i]);
        const double fourth = square(second);
        double power = (exponent & 1 ? values[i] : 1.0) * (exponent & 2 ? second : 1.0);
        power *= (exponent & 4 ? fourth : 1.0) * (exponent & 8 ? square(fourth) : 1.0);
        values[i] = power < 1e-260 ? 0.0 : power; // as `simd_exp` does
    }
}

template <int... exponents>
bool raise_if_among(Values values, double exponent) {
    return ((exponent == exponents && (raise_to_integer<exponents>(values), true)) || ...);
}

} // namespace

void raise_to(Values values, double exponent) {
    if (exponent == 1 || raise_if_among<2, 3, 4, 5, 6, 7, 8>(values, exponent)) {
        return;
    }
    if (exponent == 0.5) {
#pragma omp simd
        for (Index i = 0; i < values.size(); ++i) {
            values[i] = std::sqrt(values[i]);
        }
        return;
    }
    if (exponent == 1.5) {
#pragma omp simd
        for (Index i = 0; i < values.size(); ++i) {
            values[i] *= std::sqrt(values[i]);
        }
        return;
    }
    // Two loops are twice as fast as one, whose chain of latencies is too long. Short runs stay in the nearest cache.
    for (Index start = 0; start < values.size(); start += 1024) {
        const Values run = values.part(start, 1024);
#pragma omp simd
        for (Index i = 0; i < run.size(); ++i) {
            run[i] = exponent * simd_log(run[i]);
        }
#pragma omp simd
        for (Index i = 0; i < run.size(); ++i) {
            run[i] = simd_exp(run[i]);
        }
    }
}

} // namespace lpmodel
