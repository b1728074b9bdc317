// Minimise pieces beside penalties exactly: by pivoting, or by the proximal point method if there is a quadratic part.
#pragma once

#include "solvers/pieces.h"

namespace lpmodel {

// `pieces` come from `penalties.followed_by`, and get their multipliers; their targets are overwritten.
// z moves from its start to the optimum. Returns whether that was found.
bool minimise_pieces(const Pieces &pieces, const Penalties &penalties, double noise, Values z,
                     const ShouldStop &should_stop = {});

} // namespace lpmodel
