// Products with rows in CSR form, and two passes over a symmetric pattern. SciPy's indices have 32 or 64 bits.
#pragma once

#include "core/arrays.h"

namespace lpmodel::sparse {

// out = A·x.
template <class I>
void times(Csr<I> A, ConstValues x, Values out);

// out = Aᵀy.
template <class I>
void transposed_times(Csr<I> A, ConstValues y, Values out);

// Add the lower triangle of AᵀDA to a dense matrix. Each row's columns must be sorted.
template <class I>
void add_dense_gram(Csr<I> A, ConstValues d, Rows gram);

// Overwrite the values in the leading rows of `gram`, which have the pattern of the lower triangle of AᵀDA.
// Each row's columns must be sorted.
template <class I>
void fill_gram(Csr<I> A, Csr<I> transposed, ConstValues d, Csr<I, double> gram);

// The entries below the diagonal in each column of the Cholesky factor of a symmetric pattern.
// It walks the elimination tree, and gives up once it has counted more than `most` in all.
template <class I>
void column_counts(Csr<I> pattern, double most, Values counts);

// Mark nodes of a symmetric pattern of which no two are linked, taken greedily from `order`.
template <class I>
void independent_set(Csr<I> pattern, Span<const Index> order, Span<bool> chosen);

} // namespace lpmodel::sparse
