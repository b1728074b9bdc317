// What all bindings share. The stubs in `lpmodel/kernels` show them as Python sees them.
#pragma once

#include "bindings/casters.h"

#include <stdexcept>

namespace lpmodel::bindings {

namespace nb = nanobind;

using WithoutGil = nb::call_guard<nb::gil_scoped_release>;

template <class Function>
void define(nb::module_ &module, const char *name, Function function) {
    module.def(name, function, WithoutGil());
}

// Python sees a ValueError.
inline void require(bool holds, const char *otherwise = "The arrays' shapes do not agree.") {
    if (!holds) {
        throw std::invalid_argument(otherwise);
    }
}

template <class... Spans>
void require_size(Index size, const Spans &...spans) {
    require(((spans.size() == size) && ...));
}

template <class Matrix>
void require_shape(const Matrix &matrix, Index rows, Index columns) {
    require(matrix.rows == rows && matrix.columns == columns);
}

// The indices themselves are trusted. A user's matrix has been checked when it came in.
template <class... Matrices>
void require_csr(const Matrices &...matrices) {
    const auto is_csr = [](const auto &A) {
        return !A.starts.empty() && A.starts[0] >= 0 &&
               A.starts[A.rows()] <= std::min(A.indices.size(), A.values.size());
    };
    require((is_csr(matrices) && ...), "The arrays do not make a CSR matrix.");
}

inline void require_below(Span<const Index> indices, Index end) {
    require(std::ranges::all_of(indices, [=](Index i) { return 0 <= i && i < end; }), "An index is out of range.");
}

void bind_losses(nb::module_ &module);
void bind_linear_algebra(nb::module_ &module);
void bind_solvers(nb::module_ &module);
void bind_small_fits(nb::module_ &module);

} // namespace lpmodel::bindings
