#include "rows/sparse.h"

#include <algorithm>
#include <cstdint>
#include <vector>

namespace lpmodel::sparse {

template <class I>
void times(Csr<I> A, ConstValues x, Values out) {
    Index entry = A.starts[0];
    for (Index i = 0; i < A.rows(); ++i) {
        double total = 0;
        for (const Index end = A.starts[i + 1]; entry < end; ++entry) {
            total += A.values[entry] * x[A.indices[entry]];
        }
        out[i] = total;
    }
}

template <class I>
void transposed_times(Csr<I> A, ConstValues y, Values out) {
    std::ranges::fill(out, 0.0);
    Index entry = A.starts[0];
    for (Index i = 0; i < A.rows(); ++i) {
        const double multiplier = y[i];
        for (const Index end = A.starts[i + 1]; entry < end; ++entry) {
            out[A.indices[entry]] += A.values[entry] * multiplier;
        }
    }
}

template <class I>
void add_dense_gram(Csr<I> A, ConstValues d, Rows gram) {
    for (Index i = 0; i < A.rows(); ++i) {
        for (Index entry = A.starts[i]; entry < A.starts[i + 1]; ++entry) {
            const double weighted = d[i] * A.values[entry];
            const Values row = gram[A.indices[entry]];
            for (Index other = A.starts[i]; other <= entry; ++other) {
                row[A.indices[other]] += weighted * A.values[other];
            }
        }
    }
}

template <class I>
void fill_gram(Csr<I> A, Csr<I> transposed, ConstValues d, Csr<I, double> gram) {
    std::vector<double> row(A.columns);
    for (Index j = 0; j < A.columns; ++j) {
        for (Index entry = transposed.starts[j]; entry < transposed.starts[j + 1]; ++entry) {
            const Index i = transposed.indices[entry];
            const double weighted = d[i] * transposed.values[entry];
            for (Index other = A.starts[i]; other < A.starts[i + 1] && A.indices[other] <= j; ++other) {
                row[A.indices[other]] += weighted * A.values[other];
            }
        }
        for (Index entry = gram.starts[j]; entry < gram.starts[j + 1]; ++entry) {
            gram.values[entry] = row[gram.indices[entry]];
            row[gram.indices[entry]] = 0;
        }
    }
}

template <class I>
void column_counts(Csr<I> pattern, double most, Values counts) {
    std::vector<Index> parent(pattern.rows(), -1);
    std::vector<Index> last_row(pattern.rows(), -1); // the last that reached each column
    std::ranges::fill(counts, 0.0);
    double total = 0;
    for (Index j = 0; j < pattern.rows() && total <= most; ++j) {
        last_row[j] = j;
        for (Index entry = pattern.starts[j]; entry < pattern.starts[j + 1]; ++entry) {
            for (Index i = pattern.indices[entry]; i < j && last_row[i] != j; i = parent[i]) {
                parent[i] = parent[i] < 0 ? j : parent[i];
                last_row[i] = j;
                counts[i] += 1;
                total += 1;
            }
        }
    }
}

template <class I>
void independent_set(Csr<I> pattern, Span<const Index> order, Span<bool> chosen) {
    std::vector<bool> is_blocked(pattern.rows());
    std::ranges::fill(chosen, false);
    for (const Index j : order) {
        if (!is_blocked[j]) {
            chosen[j] = true;
            for (Index entry = pattern.starts[j]; entry < pattern.starts[j + 1]; ++entry) {
                is_blocked[pattern.indices[entry]] = true;
            }
        }
    }
}

template void times(Csr<std::int32_t>, ConstValues, Values);
template void times(Csr<std::int64_t>, ConstValues, Values);
template void transposed_times(Csr<std::int32_t>, ConstValues, Values);
template void transposed_times(Csr<std::int64_t>, ConstValues, Values);
template void add_dense_gram(Csr<std::int32_t>, ConstValues, Rows);
template void add_dense_gram(Csr<std::int64_t>, ConstValues, Rows);
template void fill_gram(Csr<std::int32_t>, Csr<std::int32_t>, ConstValues, Csr<std::int32_t, double>);
template void fill_gram(Csr<std::int64_t>, Csr<std::int64_t>, ConstValues, Csr<std::int64_t, double>);
template void column_counts(Csr<std::int32_t>, double, Values);
template void column_counts(Csr<std::int64_t>, double, Values);
template void independent_set(Csr<std::int32_t>, Span<const Index>, Span<bool>);
template void independent_set(Csr<std::int64_t>, Span<const Index>, Span<bool>);

} // namespace lpmodel::sparse
