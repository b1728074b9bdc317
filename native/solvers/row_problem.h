// A fit whose rows are in memory: minimise the loss of r = b − Q z, and the penalties.
#pragma once

#include "solvers/pieces.h"

namespace lpmodel {

struct Objective {
    double p;
    double quantile;
    const Penalties &penalties;
    double noise; // the rounding error of the residuals
    double tol = 0;

    [[nodiscard]] double quantile_skew() const { return 2 * quantile - 1; }
};

// A view. Solvers move z from its start, and write the multipliers y.
struct RowProblem {
    Objective objective;
    Index m;
    ConstRows Q; // by columns
    ConstValues b;
    ConstValues scales; // that the rows have been multiplied by; zero in the padding
    bool has_orthogonal_columns;
    Values z, y;
    Rows scratch; // three rows like b

    [[nodiscard]] Index k() const { return Q.rows; }
    [[nodiscard]] Values residuals() const {
        subtract_combination(b, Q, z, scratch[0]);
        return scratch[0];
    }
};

// The memory for a problem of other rows. It starts from a copy of z.
struct OwnedRows {
    OwnedRows(Objective objective, Index m, Index k, ConstValues z)
        : memory(k + 6, m), start(k), Q(memory.top(k)), b(memory[k]), scales(memory[k + 1]),
          problem{objective, m, Q, b, scales, false, start, memory[k + 2], Rows(memory).from(k + 3)} {
        copy(z.first(k), start);
    }

    // Copy these rows of another problem to the first places.
    void gather(const RowProblem &whole, Span<const Index> rows) const {
        const auto take = [&](ConstValues from, Values to) {
            for (Index place = 0; place < rows.size(); ++place) {
                to[place] = from[rows[place]];
            }
        };
        for (Index j = 0; j < Q.rows; ++j) {
            take(whole.Q[j], Q[j]);
        }
        take(whole.b, b);
        take(whole.scales, scales);
    }

    Matrix memory;
    Vector start;
    Rows Q;
    Values b, scales;
    RowProblem problem;
};

} // namespace lpmodel
