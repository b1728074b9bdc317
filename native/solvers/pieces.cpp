#include "solvers/pieces.h"

namespace lpmodel {

Pieces::Pieces(Index unknowns, Index pieces) : count(pieces), memory_(unknowns + 4, pieces) {
    normals = memory_.top(unknowns);
    target = memory_[unknowns];
    low = memory_[unknowns + 1];
    high = memory_[unknowns + 2];
    y = memory_[unknowns + 3];
}

void Pieces::copy_from(const Pieces &other) {
    for (Index j = 0; j < other.unknowns(); ++j) {
        copy(other.normals[j].first(other.count), normals[j]);
    }
    copy(other.target.first(other.count), target);
    copy(other.low.first(other.count), low);
    copy(other.high.first(other.count), high);
    copy(other.y.first(other.count), y);
}

void Pieces::move_origin(ConstValues z, Index unknowns) const {
    Vector fitted(count);
    combine(normals.top(unknowns), z, fitted);
    add(target, -1, fitted);
}

Pieces Penalties::followed_by(Index count, Index unknowns) const {
    Pieces all(unknowns, pieces.count + count);
    all.copy_from(pieces);
    return all;
}

void Penalties::keep_multipliers(const Pieces &solved) const { copy(solved.y.first(pieces.count), pieces.y); }

void Penalties::add_quadratic(ConstValues z, Rows H, Values pull) const {
    for (Index j = 0; j < P.rows(); ++j) {
        add(H[j].first(P.columns()), 1, P[j]);
        pull[j] += q[j] - dot(P[j], z);
    }
}

double Penalties::value(ConstValues z) const {
    double total = 0;
    for (Index j = 0; j < P.rows(); ++j) {
        total += z[j] * (dot(P[j], z) / 2 - q[j]);
    }
    for (Index i = 0; i < pieces.count; ++i) {
        if (pieces.high[i] - pieces.low[i] < infinity) {
            double r = pieces.target[i];
            for (Index j = 0; j < pieces.unknowns(); ++j) {
                r -= z[j] * pieces.normals[j][i];
            }
            total += r * (r > 0 ? pieces.high[i] : pieces.low[i]);
        }
    }
    return total;
}

} // namespace lpmodel
