// Products with the matrix T_j(t_i) of Chebyshev polynomials, which is never formed.
// With `absolute`, each sums the absolute values of its terms' polynomials and weights.
#pragma once

#include "core/arrays.h"

namespace lpmodel::chebyshev {

// out_i = Σ_j x_j·T_j(t_i).
void evaluate(ConstValues t, ConstValues x, bool absolute, Values out);
// out_j = Σ_i weights_i·T_j(t_i).
void moments(ConstValues t, ConstValues weights, bool absolute, Values out);

} // namespace lpmodel::chebyshev
