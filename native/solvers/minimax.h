// The ℓ∞ fit: the least level t that the tilted residuals stay under, and the penalties.
//
// The worst rows join a working set until no other is worse. Each round is a proximal step in z and t, so a direction
// that the working set leaves open does not move, and does not stir up the other rows.
#pragma once

#include "solvers/row_problem.h"

namespace lpmodel {

// Returns whether the optimum was found.
bool fit_minimax(const RowProblem &problem);

} // namespace lpmodel
