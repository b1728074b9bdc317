// Newton's method on rows in memory, for p < ∞.
#pragma once

#include "solvers/row_problem.h"

namespace lpmodel {

// Is told of each step: the norm after it, a guess at the gap, its length, and the new z. It may be empty.
using StepObserver = std::function<void(double size, double gap, double length, ConstValues z)>;

// At p = 1: the rows whose sign is still in doubt are within `width` times their scale of zero.
struct Doubt {
    double width;
    bool are_tied; // far more rows than were wanted are within it, and stay there
};

// `distance` is how far off the residuals at z are, or zero if that is not known. At p = 1 the method ends when about
// `wanted` rows are left in doubt.
Doubt fit_smooth(const RowProblem &problem, double distance, double wanted = 0, const StepObserver &observer = {});

} // namespace lpmodel
