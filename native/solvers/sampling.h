// Samples of the rows. They involve no chance, so results are repeatable.
#pragma once

#include "core/arrays.h"

#include <cmath>
#include <numeric>

namespace lpmodel {

// The next stride that is prime to the small periods that ordered data tend to have.
inline Index aperiodic_stride(Index least) {
    Index stride = least > 1 ? least : 1;
    while (std::gcd(stride, Index{2} * 3 * 5 * 7) > 1) {
        ++stride;
    }
    return stride;
}

// About the share of the residuals that are smaller than the sampling error of a fit of so many rows.
inline double share_within_error(double columns, double rows, double quantile) {
    return 3 * std::sqrt(columns / rows * quantile * (1 - quantile)) + 2 * columns / rows;
}

} // namespace lpmodel
