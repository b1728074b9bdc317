#include "solvers/minimax.h"

#include "core/elementary.h"
#include "rows/norms.h"
#include "solvers/active_set.h"

#include <vector>

namespace lpmodel {
namespace {

// The curvature that holds a step of the size of the largest residual, beside the slope 1 of t.
constexpr double first_proximity = 1e-3;
// Each round that finds no new row cuts it by this factor.
constexpr double fading = 0.03;
constexpr double least_proximity = 1e-9;
// What the last step may leave of the multipliers' balance, whose terms add up to 1.
constexpr double settled_imbalance = 1e-13;
constexpr int most_rounds = 60;
// A round reads every row, so with many rows it is cheaper to list more of them and to need fewer rounds.
constexpr Index longest_run = 1000;

// The constraint factor·r[row] ≤ t.
struct WorstRow {
    Index row;
    double factor;
    double multiplier = 0;
};

class Minimax {
  public:
    explicit Minimax(const RowProblem &problem)
        : problem_(problem), k_(problem.k()), tilt_(Tilt::of(infinity, problem.objective.quantile)),
          run_(lesser(1 + problem.b.size() / (3 * k_ + 8), longest_run)), step_(k_ + 1) {}

    bool run() {
        double proximity = first_proximity;
        double unit = 0;
        bool is_settled = false;
        for (int round = 0; round < most_rounds; ++round) {
            const ConstValues r = problem_.residuals();
            const double fitted_size = std::sqrt(static_cast<double>(k_) * dot(problem_.z, problem_.z));
            const double tie = 16 * (problem_.objective.noise + eps * (level_ + fitted_size));
            const double worst = add_worst_rows(r, level_ + 2 * tie);
            if (worst == 0 && is_settled) {
                write_multipliers();
                return true;
            }
            if (worst == 0) {
                proximity = greater(proximity * fading, least_proximity);
            }
            unit = unit != 0 ? unit : or_one(worst);
            if (!find_step(r, proximity / unit, tie / 2)) {
                return false;
            }
            is_settled = proximity / unit * std::sqrt(dot(step_, step_)) <= settled_imbalance;
            level_ += step_[k_];
            step_[k_] = 0;
            add(problem_.z, 1, step_);
        }
        return false;
    }

  private:
    // Take the worst row of each run, if it is above the level. That spreads the choice over all the peaks of a smooth
    // residual curve. Returns the largest of their tilted residuals, or zero if there is none.
    double add_worst_rows(ConstValues r, double level) {
        double worst = 0;
        for (Index start = 0; start < r.size(); start += run_) {
            const ConstValues run = r.part(start, run_);
            const double size = largest_tilted(run, tilt_);
            if (size > level) {
                const auto tilted = [&](double value) { return std::abs(value * tilt_.on(value)); };
                const Index row = start + (std::ranges::find(run, size, tilted) - run.begin());
                working_set_.push_back({row, r[row] > 0 ? tilt_.above : -tilt_.below});
                worst = greater(worst, size);
            }
        }
        return worst;
    }

    // In z, and last in t.
    bool find_step(ConstValues r, double curvature, double noise) {
        const Penalties &penalties = problem_.objective.penalties;
        const Pieces pieces = penalties.followed_by(static_cast<Index>(working_set_.size()) + 1, k_ + 1);
        if (penalties.pieces.count > 0) {
            pieces.move_origin(problem_.z, k_);
        }
        Index place = penalties.pieces.count;
        const auto pose_below_level = [&](double size) {
            pieces.normals[k_][place] = 1;
            pieces.target[place] = size - level_;
            pieces.high[place] = infinity;
            ++place;
        };
        for (const WorstRow &worst : working_set_) {
            for (Index j = 0; j < k_; ++j) {
                pieces.normals[j][place] = worst.factor * problem_.Q[j][worst.row];
            }
            pieces.y[place] = worst.multiplier;
            pose_below_level(worst.factor * r[worst.row]);
        }
        pose_below_level(0);

        Matrix H(k_ + 1, k_ + 1);
        Vector pull(k_ + 1);
        penalties.add_quadratic(problem_.z, H, pull);
        pull[k_] = -1;
        for (Index j = 0; j <= k_; ++j) {
            H[j][j] += curvature;
        }
        if (!quadratic_step(H, pull, pieces, noise, step_)) {
            return false;
        }
        penalties.keep_multipliers(pieces);
        place = penalties.pieces.count;
        for (WorstRow &worst : working_set_) {
            worst.multiplier = pieces.y[place++];
        }
        return true;
    }

    void write_multipliers() const {
        clear(problem_.y);
        for (const WorstRow &worst : working_set_) {
            problem_.y[worst.row] += worst.multiplier * worst.factor;
        }
    }

    const RowProblem &problem_;
    Index k_;
    Tilt tilt_;
    Index run_;
    Vector step_;
    double level_ = 0;
    std::vector<WorstRow> working_set_;
};

} // namespace

bool fit_minimax(const RowProblem &problem) { return Minimax(problem).run(); }

} // namespace lpmodel
