// Products in double-double arithmetic: each number is high + low, and carries about 32 digits.
//
// After Ogita, Rump and Oishi, "Accurate sum and dot product". A result is within a few eps² of its terms' total size.
#pragma once

#include "core/arrays.h"

namespace lpmodel::compensated {

template <class Part>
struct Precise {
    Part high, low;
};

// Each overwrites `out`. The sparse ones exist for indices of 32 and of 64 bits.

// A·B. A vector is a matrix of one column.
void times(UserMatrix A, Precise<ConstRows> B, Precise<Rows> out);
template <class I>
void times(Csr<I> A, Precise<ConstRows> B, Precise<Rows> out);

// Aᵀy.
void transposed_times(UserMatrix A, Precise<ConstValues> y, Precise<Values> out);
template <class I>
void transposed_times(Csr<I> A, Precise<ConstValues> y, Precise<Values> out);

// A·(B + B_low), rounded once, where `out` has the pattern of that product, and B_low that of B.
template <class I>
void sparse_times_sparse(Csr<I> A, Csr<I> B, ConstValues B_low, Csr<I, double> out);

// Entry by entry.
void multiply(ConstValues factors, Precise<ConstValues> values, Precise<Values> out);

// aᵀx − subtracted, rounded once.
double dot_less(ConstValues a, ConstValues x, double subtracted);

} // namespace lpmodel::compensated
