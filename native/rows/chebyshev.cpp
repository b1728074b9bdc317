// The recurrence T_(j+1) = 2t·T_j − T_(j−1) runs over a short tile of points, vectorised across the points. It takes
// five degrees for each visit to the tile, since loads and stores cost more than the arithmetic.
#include "rows/chebyshev.h"

#include "core/elementary.h"
#include "core/padded.h"

namespace lpmodel::chebyshev {
namespace {

constexpr Index tile = 512;

struct Five {
    double a, b, c, d, e;
};

// The last two values of the recurrence at each point of a tile.
struct Recurrence {
    ConstValues t;
    Values older, newer;

    // The values from `newer` on, after which it holds the sixth.
    template <bool absolute>
    [[nodiscard]] Five next_five(Index i) const {
        const double twice = 2 * t[i];
        const double a = newer[i];
        const double b = twice * a - older[i];
        const double c = twice * b - a;
        const double d = twice * c - b;
        const double e = twice * d - c;
        older[i] = e;
        newer[i] = twice * e - d;
        return absolute ? Five{std::abs(a), std::abs(b), std::abs(c), std::abs(d), std::abs(e)} : Five{a, b, c, d, e};
    }
};

template <bool absolute>
void add_five_terms(Recurrence recurrence, Five x, Values out) {
#pragma omp simd
    for (Index i = 0; i < out.size(); ++i) {
        const Five T = recurrence.next_five<absolute>(i);
        out[i] += x.a * T.a + x.b * T.b + x.c * T.c + x.d * T.d + x.e * T.e;
    }
}

template <bool absolute>
std::array<double, 5> five_sums(Recurrence recurrence) {
    double a = 0;
    double b = 0;
    double c = 0;
    double d = 0;
    double e = 0;
#pragma omp simd reduction(+ : a, b, c, d, e)
    for (Index i = 0; i < recurrence.t.size(); ++i) {
        const Five T = recurrence.next_five<absolute>(i);
        a += T.a;
        b += T.b;
        c += T.c;
        d += T.d;
        e += T.e;
    }
    return {a, b, c, d, e};
}

} // namespace

void evaluate(ConstValues t, ConstValues x, bool absolute, Values out) {
    Matrix memory(2, tile, Matrix::Fill::nothing);
    for (Index start = 0; start < t.size(); start += tile) {
        const Recurrence recurrence{t.part(start, tile), memory[0], memory[1]};
        const Values own = out.part(start, tile);
        std::ranges::copy(recurrence.t, recurrence.older.begin()); // T_(−1) = T_1
        std::ranges::fill(recurrence.newer, 1.0);
        clear(own);
        for (Index j = 0; j < x.size(); j += 5) {
            const auto at = [&](Index offset) { return j + offset < x.size() ? x[j + offset] : 0.0; };
            (absolute ? add_five_terms<true> : add_five_terms<false>)(recurrence, {at(0), at(1), at(2), at(3), at(4)},
                                                                      own);
        }
    }
}

void moments(ConstValues t, ConstValues weights, bool absolute, Values out) {
    Matrix memory(2, tile, Matrix::Fill::nothing);
    clear(out);
    for (Index start = 0; start < t.size(); start += tile) {
        const Recurrence recurrence{t.part(start, tile), memory[0], memory[1]};
#pragma omp simd
        for (Index i = 0; i < recurrence.t.size(); ++i) {
            recurrence.older[i] = recurrence.t[i] * weights[start + i];
            recurrence.newer[i] = weights[start + i];
        }
        for (Index j = 0; j < out.size(); j += 5) {
            const auto sums = absolute ? five_sums<true>(recurrence) : five_sums<false>(recurrence);
            for (Index offset = 0; offset < lesser<Index>(5, out.size() - j); ++offset) {
                out[j + offset] += sums[offset];
            }
        }
    }
}

} // namespace lpmodel::chebyshev
