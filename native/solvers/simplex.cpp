#include "solvers/simplex.h"

#include "core/selection.h"

#include <numbers>
#include <optional>
#include <vector>

namespace lpmodel {
namespace {

// Ties make vertices degenerate, so the pivots first run on targets that are perturbed by this many rounding errors.
// The basis that is optimal there almost always is for the targets themselves, with tied pieces keeping their side.
constexpr double perturbation = 1e5;
// A piece that an edge moves by less than this share of its length is parallel to it.
constexpr double parallel_share = 1e-11;
// The edges are computed anew between runs, once so many pivots have added their rounding to them.
constexpr Index most_stale_pivots = 100;
// A run ends after this many pivots, or about this many operations.
constexpr Index longest_run = 300;
constexpr Index operations_per_run = 200'000'000;
constexpr Index unfilled = -1;

// Arrange `order` around the first step at which the summed gains reach `need`, and return its place. This is
// quickselect with weights.
Index weighted_select(ConstValues steps, ConstValues gains, Span<Index> order, double need) {
    Index low = 0;
    Index high = order.size() - 1;
    while (low < high) {
        const double pivot = steps[order[(low + high) / 2]];
        Index left = low;
        Index right = high;
        while (true) {
            while (steps[order[left]] < pivot) {
                ++left;
            }
            while (steps[order[right]] > pivot) {
                --right;
            }
            if (left >= right) {
                break;
            }
            std::swap(order[left++], order[right--]);
        }
        double gained = 0;
        for (Index place = low; place <= right; ++place) {
            gained += gains[order[place]];
        }
        if (gained >= need) {
            high = right;
        } else {
            low = right + 1;
            need -= gained;
        }
    }
    return low;
}

// A vertex has k pieces with zero residual, one in each slot of the basis. Row j of `edges_` is the direction in which
// a_iᵀz rises by 1 for the piece in slot j, and stays put for the others. An unfilled slot j holds z_j where it is.
// Every other piece has y_i at `high` or `low`. The vertex is optimal when the basic y_i that make the pull
// Σ y_i·a_i zero lie between their own two.
class Simplex {
  public:
    Simplex(const Pieces &pieces, double noise, Values z)
        : pieces_(pieces), noise_(noise), z_(z), k_(pieces.unknowns()), basis_(k_, unfilled), is_open_ended_(k_),
          edges_(k_, k_), by_piece_(5, pieces.count), by_unknown_(4, k_), r_(by_piece_[0]), slopes_(by_piece_[1]),
          steps_(by_piece_[2]), gains_(by_piece_[3]), is_basic_(by_piece_[4]), pull_(by_unknown_[0]),
          pulls_(by_unknown_[1]), column_(by_unknown_[2]), edge_(by_unknown_[3]) {
        order_.reserve(pieces.count);
        for (Index j = 0; j < k_; ++j) {
            edges_[j][j] = 1;
        }
    }

    // Pivot until optimal, at most `most` times, and return how often. Nothing if the problem looks unbounded.
    std::optional<Index> run(double jitter, Index most) {
        settle(jitter);
        is_open_ended_.assign(k_, false);
        double last_step = infinity;
        Index done = 0;
        while (true) {
            project(edges_, pull_, pulls_);
            const auto edge = steepest_edge();
            if (!edge || done == most) {
                break;
            }
            assign(edge_, edge->sign, edges_[edge->slot]);
            const Span<Index> nearest = nearest_kinks(*edge, last_step);
            if (!nearest.empty()) {
                last_step = pivot(*edge, nearest);
                ++done;
            } else if (basis_[edge->slot] == unfilled) {
                is_open_ended_[edge->slot] = true;
            } else {
                return std::nullopt;
            }
        }
        stale_pivots_ += done;
        write_basic_multipliers();
        return done;
    }

    // Compute the edges anew by Gauss–Jordan elimination with partial pivoting. False if the basis is singular.
    bool refresh_stale_edges() {
        if (stale_pivots_ < most_stale_pivots) {
            return true;
        }
        stale_pivots_ = 0;
        Matrix columns(k_, k_);
        edges_.clear();
        for (Index j = 0; j < k_; ++j) {
            edges_[j][j] = 1;
            for (Index slot = 0; slot < k_; ++slot) {
                columns[j][slot] = basis_[slot] == unfilled ? edges_[j][slot] : pieces_.normals[j][basis_[slot]];
            }
        }
        for (Index slot = 0; slot < k_; ++slot) {
            Index best = slot;
            for (Index j = slot + 1; j < k_; ++j) {
                best = std::abs(columns[j][slot]) > std::abs(columns[best][slot]) ? j : best;
            }
            if (columns[best][slot] == 0) {
                return false;
            }
            if (best != slot) {
                std::ranges::swap_ranges(columns[slot], columns[best]);
                std::ranges::swap_ranges(edges_[slot], edges_[best]);
            }
            for (Index j = 0; j < k_; ++j) {
                pulls_[j] = columns[j][slot];
            }
            eliminate(columns, slot);
            eliminate(edges_, slot);
        }
        return true;
    }

  private:
    struct Edge {
        Index slot;
        double sign;    // of the direction in which the objective falls
        double descent; // how steeply it does
        double length;
    };

    // The row operations that turn the column `pulls_` into the unit vector of this slot.
    void eliminate(Rows rows, Index slot) {
        assign(edge_, 1 / pulls_[slot], rows[slot]);
        for (Index j = 0; j < k_; ++j) {
            add(rows[j], -pulls_[j], edge_);
        }
        assign(rows[slot], 1, edge_);
    }

    void write_residuals(double jitter) {
        combine(pieces_.normals, z_, r_);
        const double amplitude = jitter * noise_;
#pragma omp simd
        for (int i = 0; i < static_cast<int>(r_.size()); ++i) {
            const double phase = square(i + 1.0) * (std::numbers::phi - 1);
            const double fraction = phase - ((phase + rounder) - rounder); // between −½ and ½, as if at random
            r_[i] = pieces_.target[i] + amplitude * fraction - r_[i];
        }
    }

    // Put z on the vertex, and write the residuals, the multipliers, which are zero in the basis, and their pull.
    void settle(double jitter) {
        for (int round = 0; round < 2; ++round) {
            write_residuals(jitter);
            for (Index j = 0; j < k_; ++j) {
                column_[j] = basis_[j] == unfilled ? 0.0 : r_[basis_[j]];
            }
            combine(edges_, column_, edge_);
            add(z_, 1, edge_);
            if (dot(edge_, edge_) == 0) {
                break;
            }
        }
        const double tie = 4 * (noise_ + eps * std::sqrt(static_cast<double>(k_) * dot(z_, z_)));
        double total = 0;
#pragma omp simd reduction(+ : total)
        for (Index i = 0; i < r_.size(); ++i) {
            const double low = pieces_.low[i];
            const double high = pieces_.high[i];
            const double kept = pieces_.y[i] < high ? low : high;
            const double by_sign = r_[i] > 0 ? high : low;
            const double y = std::abs(r_[i]) > tie ? by_sign : kept;
            total += std::abs(y);
            pieces_.y[i] = is_basic_[i] != 0 ? 0.0 : y;
        }
        pull_noise_ = 8 * eps * std::pow(total, 0.75);
        project(pieces_.normals, pieces_.y, pull_);
    }

    // Unfilled slots go first. The lengths are those of the edges if the design has orthonormal columns.
    [[nodiscard]] std::optional<Edge> steepest_edge() const {
        std::optional<Edge> steepest;
        double best = 0;
        for (Index slot = 0; slot < k_; ++slot) {
            const Index piece = basis_[slot];
            const double above = -pulls_[slot] - (piece == unfilled ? 0.0 : pieces_.high[piece]);
            const double below = pulls_[slot] + (piece == unfilled ? 0.0 : pieces_.low[piece]);
            const double excess = greater(above, below);
            if (piece == unfilled ? is_open_ended_[slot] : !(excess > 0)) {
                continue;
            }
            const double length = std::sqrt(dot(edges_[slot], edges_[slot]));
            const double score = piece == unfilled ? 1e100 * (excess / length + pull_noise_ + 1e-100)
                                                   : (excess - 1e-13) / length - pull_noise_;
            if (score > best) {
                best = score;
                steepest = Edge{slot, above > below ? -1.0 : 1.0, excess, length};
            }
        }
        return steepest;
    }

    // Write each piece's step to its kink, and the slope that is gained there. List enough of the nearest to end the
    // descent: look about as far as the last step went, and further if need be.
    Span<Index> nearest_kinks(Edge edge, double last_step) {
        combine(pieces_.normals, edge_, slopes_);
        const double least = parallel_share * edge.length;
#pragma omp simd
        for (Index i = 0; i < r_.size(); ++i) {
            const double closing = (pieces_.y[i] == pieces_.high[i] ? slopes_[i] : -slopes_[i]) * (1 - is_basic_[i]);
            const double step = greater(r_[i] / slopes_[i], 0.0);
            const double gain = (pieces_.high[i] - pieces_.low[i]) * closing;
            steps_[i] = closing > least ? step : infinity;
            gains_[i] = closing > least ? gain : 0.0;
        }
        constexpr double far = 1e300;
        double reach = lesser(far, 2 * last_step);
        for (int attempt = 1; reach < far && gain_within(reach) <= edge.descent; ++attempt) {
            reach = attempt < 7 ? lesser(far, 6 * reach) : far;
        }
        order_.clear();
        append_where(r_.size(), [&](Index i) { return steps_[i] <= reach; }, order_);
        return {order_.data(), std::ssize(order_)};
    }

    [[nodiscard]] double gain_within(double reach) const {
        double gained = 0;
#pragma omp simd reduction(+ : gained)
        for (Index i = 0; i < r_.size(); ++i) {
            const double gain = gains_[i];
            gained += steps_[i] <= reach ? gain : 0.0;
        }
        return gained;
    }

    // Follow the edge to its lowest point, and return the step.
    double pivot(Edge edge, Span<Index> nearest) {
        const Index place = weighted_select(steps_, gains_, nearest, edge.descent);
        const Index entering = nearest[place];
        const double step = steps_[entering];
        for (const Index passed : nearest.first(place)) {
            const bool was_high = pieces_.y[passed] == pieces_.high[passed];
            set_multiplier(passed, was_high ? pieces_.low[passed] : pieces_.high[passed]);
        }
        add(r_, -step, slopes_);
        add(z_, step, edge_);
        set_multiplier(entering, 0);
        r_[entering] = 0;
        is_basic_[entering] = 1;
        if (const Index leaving = basis_[edge.slot]; leaving != unfilled) {
            set_multiplier(leaving, edge.sign < 0 ? pieces_.high[leaving] : pieces_.low[leaving]);
            is_basic_[leaving] = 0;
        }
        basis_[edge.slot] = entering;
        for (Index j = 0; j < k_; ++j) {
            column_[j] = pieces_.normals[j][entering];
        }
        project(edges_, column_, pulls_);
        eliminate(edges_, edge.slot);
        return step;
    }

    void set_multiplier(Index i, double value) {
        const double change = value - pieces_.y[i];
        pieces_.y[i] = value;
        for (Index j = 0; j < k_; ++j) {
            pull_[j] += change * pieces_.normals[j][i];
        }
    }

    // The second round mends the rounding of the edges.
    void write_basic_multipliers() {
        for (int round = 0; round < 2; ++round) {
            project(edges_, pull_, pulls_);
            for (Index slot = 0; slot < k_; ++slot) {
                if (basis_[slot] != unfilled) {
                    set_multiplier(basis_[slot], pieces_.y[basis_[slot]] - pulls_[slot]);
                }
            }
        }
    }

    const Pieces &pieces_;
    double noise_;
    double pull_noise_ = 0;
    Values z_;
    Index k_;
    Index stale_pivots_ = 0;
    std::vector<Index> basis_;
    std::vector<bool> is_open_ended_; // no piece stops the edge of this unfilled slot
    std::vector<Index> order_;
    Matrix edges_, by_piece_, by_unknown_;
    Values r_, slopes_, steps_, gains_, is_basic_;
    Values pull_, pulls_, column_, edge_; // `pulls_` holds products with the edges
};

} // namespace

bool pivot_to_optimum(const Pieces &pieces, double noise, Values z, const ShouldStop &should_stop) {
    const Index k = pieces.unknowns();
    const Index affordable = operations_per_run / greater<Index>(pieces.count * k, 1);
    const Index run_length = std::clamp<Index>(greater(affordable, k / 8), 1, longest_run);
    Simplex simplex(pieces, noise, z);
    double jitter = perturbation;
    for (Index pivots_left = 50 * k + 1000; pivots_left > 0 && !(should_stop && should_stop());) {
        const auto done = simplex.run(jitter, run_length);
        if (!done || !simplex.refresh_stale_edges()) {
            return false;
        }
        if (*done == 0 && jitter == 0) {
            return true;
        }
        pivots_left -= *done;
        jitter = *done < run_length ? 0.0 : jitter;
    }
    return false;
}

} // namespace lpmodel
