// An active-set method for min ½‖c + Σ y_i·a_i‖² − targetᵀy with low ≤ y ≤ high, in the notation of `pieces.h`.
//
// That is least squares under bounds (Lawson and Hanson, "Solving least squares problems"). It is also the dual of a
// problem of pieces with P = I, for which these are the steps of Goldfarb and Idnani, "A numerically stable dual method
// for solving strictly convex quadratic programs".
#pragma once

#include "solvers/pieces.h"

namespace lpmodel {

// Improve y, and say whether it is optimal. w is c at first, and c + Σ y_i·a_i afterwards.
// `noise` is the rounding error of the targets.
bool bounded_least_squares(const Pieces &pieces, Values w, double noise);

// Minimise ½dᵀHd − pullᵀd and the pieces over the step d, from their y. H is positive definite; its lower half is read.
bool quadratic_step(ConstRows H, ConstValues pull, const Pieces &pieces, double noise, Values step);

} // namespace lpmodel
