#include "solvers/active_set.h"

#include "core/elementary.h"

#include <optional>
#include <utility>
#include <vector>

namespace lpmodel {
namespace {

// A column with less than this share of its length outside the span of the free ones depends on them.
constexpr double dependent_share = 1e-12;
// Residuals within this share of their terms count as zero.
constexpr double zero_residual = 16 * eps;
// The share of its terms by which a constraint that depends on others may miss them.
constexpr double missed_share = 1e-9;
// A y that starts between its bounds was free in an earlier solution, and goes first.
constexpr double priority = 1e30;
constexpr Index steps_per_variable = 20;

// A free y_i has the residual target_i − a_iᵀw = 0. The free columns are held as orthonormal rows U and a lower
// triangle R, so that the one in place i is R[i]·U.
class ActiveSet {
  public:
    ActiveSet(const Pieces &pieces, Values w, double noise)
        : pieces_(pieces), w_(w), noise_(noise), k_(pieces.unknowns()), U_(lesser(k_, pieces.count), k_),
          R_(U_.rows(), U_.rows()), column_(k_), outside_(k_), spanned_(k_), overlaps_(U_.rows()), shares_(U_.rows()),
          scores_(pieces.count), inverse_lengths_(pieces.count) {
        free_.reserve(U_.rows());
        find_column_lengths(pieces.normals, 0, inverse_lengths_);
        for (double &length : Values(inverse_lengths_)) {
            length = 1 / (length + 1e-150);
        }
        add_products(pieces.normals, pieces.y, w);
    }

    bool run() {
        bool has_drifted = false;
        for (Index step = 0; step < steps_per_variable * (k_ + pieces_.y.size()); ++step) {
            if (const auto entering = most_violated()) {
                if (!enter(*entering)) {
                    return false;
                }
                has_drifted = true;
            } else if (has_drifted) {
                refine();
                has_drifted = false;
            } else {
                return true;
            }
        }
        return false;
    }

  private:
    // How far the entering y can move, and the place of the free y that stops it, if one does.
    struct Ratio {
        double step;
        std::optional<Index> blocking;
    };

    [[nodiscard]] Index free_count() const { return static_cast<Index>(free_.size()); }
    [[nodiscard]] double bound(Index i, double direction) const {
        return direction > 0 ? pieces_.high[i] : pieces_.low[i];
    }

    // The piece whose y gains most by moving. This leaves the free residuals in `shares_`.
    std::optional<Index> most_violated() {
        const Values scores = scores_;
        const ConstValues inverse_lengths = inverse_lengths_;
        combine(pieces_.normals, w_, scores);
        clear(shares_);
        for (Index place = 0; place < free_count(); ++place) {
            const Index i = free_[place];
            shares_[place] = pieces_.target[i] - scores[i];
            scores[i] = pieces_.target[i];
        }
        const double w_noise = zero_residual * std::sqrt(dot(w_, w_));
        std::int64_t best = 0;
#pragma omp simd reduction(max : best)
        for (Index i = 0; i < scores.size(); ++i) {
            const double r = pieces_.target[i] - scores[i];
            const double room = lesser(pieces_.high[i] - pieces_.y[i], pieces_.y[i] - pieces_.low[i]);
            const double rising = pieces_.y[i] < pieces_.high[i] ? r : 0.0;
            const double falling = pieces_.y[i] > pieces_.low[i] ? -r : 0.0;
            const double gain = greater(rising, falling) - noise_ - zero_residual * std::abs(pieces_.target[i]);
            scores[i] = (gain * inverse_lengths[i] - w_noise) * (room > 0 ? priority : 1.0);
            best = greater(best, bits(scores[i]));
        }
        if (best == 0) {
            return std::nullopt;
        }
        return std::ranges::find(scores, best, bits) - scores.begin();
    }

    // Gram–Schmidt, repeated if it cancels: column = overlaps·U + outside. Returns ‖outside‖².
    double split_column(double squares) {
        const ConstRows U = U_.top(free_count());
        assign(outside_, 1, column_);
        clear(overlaps_);
        double left = 0;
        for (int round = 0; round < 2 && left <= 0.1 * squares; ++round) {
            project(U, outside_, shares_);
            combine(U, shares_, spanned_);
            add(outside_, -1, spanned_);
            add(overlaps_, 1, shares_);
            left = dot(outside_, outside_);
        }
        return left;
    }

    // Solve Rᵀx = values in place. x is gathered apart, since a single store would stall the next load of its lanes.
    void back_substitute(Values values) {
        for (Index i = free_count() - 1; i >= 0; --i) {
            spanned_[i] = values[i] / R_[i][i];
            add(values.first((i / Lanes::width + 1) * Lanes::width), -spanned_[i], R_[i]);
        }
        copy(spanned_.first(free_count()), values);
    }

    // The free y move by `shares_` per unit of the step. Shares below `least` count as zero.
    [[nodiscard]] Ratio ratio_test(double longest, double least) const {
        Ratio ratio{longest, std::nullopt};
        for (Index place = 0; place < free_count(); ++place) {
            const Index i = free_[place];
            const double room = (bound(i, shares_[place]) - pieces_.y[i]) / shares_[place];
            if (room < ratio.step && std::abs(shares_[place]) > least * inverse_lengths_[i]) {
                ratio = {greater(room, 0.0), place};
            }
        }
        return ratio;
    }

    // Move y[entering] until it is free or at a bound. False if nothing stops it.
    bool enter(Index entering) {
        const Values y = pieces_.y;
        for (Index j = 0; j < k_; ++j) {
            column_[j] = pieces_.normals[j][entering];
        }
        const double squares = dot(column_, column_);
        while (true) {
            const double residual = pieces_.target[entering] - dot(column_, w_);
            const double sign = residual > 0 ? 1.0 : -1.0;
            const double curvature = split_column(squares);
            const bool is_independent = free_count() < U_.rows() && curvature > square(dependent_share) * squares;
            assign(shares_, -sign, overlaps_);
            back_substitute(shares_);

            const double to_free = is_independent ? std::abs(residual) / curvature : infinity;
            const double to_bound = std::abs(bound(entering, sign) - y[entering]);
            // Beside a dependent column, a share that is only rounding would allow a step without end.
            const double least_share = is_independent ? 0.0 : dependent_share * std::sqrt(squares);
            const auto [step, blocking] = ratio_test(lesser(to_free, to_bound), least_share);
            if (!(step < infinity)) {
                // Constraints that meet in one point may miss it by their rounding. This one is then left as it is.
                inverse_lengths_[entering] = 0;
                return std::abs(residual) <= missed_share * std::sqrt(squares * greater(dot(w_, w_), 1.0));
            }
            y[entering] += sign * step;
            for (Index place = 0; place < free_count(); ++place) {
                y[free_[place]] += step * shares_[place];
            }
            if (is_independent) {
                add(w_, sign * step, outside_);
            }
            if (blocking) {
                y[free_[*blocking]] = bound(free_[*blocking], shares_[*blocking]);
                drop(*blocking);
                continue;
            }
            if (to_bound <= to_free) {
                y[entering] = bound(entering, sign);
            } else {
                append(entering, std::sqrt(curvature));
            }
            return true;
        }
    }

    void append(Index entering, double length_outside) {
        const Index place = free_count();
        assign(U_[place], 1 / length_outside, outside_);
        assign(R_[place], 1, overlaps_);
        R_[place][place] = length_outside;
        free_.push_back(entering);
    }

    // Take a free column out, and rotate the others back into a triangle.
    void drop(Index place) {
        free_.erase(free_.begin() + place);
        for (Index i = place; i < free_count(); ++i) {
            assign(R_[i], 1, R_[i + 1]);
        }
        for (Index i = place; i < free_count(); ++i) {
            const double length = std::sqrt(square(R_[i][i]) + square(R_[i][i + 1]));
            const double cosine = R_[i][i] / length;
            const double sine = R_[i][i + 1] / length;
            const auto rotate = [=](double &first, double &second) {
                const double rotated = cosine * first + sine * second;
                second = cosine * second - sine * first;
                first = rotated;
            };
            for (Index j = i; j < free_count(); ++j) {
                rotate(R_[j][i], R_[j][i + 1]);
            }
            R_[i][i + 1] = 0;
            const Values upper = U_[i];
            const Values lower = U_[i + 1];
#pragma omp simd
            for (Index j = 0; j < upper.size(); ++j) {
                rotate(upper[j], lower[j]);
            }
        }
    }

    // Rounding has moved the free residuals off zero. One step of iterative refinement brings them back.
    void refine() {
        for (Index place = 0; place < free_count(); ++place) {
            const double residual = std::exchange(shares_[place], 0.0);
            shares_[place] = (residual - dot(R_[place], shares_)) / R_[place][place];
        }
        combine(U_.top(free_count()), shares_, spanned_);
        add(w_, 1, spanned_);
        back_substitute(shares_);
        for (Index place = 0; place < free_count(); ++place) {
            const Index i = free_[place];
            pieces_.y[i] = clipped(pieces_.y[i] + shares_[place], pieces_.low[i], pieces_.high[i]);
        }
    }

    const Pieces &pieces_;
    Values w_;
    double noise_;
    Index k_;
    Matrix U_, R_;
    std::vector<Index> free_;
    Vector column_, outside_, spanned_; // one value for each unknown
    Vector overlaps_, shares_;          // for each free piece
    Vector scores_, inverse_lengths_;   // for each piece
};

} // namespace

bool bounded_least_squares(const Pieces &pieces, Values w, double noise) { return ActiveSet(pieces, w, noise).run(); }

bool quadratic_step(ConstRows H, ConstValues pull, const Pieces &pieces, double noise, Values step) {
    // With d = Tᵀw, the curvature in w is the identity.
    const Matrix T = inverse_root(H);
    Vector w(H.rows);
    project(T, pull, w);
    bool is_solved = dot(w, w) < infinity;
    if (is_solved && pieces.count > 0) {
        Pieces transformed(H.rows, pieces.count);
        transformed.copy_from(pieces);
        for (Index start = 0; start < pieces.y.size(); start += tile_size) {
            transform(T, pieces.normals, transformed.normals, start);
        }
        is_solved = bounded_least_squares(transformed, w, noise);
        copy(transformed.y, pieces.y);
    }
    combine(T, w, step);
    return is_solved;
}

} // namespace lpmodel
