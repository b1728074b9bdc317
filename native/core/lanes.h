// One vector register of doubles, for the products that compilers do not vectorise well by themselves.
// Each instruction set defines the same few operations. This is the only file that depends on which one is in use.
#pragma once

#include "core/arrays.h"

#include <array>
#include <cmath>
#include <cstring>
#include <utility>

#if defined(__AVX2__)
#include <immintrin.h>
#endif

namespace lpmodel {

// Call the body with 0, 1, …, count − 1 as constants. An array of lanes stays in registers only if all its indices are.
template <Index count, class Body>
#if defined(__GNUC__)
[[gnu::always_inline, gnu::flatten]]
#endif
inline void unrolled(Body body) {
    [&]<Index... indices>(std::integer_sequence<Index, indices...>) {
        (body(std::integral_constant<Index, indices>{}), ...);
    }(std::make_integer_sequence<Index, count>{});
}

#if defined(__AVX2__)
inline std::array<double, 4> sum_each(__m256d a, __m256d b, __m256d c, __m256d d) {
    const __m256d ab = _mm256_add_pd(_mm256_unpacklo_pd(a, b), _mm256_unpackhi_pd(a, b));
    const __m256d cd = _mm256_add_pd(_mm256_unpacklo_pd(c, d), _mm256_unpackhi_pd(c, d));
    std::array<double, 4> sums;
    _mm256_storeu_pd(sums.data(),
                     _mm256_add_pd(_mm256_permute2f128_pd(ab, cd, 0x20), _mm256_permute2f128_pd(ab, cd, 0x31)));
    return sums;
}
#endif

#if defined(__AVX512F__)

struct Lanes {
    static constexpr Index width = 8;
    __m512d raw;

    static Lanes repeat(double value) { return {_mm512_set1_pd(value)}; }
    static Lanes load(const double *from) { return {_mm512_loadu_pd(from)}; }
    // Reads only `count` values, or all if that is more, and fills up with zeros.
    static Lanes load_first(const double *from, Index count) {
        return {_mm512_maskz_loadu_pd(static_cast<__mmask8>(count >= width ? 0xFFU : (1U << count) - 1), from)};
    }
    void store(double *to) const { _mm512_storeu_pd(to, raw); }
    [[nodiscard]] double sum() const { return _mm512_reduce_add_pd(raw); }
    static std::array<double, 4> sums(Lanes a, Lanes b, Lanes c, Lanes d) {
        const auto halved = [](Lanes lanes) {
            return _mm256_add_pd(_mm512_castpd512_pd256(lanes.raw), _mm512_extractf64x4_pd(lanes.raw, 1));
        };
        return sum_each(halved(a), halved(b), halved(c), halved(d));
    }
    [[nodiscard]] Lanes abs() const { return {_mm512_abs_pd(raw)}; }
    friend Lanes operator+(Lanes a, Lanes b) { return {_mm512_add_pd(a.raw, b.raw)}; }
    friend Lanes operator*(Lanes a, Lanes b) { return {_mm512_mul_pd(a.raw, b.raw)}; }
    friend Lanes multiply_add(Lanes a, Lanes b, Lanes c) { return {_mm512_fmadd_pd(a.raw, b.raw, c.raw)}; }

    // Interleaving the two halves three times over transposes an 8 × 8 matrix.
    static void transpose(std::array<Lanes, width> &square) {
        const __m512i low = _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11);
        const __m512i high = _mm512_setr_epi64(4, 12, 5, 13, 6, 14, 7, 15);
        const auto interleave = [&](std::array<Lanes, width> &from, std::array<Lanes, width> &to) {
            unrolled<4>([&](auto i) {
                to[2 * i] = {_mm512_permutex2var_pd(from[i].raw, low, from[i + 4].raw)};
                to[2 * i + 1] = {_mm512_permutex2var_pd(from[i].raw, high, from[i + 4].raw)};
            });
        };
        std::array<Lanes, width> once;
        std::array<Lanes, width> twice;
        interleave(square, once);
        interleave(once, twice);
        interleave(twice, square);
    }
};

#elif defined(__AVX2__)

struct Lanes {
    static constexpr Index width = 4;
    __m256d raw;

    static Lanes repeat(double value) { return {_mm256_set1_pd(value)}; }
    static Lanes load(const double *from) { return {_mm256_loadu_pd(from)}; }
    static Lanes load_first(const double *from, Index count) {
        if (count >= width) {
            return load(from);
        }
        return {
            _mm256_maskload_pd(from, _mm256_cmpgt_epi64(_mm256_set1_epi64x(count), _mm256_setr_epi64x(0, 1, 2, 3)))};
    }
    void store(double *to) const { _mm256_storeu_pd(to, raw); }
    [[nodiscard]] double sum() const {
        const __m128d halves = _mm_add_pd(_mm256_castpd256_pd128(raw), _mm256_extractf128_pd(raw, 1));
        return _mm_cvtsd_f64(_mm_add_sd(halves, _mm_unpackhi_pd(halves, halves)));
    }
    static std::array<double, 4> sums(Lanes a, Lanes b, Lanes c, Lanes d) {
        return sum_each(a.raw, b.raw, c.raw, d.raw);
    }
    [[nodiscard]] Lanes abs() const { return {_mm256_andnot_pd(_mm256_set1_pd(-0.0), raw)}; }
    friend Lanes operator+(Lanes a, Lanes b) { return {_mm256_add_pd(a.raw, b.raw)}; }
    friend Lanes operator*(Lanes a, Lanes b) { return {_mm256_mul_pd(a.raw, b.raw)}; }
    friend Lanes multiply_add(Lanes a, Lanes b, Lanes c) { return {_mm256_fmadd_pd(a.raw, b.raw, c.raw)}; }

    static void transpose(std::array<Lanes, width> &square) {
        const __m256d even_top = _mm256_unpacklo_pd(square[0].raw, square[1].raw);
        const __m256d odd_top = _mm256_unpackhi_pd(square[0].raw, square[1].raw);
        const __m256d even_bottom = _mm256_unpacklo_pd(square[2].raw, square[3].raw);
        const __m256d odd_bottom = _mm256_unpackhi_pd(square[2].raw, square[3].raw);
        square[0] = {_mm256_permute2f128_pd(even_top, even_bottom, 0x20)};
        square[1] = {_mm256_permute2f128_pd(odd_top, odd_bottom, 0x20)};
        square[2] = {_mm256_permute2f128_pd(even_top, even_bottom, 0x31)};
        square[3] = {_mm256_permute2f128_pd(odd_top, odd_bottom, 0x31)};
    }
};

#elif defined(__GNUC__)

// GCC and Clang turn this into SSE2 on x86-64, and into NEON on Arm.
struct Lanes {
    static constexpr Index width = 2;
    using Pair = double __attribute__((vector_size(16)));
    Pair raw;

    static Lanes repeat(double value) { return {Pair{value, value}}; }
    static Lanes load(const double *from) { return {Pair{from[0], from[1]}}; }
    static Lanes load_first(const double *from, Index count) {
        return count >= width ? load(from) : Lanes{Pair{*from, 0}};
    }
    void store(double *to) const { std::memcpy(to, &raw, sizeof raw); }
    [[nodiscard]] double sum() const { return raw[0] + raw[1]; }
    static std::array<double, 4> sums(Lanes a, Lanes b, Lanes c, Lanes d) {
        return {a.sum(), b.sum(), c.sum(), d.sum()};
    }
    [[nodiscard]] Lanes abs() const { return {Pair{std::abs(raw[0]), std::abs(raw[1])}}; }
    friend Lanes operator+(Lanes a, Lanes b) { return {a.raw + b.raw}; }
    friend Lanes operator*(Lanes a, Lanes b) { return {a.raw * b.raw}; }
    friend Lanes multiply_add(Lanes a, Lanes b, Lanes c) { return {a.raw * b.raw + c.raw}; }

    static void transpose(std::array<Lanes, width> &square) {
        square = {Lanes{Pair{square[0].raw[0], square[1].raw[0]}}, Lanes{Pair{square[0].raw[1], square[1].raw[1]}}};
    }
};

#else

struct Lanes {
    static constexpr Index width = 1;
    double raw;

    static Lanes repeat(double value) { return {value}; }
    static Lanes load(const double *from) { return {*from}; }
    static Lanes load_first(const double *from, Index /*count*/) { return {*from}; }
    void store(double *to) const { *to = raw; }
    [[nodiscard]] double sum() const { return raw; }
    static std::array<double, 4> sums(Lanes a, Lanes b, Lanes c, Lanes d) {
        return {a.sum(), b.sum(), c.sum(), d.sum()};
    }
    [[nodiscard]] Lanes abs() const { return {std::abs(raw)}; }
    friend Lanes operator+(Lanes a, Lanes b) { return {a.raw + b.raw}; }
    friend Lanes operator*(Lanes a, Lanes b) { return {a.raw * b.raw}; }
    friend Lanes multiply_add(Lanes a, Lanes b, Lanes c) { return {a.raw * b.raw + c.raw}; }
    static void transpose(std::array<Lanes, width> & /*square*/) {}
};

#endif

inline void add_to(double *place, Lanes values) { (Lanes::load(place) + values).store(place); }

// Ask for the cache line `ahead` values on. It need not exist, so its address is computed as an integer.
inline void prefetch([[maybe_unused]] const double *place, [[maybe_unused]] Index ahead) {
#if defined(__GNUC__)
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    __builtin_prefetch(reinterpret_cast<const void *>(reinterpret_cast<Index>(place) + 8 * ahead));
#endif
}

} // namespace lpmodel
