// This file is compiled without contraction: a fused multiply-add where none is written would undo its sums.
#include "rows/compensated.h"

#include "core/elementary.h"

#include <algorithm>
#include <array>
#include <vector>

namespace lpmodel::compensated {
namespace {

using Number = Precise<double>;

Number two_sum(double a, double b) {
    const double sum = a + b;
    const double part_of_b = sum - a;
    return {sum, (a - (sum - part_of_b)) + (b - part_of_b)};
}

// high + low += a·(b_high + b_low).
inline void add_product(double &high, double &low, double a, double b_high, double b_low) {
    const double product = a * b_high;
    const Number sum = two_sum(high, product);
    const double errors = low + (sum.low + std::fma(a, b_low, std::fma(a, b_high, -product)));
    // Folding the errors in at once keeps their own rounding from growing with the length of the sum.
    const Number folded = two_sum(sum.high, errors);
    high = folded.high;
    low = folded.low;
}

void clear(Precise<Values> values) {
    std::ranges::fill(values.high, 0.0);
    std::ranges::fill(values.low, 0.0);
}

template <class Part>
auto row_of(Precise<Part> matrix, Index i) {
    return Precise<decltype(matrix.high[i])>{matrix.high[i], matrix.low[i]};
}

void add_multiple(Precise<Values> out, double a, Precise<ConstValues> b) {
#pragma omp simd
    for (Index c = 0; c < out.high.size(); ++c) {
        add_product(out.high[c], out.low[c], a, b.high[c], b.low[c]);
    }
}

// Works on rows side by side, since one row's sum is a chain that cannot be pipelined.
void times_vector(UserMatrix A, Precise<ConstRows> x, Precise<Rows> out) {
    constexpr Index run = 64;
    for (Index start = 0; start < A.rows; start += run) {
        const Index count = lesser(run, A.rows - start);
        std::array<double, run> high{};
        std::array<double, run> low{};
        std::array<double, run> column{};
        for (Index j = 0; j < A.columns; ++j) {
            const double x_high = x.high[j][0];
            const double x_low = x.low[j][0];
            for (Index i = 0; i < count; ++i) {
                column[i] = A(start + i, j);
            }
#pragma omp simd
            for (Index i = 0; i < count; ++i) {
                add_product(high[i], low[i], column[i], x_high, x_low);
            }
        }
        for (Index i = 0; i < count; ++i) {
            out.high[start + i][0] = high[i];
            out.low[start + i][0] = low[i];
        }
    }
}

} // namespace

void times(UserMatrix A, Precise<ConstRows> B, Precise<Rows> out) {
    if (B.high.columns == 1) {
        times_vector(A, B, out);
        return;
    }
    for (Index i = 0; i < A.rows; ++i) {
        clear(row_of(out, i));
        for (Index j = 0; j < A.columns; ++j) {
            if (A(i, j) != 0) {
                add_multiple(row_of(out, i), A(i, j), row_of(B, j));
            }
        }
    }
}

template <class I>
void times(Csr<I> A, Precise<ConstRows> B, Precise<Rows> out) {
    for (Index i = 0; i < A.rows(); ++i) {
        if (B.high.columns == 1) {
            Number sum{0, 0};
            for (Index entry = A.starts[i]; entry < A.starts[i + 1]; ++entry) {
                add_product(sum.high, sum.low, A.values[entry], B.high[A.indices[entry]][0],
                            B.low[A.indices[entry]][0]);
            }
            out.high[i][0] = sum.high;
            out.low[i][0] = sum.low;
            continue;
        }
        clear(row_of(out, i));
        for (Index entry = A.starts[i]; entry < A.starts[i + 1]; ++entry) {
            add_multiple(row_of(out, i), A.values[entry], row_of(B, A.indices[entry]));
        }
    }
}

void transposed_times(UserMatrix A, Precise<ConstValues> y, Precise<Values> out) {
    clear(out);
    std::vector<double> copy(A.has_contiguous_rows() ? 0 : A.columns);
    for (Index i = 0; i < A.rows && A.columns > 0; ++i) {
        for (Index j = 0; j < std::ssize(copy); ++j) {
            copy[j] = A(i, j);
        }
        const double *row = copy.empty() ? &A(i, 0) : copy.data();
        const double y_high = y.high[i];
        const double y_low = y.low[i];
#pragma omp simd
        for (Index j = 0; j < A.columns; ++j) {
            add_product(out.high[j], out.low[j], row[j], y_high, y_low);
        }
    }
}

template <class I>
void transposed_times(Csr<I> A, Precise<ConstValues> y, Precise<Values> out) {
    clear(out);
    for (Index i = 0; i < A.rows(); ++i) {
        for (Index entry = A.starts[i]; entry < A.starts[i + 1]; ++entry) {
            const Index j = A.indices[entry];
            add_product(out.high[j], out.low[j], A.values[entry], y.high[i], y.low[i]);
        }
    }
}

template <class I>
void sparse_times_sparse(Csr<I> A, Csr<I> B, ConstValues B_low, Csr<I, double> out) {
    std::vector<Number> row(B.columns);
    for (Index i = 0; i < A.rows(); ++i) {
        for (Index entry = A.starts[i]; entry < A.starts[i + 1]; ++entry) {
            const Index j = A.indices[entry];
            for (Index other = B.starts[j]; other < B.starts[j + 1]; ++other) {
                Number &sum = row[B.indices[other]];
                add_product(sum.high, sum.low, A.values[entry], B.values[other], B_low[other]);
            }
        }
        for (Index entry = out.starts[i]; entry < out.starts[i + 1]; ++entry) {
            out.values[entry] = row[out.indices[entry]].high;
            row[out.indices[entry]] = {0, 0};
        }
    }
}

void multiply(ConstValues factors, Precise<ConstValues> values, Precise<Values> out) {
    clear(out);
#pragma omp simd
    for (Index i = 0; i < factors.size(); ++i) {
        add_product(out.high[i], out.low[i], factors[i], values.high[i], values.low[i]);
    }
}

double dot_less(ConstValues a, ConstValues x, double subtracted) {
    Number sum{-subtracted, 0};
    for (Index j = 0; j < a.size(); ++j) {
        if (a[j] != 0) {
            add_product(sum.high, sum.low, a[j], x[j], 0);
        }
    }
    return sum.high;
}

template void times(Csr<std::int32_t>, Precise<ConstRows>, Precise<Rows>);
template void times(Csr<std::int64_t>, Precise<ConstRows>, Precise<Rows>);
template void transposed_times(Csr<std::int32_t>, Precise<ConstValues>, Precise<Values>);
template void transposed_times(Csr<std::int64_t>, Precise<ConstValues>, Precise<Values>);
template void sparse_times_sparse(Csr<std::int32_t>, Csr<std::int32_t>, ConstValues, Csr<std::int32_t, double>);
template void sparse_times_sparse(Csr<std::int64_t>, Csr<std::int64_t>, ConstValues, Csr<std::int64_t, double>);

} // namespace lpmodel::compensated
