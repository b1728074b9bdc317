// The per-row work of line searches, quasi-Newton steps and GNCS, for 1 < p < ∞.
//
// r are the residuals, g = sign(r)·|r/unit|^(p − 1) their gradient, d the change of the fitted values along the
// direction, w the weights and y the multipliers.
#pragma once

#include "core/arrays.h"

namespace lpmodel::descent {

// rᵀg, dᵀg, Σ d²·g/r and max|r|: the objective along d, its slope and its curvature, up to constants.
struct Trial {
    double value, slope, curvature, largest;
};

// Write g at r − length·d, and sum there.
Trial try_length(ConstValues r, ConstValues d, double length, double unit, double p, Values g);

// Write g at r = b − fitted with the unit 1, and return rᵀg. An empty `fitted` stands for zeros.
double gradient(ConstValues b, ConstValues fitted, double p, Values g);
// Σ g/r, where r counts as at least `least_r` in size.
double total_curvature(ConstValues r, ConstValues g, double least_r);

// How far GNCS is from complementary slackness: max|r·(g − y)|, and max(|y| − |g|, 0).
struct Slackness {
    double product, excess;
};

// Take the step in r, and multiply g and y by their factors.
Slackness accept_step(Values r, ConstValues d, double length, Values g, double g_factor, Values y, double y_factor);

// Li's weights |p·g − (1 − θ)·y|/|r| with θ = η/(0.99|g| + η). η = 0 gives Newton's (p − 1)·g/r.
struct GncsRule {
    double eta, p;
    double least_weight; // smaller ones become zero
    double least_r;
};

void gncs_weights(ConstValues r, ConstValues g, ConstValues y, GncsRule rule, Values w);

struct MultiplierSums {
    double y_dot_r, d_dot_g, largest_d;
};

// Write y = g − (w + even_weight)·d.
MultiplierSums gncs_multipliers(ConstValues r, ConstValues g, ConstValues w, double even_weight, ConstValues d,
                                Values y);

} // namespace lpmodel::descent
