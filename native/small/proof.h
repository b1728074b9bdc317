// The proof of a small fit. It bounds the gap as the general certificate does, but repairs nothing and excuses nothing.
//
// The objective is G = size^degree + Σ ridge·x², whose degree is p beside a ridge at finite p, and otherwise 1.
// For multipliers y, its optimum is at least yᵀr less the conjugate of the loss at y, less the slack of the limits,
// less the defect Aᵀy + (the pull of the limits and the ridge) times how far the optimum can be, less all rounding.
#pragma once

#include "small/coefficient_terms.h"

namespace lpmodel::small {

struct Loss {
    double p;
    double quantile;

    [[nodiscard]] bool is_two_sided() const { return p >= 1 && 0 < quantile && quantile < 1; }
};

// A point, and the multipliers of the scaled rows and of the limits.
struct Claim {
    ConstValues x;
    Values y; // is cleared where a row has no scale
    ConstValues mu;
};

struct Verdict {
    double size = not_a_number;
    double gap = not_a_number; // in G^(1/degree); NaN or large where plain arithmetic proves nothing
    double multiple = 0;       // of the multipliers, with which they prove it
    double defect = 0;         // the largest, as a share of its terms
    bool breaks_limit = false; // by however little
};

struct Residuals {
    Values plain, scaled;
};

inline double degree_of(Loss loss, const CoefficientTerms &terms) {
    return terms.has_ridge() && loss.p < infinity ? loss.p : 1.0;
}

Verdict prove(const Design &design, ConstValues b, Loss loss, const CoefficientTerms &terms, Claim claim,
              Residuals out);

} // namespace lpmodel::small
