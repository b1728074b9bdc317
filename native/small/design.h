// A small design, copied by columns, and an orthogonal basis for it.
#pragma once

#include "core/padded.h"

namespace lpmodel::small {

// Sizes in this range neither overflow nor underflow in a sum of products.
inline constexpr double least_safe = 1e-70;
inline bool is_safe(double size) { return least_safe < size && size < 1 / least_safe; }

// Q = scales·(T·A) has orthogonal rows of unit mean square. A point z in that basis is x = Tᵀz.
class Design {
  public:
    // Room for a design of this shape.
    Design(Index rows, Index columns, bool gaps);

    // Empty `row_scales` stand for ones.
    void load(UserMatrix given, ConstValues row_scales);

    Index m, n;
    bool has_gaps;          // rows of scale zero may hold anything, in A and in b, and count as zeros
    bool is_usable = false; // of full rank, well conditioned, and in the safe range
    Matrix T;
    Vector lengths, maxima; // of the scaled columns
    Rows A, Q;
    Values scales;
    Values leverages; // the lengths of the rows of Q, for a tall design

  private:
    void survey(Index start, Rows H);
    void find_basis(ConstRows H);

    Matrix memory_; // in one piece: the allocator would return several to the system, and fault them in again
};

} // namespace lpmodel::small
