// At p = 1, only the rows near zero are in doubt. The others are folded into one row by their signs.
//
// The fit of those rows is the fit of all, once no folded row changes its sign (Portnoy and Koenker, "The Gaussian hare
// and the Laplacian tortoise").
#pragma once

#include "solvers/row_problem.h"

#include <cstdint>

namespace lpmodel::folding {

// A row is in doubt if its residual is within width·reach.
struct Band {
    ConstValues reach;
    double width;

    // At least as wide as the guess, and wide enough to hold about `wanted` of the residuals r.
    static Band holding(ConstValues r, ConstValues reach, double wanted, double guess = 1e-6);
    [[nodiscard]] Index count(ConstValues r) const;
};

enum class Outcome : std::uint8_t { solved, failed, too_many_rows };

using Solver = std::function<bool(const RowProblem &)>;

// Solve on the rows in doubt, of which there may be up to `most`. r is `problem.residuals()`.
Outcome fit(const RowProblem &problem, ConstValues r, Band band, Index most, const Solver &solve);

} // namespace lpmodel::folding
