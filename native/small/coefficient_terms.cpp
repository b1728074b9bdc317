#include "small/coefficient_terms.h"

#include "core/elementary.h"
#include "rows/compensated.h"

namespace lpmodel::small {
namespace {

// A coefficient within this many roundings of a bound is put on it.
constexpr double roundings_to_bound = 64;

} // namespace

CoefficientTerms::CoefficientTerms(LinearLimits limits, ConstValues ridge)
    : columns_(limits.matrix.columns), matrix_(Matrix::copy_of(limits.matrix)),
      bounded_(limits.bounded.begin(), limits.bounded.end()), lower_(limits.lower.begin(), limits.lower.end()),
      upper_(limits.upper.begin(), limits.upper.end()), ridge_(ridge.begin(), ridge.end()) {
    for (Index row = 0; row < limit_count(); ++row) {
        if (lower_[row] > -infinity) {
            sides_.push_back({row, lower_[row], lower_[row] == upper_[row] ? -infinity : 0.0, infinity});
        }
        if (upper_[row] < infinity && lower_[row] < upper_[row]) {
            sides_.push_back({row, upper_[row], -infinity, 0});
        }
    }
}

double CoefficientTerms::ridge_value(ConstValues x) const {
    double total = 0;
    for (Index j = 0; j < std::ssize(ridge_); ++j) {
        total += ridge_[j] * x[j] * x[j];
    }
    return total;
}

double CoefficientTerms::row_in_basis(Index row, const Design &design, Values out) const {
    project(design.T, matrix_[row], out);
    return or_one(std::sqrt(dot(out, out)));
}

Penalties CoefficientTerms::in_basis(const Design &design, const Origin &origin, double slope) const {
    Penalties penalties;
    if (!has_ridge() && sides_.empty()) {
        return penalties;
    }
    const Index n = design.n;
    Vector row(n);
    if (has_ridge()) {
        penalties.P = Matrix(n, n);
        penalties.q = Vector(n);
        for (Index i = 0; i < n; ++i) {
            for (Index j = 0; j < n; ++j) {
                row[j] = 2 * ridge_[j] / slope * design.T[i][j];
            }
            project(design.T, row, penalties.P[i]);
            assign(penalties.P[i], origin.unit, penalties.P[i]);
            penalties.q[i] = -dot(row, origin.x);
        }
    }
    penalties.pieces = Pieces(n, std::ssize(sides_));
    const Pieces &pieces = penalties.pieces;
    for (Index i = 0; i < pieces.count; ++i) {
        const Side &side = sides_[i];
        const double length = row_in_basis(side.row, design, row);
        for (Index j = 0; j < n; ++j) {
            pieces.normals[j][i] = row[j] / length;
        }
        pieces.target[i] = (side.limit - dot(matrix_[side.row], origin.x)) / length / origin.unit;
        pieces.low[i] = side.low;
        pieces.high[i] = side.high;
    }
    return penalties;
}

Vector CoefficientTerms::multipliers(const Penalties &solved, const Design &design, double slope) const {
    Vector mu(limit_count());
    Vector row(design.n);
    for (Index i = 0; i < std::ssize(sides_); ++i) {
        const Side &side = sides_[i];
        if (const double y = clipped(solved.pieces.y[i], side.low, side.high); y != 0) {
            mu[side.row] += y * slope / row_in_basis(side.row, design, row);
        }
    }
    return mu;
}

void CoefficientTerms::put_on_bounds(Values x, ConstValues mu, const Origin &origin) const {
    for (Index row = 0; row < std::ssize(bounded_); ++row) {
        const Index j = bounded_[row];
        const double close = roundings_to_bound * eps * (std::abs(x[j]) + std::abs(origin.x[j]));
        if (mu[row] != 0) {
            x[j] = mu[row] > 0 ? lower_[row] : upper_[row];
        } else if (x[j] - lower_[row] <= close) {
            x[j] = lower_[row];
        } else if (upper_[row] - x[j] <= close) {
            x[j] = upper_[row];
        }
    }
}

Charges CoefficientTerms::charges(ConstValues x, ConstValues mu, Index columns) const {
    Charges charges{.pull = Vector(columns), .pull_size = Vector(columns)};
    for (Index j = 0; j < std::ssize(ridge_); ++j) {
        charges.pull[j] = -2 * ridge_[j] * x[j];
        charges.pull_size[j] = std::abs(charges.pull[j]);
    }
    for (Index row = 0; row < limit_count(); ++row) {
        const ConstValues normal = matrix_[row].first(columns);
        const auto beyond = [&](double limit) {
            return std::isinf(limit) ? -limit : compensated::dot_less(normal, x.first(columns), limit);
        };
        const double above_lower = beyond(lower_[row]);
        const double above_upper = beyond(upper_[row]);
        charges.breaks_limit = charges.breaks_limit || !(above_lower >= 0 && above_upper <= 0);
        if (mu[row] != 0) {
            charges.slack += std::abs(mu[row] * (mu[row] > 0 ? above_lower : above_upper));
            for (Index j = 0; j < columns; ++j) {
                charges.pull[j] += mu[row] * normal[j];
                charges.pull_size[j] += std::abs(mu[row] * normal[j]);
            }
        }
    }
    // The rounding of a sum grows with its length.
    assign(charges.pull_size, 1 + std::sqrt(static_cast<double>(sides_.size())) / 4, charges.pull_size);
    return charges;
}

} // namespace lpmodel::small
