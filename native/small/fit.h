// A small fit from its data to its proof: the origin, the solver, the way back, the verdict.
#pragma once

#include "rows/norms.h"
#include "small/proof.h"

#include <vector>

namespace lpmodel::small {

// The figures after a step. `root` is G^(1/degree), in the terms of `proof.h`.
struct Step {
    double root, gap, length;
};

// Makes one fit after another on designs of one shape, and holds the answer to the last.
class Fitter {
  public:
    Fitter(Index rows, const CoefficientTerms &terms, double tol);

    // Whether the gap is proven. The point may still break a constraint by a little, as the verdict says.
    // If there is a `history`, it gets the Newton steps on all rows, and last the answer's own figures.
    bool fit(const Design &design, ConstValues b, Loss loss, Start start, std::vector<Step> *history = nullptr);
    // The verdict on another claim, which is copied.
    bool check(const Design &design, ConstValues b, Loss loss, Claim claim);

    [[nodiscard]] ConstValues residuals() const { return residuals_.plain; }
    // The multipliers of the user's rows.
    void write_dual(const Design &design, Values out) const;
    [[nodiscard]] KktSums kkt(Loss loss) const;
    // How far each coefficient must move to change the fit by as much as its residuals.
    void write_natural_steps(const Design &design, Loss loss, Values out) const;

    Vector x, mu;
    Verdict verdict;

  private:
    bool solve(const Design &design, Loss loss, Start start, std::vector<Step> *history);
    void load(const Design &design, ConstValues b);
    bool judge(const Design &design, Loss loss);
    [[nodiscard]] double root(Loss loss, double size, ConstValues point) const;

    const CoefficientTerms &terms_;
    double tol_;
    Matrix memory_;
    Values b_, centred_b_, y_;
    Rows scratch_;
    Residuals residuals_; // in the solvers' scratch, once they are done with it
};

} // namespace lpmodel::small
