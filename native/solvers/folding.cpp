#include "solvers/folding.h"

#include "core/elementary.h"
#include "core/selection.h"

#include <vector>

namespace lpmodel::folding {
namespace {

constexpr int most_rounds = 12;
// A band's width is judged from about this many rows, in runs.
constexpr Index counted_rows = 16'384;
constexpr Index counted_run = 64;
// If a round multiplies the rows in doubt by more than this, they were too few, and the band widens.
constexpr Index most_growth = 3;
constexpr double widening = 4;
// An answer that multiplies them by less than this is a good start for the next.
constexpr double little_growth = 1.3;

// `problem.y` holds the multipliers of the folded rows, and is zero for those in doubt.
class FoldedRows {
  public:
    FoldedRows(const RowProblem &problem, ConstValues r) : problem_(problem), r_(r) {}

    [[nodiscard]] Index count() const { return static_cast<Index>(in_doubt_.size()); }

    void choose(Band band) {
        const double skew = problem_.objective.quantile_skew();
        const Values y = problem_.y;
#pragma omp simd
        for (Index i = 0; i < r_.size(); ++i) {
            const double multiplier = (r_[i] > 0 ? 1.0 : -1.0) + skew;
            y[i] = problem_.scales[i] > 0 ? multiplier : 0.0;
        }
        in_doubt_.clear();
        unfold_where([&](Index i) { return std::abs(r_[i]) < band.width * band.reach[i]; });
    }

    // The rows in doubt, and last the folded one.
    [[nodiscard]] OwnedRows gather(ConstValues start) const {
        OwnedRows part(problem_.objective, count() + 1, problem_.k(), start);
        part.gather(problem_, {in_doubt_.data(), count()});
        Vector fold(problem_.k());
        project(problem_.Q, problem_.y, fold);
        const double slope = 1 + problem_.objective.quantile_skew();
        for (Index j = 0; j < problem_.k(); ++j) {
            part.Q[j][count()] = fold[j] / slope;
        }
        part.b[count()] = (dot(problem_.y, r_) + dot(fold, problem_.z)) / slope;
        part.scales[count()] = 1;
        return part;
    }

    // Unfold the rows whose sign is wrong at z.
    void check_signs(ConstValues z) {
        Vector step(z);
        add(step, -1, problem_.z);
        const Values fitted = problem_.scratch[1];
        combine(problem_.Q, step, fitted);
        const double step_size = std::sqrt(static_cast<double>(problem_.k()) * dot(step, step));
        const double tie = 32 * (problem_.objective.noise + eps * step_size);
        const ConstValues y = problem_.y;
        unfold_where([&](Index i) { return y[i] * (r_[i] - fitted[i]) + tie * std::abs(y[i]) < 0; });
    }

    void accept(const RowProblem &solved) const {
        for (Index place = 0; place < count(); ++place) {
            problem_.y[in_doubt_[place]] = solved.y[place];
        }
        copy(solved.z, problem_.z);
    }

  private:
    template <class Test>
    void unfold_where(Test test) {
        const Index known = count();
        append_where(r_.size(), test, in_doubt_);
        for (Index place = known; place < count(); ++place) {
            problem_.y[in_doubt_[place]] = 0;
        }
    }

    const RowProblem &problem_;
    ConstValues r_;
    std::vector<Index> in_doubt_;
};

} // namespace

Index Band::count(ConstValues r) const {
    double within = 0;
#pragma omp simd reduction(+ : within)
    for (Index i = 0; i < r.size(); ++i) {
        within += std::abs(r[i]) < width * reach[i] ? 1.0 : 0.0;
    }
    return static_cast<Index>(within);
}

Band Band::holding(ConstValues r, ConstValues reach, double wanted, double guess) {
    const Index stride = 1 + r.size() / counted_rows;
    for (int round = 0; round < 8; ++round) {
        Index count = 0;
        for (Index start = 0; start < r.size(); start += counted_run * stride) {
            count += stride * Band{reach.part(start, counted_run), guess}.count(r.part(start, counted_run));
        }
        if (static_cast<double>(count) >= wanted) {
            break;
        }
        guess *= lesser(1.2 * wanted / or_one(static_cast<double>(count)), 30.0);
    }
    return {reach, guess};
}

Outcome fit(const RowProblem &problem, ConstValues r, Band band, Index most, const Solver &solve) {
    FoldedRows rows(problem, r);
    rows.choose(band);
    Vector start(problem.z);
    for (int round = 0; round < most_rounds && rows.count() <= most; ++round) {
        const Index known = rows.count();
        const OwnedRows part = rows.gather(start);
        if (!solve(part.problem)) {
            return Outcome::failed;
        }
        rows.check_signs(part.problem.z);
        if (rows.count() == known) {
            rows.accept(part.problem);
            return Outcome::solved;
        }
        const bool was_near = static_cast<double>(rows.count()) < little_growth * static_cast<double>(known);
        copy(was_near ? part.problem.z : problem.z, start);
        if (rows.count() > most_growth * known) {
            band.width *= widening;
            rows.choose(band);
        }
    }
    return Outcome::too_many_rows;
}

} // namespace lpmodel::folding
