#include "solvers/piecewise.h"

#include "core/elementary.h"
#include "rows/norms.h"
#include "solvers/active_set.h"
#include "solvers/simplex.h"

namespace lpmodel {
namespace {

// The slope that stands for a constraint in the simplex method, as a multiple of all other slopes together.
constexpr double exact_penalty = 100;
// The curvature that holds each step near the last, and the factor by which it fades from step to step.
constexpr double first_proximity = 1e-2;
constexpr double fading = 1e-2;
constexpr int most_proximal_steps = 5;
// Where that slope proves too gentle, the active-set method takes over, if there are at most so many pieces.
constexpr Index most_pieces_for_active_set = 5000;

// Returns the slope that stands in.
double replace_infinite_slopes(const Pieces &pieces, double largest_multiplier) {
    double total = largest_multiplier;
    for (Index i = 0; i < pieces.count; ++i) {
        const double width = pieces.high[i] - pieces.low[i];
        total += width < infinity ? width : 0.0;
    }
    const double steep = exact_penalty * total;
    for (Index i = 0; i < pieces.count; ++i) {
        pieces.low[i] = greater(pieces.low[i], -steep);
        pieces.high[i] = lesser(pieces.high[i], steep);
    }
    return steep;
}

// The pieces have their origin at z.
bool take_proximal_steps(const Pieces &pieces, const Penalties &penalties, double noise, Values z) {
    const Index k = pieces.unknowns();
    Vector step(k);
    double proximity = first_proximity;
    for (int round = 0; round < most_proximal_steps; ++round) {
        Matrix H(k, k);
        Vector pull(k);
        penalties.add_quadratic(z, H, pull);
        for (Index j = 0; j < k; ++j) {
            H[j][j] += proximity;
        }
        if (!quadratic_step(H, pull, pieces, noise, step)) {
            return false;
        }
        add(z, 1, step);
        pieces.move_origin(step, k);
        if (proximity * std::sqrt(dot(step, step)) <= eps * static_cast<double>(pieces.y.size())) {
            break;
        }
        proximity *= fading;
    }
    return true;
}

// The pieces have their origin at z.
bool pivot_with_exact_penalties(const Pieces &pieces, const Penalties &penalties, double noise, Values z,
                                const ShouldStop &should_stop) {
    Pieces posed(pieces.unknowns(), pieces.count);
    posed.copy_from(pieces);
    const double steep = replace_infinite_slopes(posed, largest(penalties.pieces.y));
    Vector step(pieces.unknowns());
    if (!pivot_to_optimum(posed, noise, step, should_stop)) {
        return false;
    }
    if (largest(posed.y) >= steep / 2 && pieces.count <= most_pieces_for_active_set) {
        return take_proximal_steps(pieces, penalties, noise, z);
    }
    copy(posed.y, pieces.y);
    add(z, 1, step);
    return true;
}

} // namespace

bool minimise_pieces(const Pieces &pieces, const Penalties &penalties, double noise, Values z,
                     const ShouldStop &should_stop) {
    pieces.move_origin(z, pieces.unknowns());
    for (Index i = penalties.pieces.count; i < pieces.count; ++i) {
        pieces.y[i] = pieces.target[i] > 0 ? pieces.high[i] : pieces.low[i];
    }
    if (penalties.empty()) {
        Vector step(pieces.unknowns());
        const bool is_solved = pivot_to_optimum(pieces, noise, step, should_stop);
        add(z, 1, step);
        return is_solved;
    }
    const bool is_solved = penalties.has_quadratic()
                               ? take_proximal_steps(pieces, penalties, noise, z)
                               : pivot_with_exact_penalties(pieces, penalties, noise, z, should_stop);
    if (is_solved) {
        penalties.keep_multipliers(pieces);
    }
    return is_solved;
}

} // namespace lpmodel
