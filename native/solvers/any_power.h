// Give a fit to the solver for its p. A tall one starts from the fit of a sample, or from that of a neighbour.
#pragma once

#include "solvers/smooth.h"

namespace lpmodel {

// Whether a rough fit of a sample is worth having first.
inline bool is_tall(Index m, Index k) { return m >= 1000 * k + 10'000; }

// `leverages` are the lengths of the rows of Q, and are read only if it `is_tall`. With `is_warm`, z is the answer to a
// neighbouring fit. The observer is told of Newton steps on all rows. False if the solver is known to have failed.
bool fit_any_power(const RowProblem &problem, ConstValues leverages, bool is_warm, const StepObserver &observer);

} // namespace lpmodel
