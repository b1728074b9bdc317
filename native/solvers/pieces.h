// Small problems in one form: minimise ½zᵀPz − qᵀz + Σ ρ_i(target_i − a_iᵀz).
//
// Each piece ρ_i is zero at zero, and has the slope high_i above and low_i below. An infinite slope makes a constraint.
// The multiplier y_i lies between the two slopes, and P z = q + Σ y_i·a_i at the optimum.
#pragma once

#include "core/padded.h"

#include <functional>

namespace lpmodel {

// A solver that may run for long asks this now and then, and gives up if it says so. It may be empty.
using ShouldStop = std::function<bool()>;

// Column i of `normals` is a_i. The padding is pieces that are zero everywhere.
struct Pieces {
    Index count = 0;
    Rows normals;
    Values target, low, high, y;

    Pieces() = default;
    Pieces(Index unknowns, Index pieces);

    [[nodiscard]] Index unknowns() const { return normals.rows; }
    // Overwrite the first pieces with those of `other`, which may have fewer unknowns.
    void copy_from(const Pieces &other);
    // Make z the origin. It may lack the last unknowns.
    void move_origin(ConstValues z, Index unknowns) const;

  private:
    Matrix memory_;
};

// All that a problem has beside its main loss: P and q, and the pieces of its constraints and ℓ1 penalties.
// Solvers leave their multipliers in `pieces.y`, and start from those.
struct Penalties {
    Matrix P; // without rows if P and q are zero
    Vector q;
    Pieces pieces;

    [[nodiscard]] bool has_quadratic() const { return P.rows() > 0; }
    [[nodiscard]] bool empty() const { return pieces.count == 0 && !has_quadratic(); }

    // These pieces, and after them `count` more to fill in.
    [[nodiscard]] Pieces followed_by(Index count, Index unknowns) const;
    void keep_multipliers(const Pieces &solved) const;
    // Add P to H, and q − P z to the pull.
    void add_quadratic(ConstValues z, Rows H, Values pull) const;
    // At a point that meets the constraints.
    [[nodiscard]] double value(ConstValues z) const;
};

} // namespace lpmodel
