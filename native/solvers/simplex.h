// A simplex method for pieces with finite slopes.
//
// As in Barrodale and Roberts, "An improved algorithm for discrete l1 linear approximation", a pivot passes through all
// the vertices on its edge that still lower the objective.
#pragma once

#include "solvers/pieces.h"

namespace lpmodel {

// Move z from zero to an optimal vertex, write its multipliers, and say whether it was reached.
// `noise` is the rounding error of the targets.
bool pivot_to_optimum(const Pieces &pieces, double noise, Values z, const ShouldStop &should_stop);

} // namespace lpmodel
