// Products with the rows of a design, factors, and hashes.
#include "bindings/binding.h"
#include "bindings/records.h"
#include "rows/banded.h"
#include "rows/chebyshev.h"
#include "rows/hashing.h"
#include "rows/sparse.h"

namespace lpmodel::bindings {
namespace {

using compensated::Precise;

void require_lines(UserMatrix A) {
    require(A.has_contiguous_rows() || A.has_contiguous_columns(), "Neither the rows nor the columns are contiguous.");
}

template <class Part>
void require_pair(Precise<Part> pair, Index rows, Index columns) {
    require_shape(pair.high, rows, columns);
    require_shape(pair.low, rows, columns);
}

void bind_dense(nb::module_ module) {
    define(module, "gram", [](UserMatrix A, ConstValues d, Rows out) {
        require_lines(A);
        require(d.empty() || d.size() == A.rows);
        require_shape(out, A.columns, A.columns);
        dense::gram(A, d, out);
    });
    define(module, "times", [](ConstRows A, ConstValues x, Values out) {
        require_shape(A, out.size(), x.size());
        dense::times(A, x, out);
    });
    define(module, "transposed_times", [](ConstRows A, ConstValues y, Values out) {
        require_shape(A, y.size(), out.size());
        dense::transposed_times(A, y, out);
    });
    define(module, "audit", [](UserMatrix A, ConstValues x_size, ConstValues y, dense::Audit out) {
        require_lines(A);
        require_size(A.rows, y, out.row_sizes);
        require_size(A.columns, x_size, out.product, out.column_sizes);
        dense::audit(A, x_size, y, out);
    });
}

template <class I>
void bind_sparse(nb::module_ &module) {
    define(module, "times", [](Csr<I> A, ConstValues x, Values out) {
        require_csr(A);
        require(A.rows() == out.size() && A.columns == x.size());
        sparse::times(A, x, out);
    });
    define(module, "transposed_times", [](Csr<I> A, ConstValues y, Values out) {
        require_csr(A);
        require(A.rows() == y.size() && A.columns == out.size());
        sparse::transposed_times(A, y, out);
    });
    define(module, "add_dense_gram", [](Csr<I> A, ConstValues d, Rows gram) {
        require_csr(A);
        require_size(A.rows(), d);
        require_shape(gram, A.columns, A.columns);
        sparse::add_dense_gram(A, d, gram);
    });
    define(module, "fill_gram", [](Csr<I> A, Csr<I> transposed, ConstValues d, Csr<I, double> gram) {
        require_csr(A, transposed, gram);
        require(transposed.rows() == A.columns && transposed.columns == A.rows() && gram.rows() >= A.columns);
        require_size(A.rows(), d);
        sparse::fill_gram(A, transposed, d, gram);
    });
    define(module, "column_counts", [](Csr<I> pattern, double most, Values counts) {
        require_csr(pattern);
        require(pattern.rows() == counts.size() && pattern.columns == counts.size());
        sparse::column_counts(pattern, most, counts);
    });
    define(module, "independent_set", [](Csr<I> pattern, Span<const Index> order, Span<bool> chosen) {
        require_csr(pattern);
        require(pattern.rows() == chosen.size() && pattern.columns == chosen.size());
        require_below(order, chosen.size());
        sparse::independent_set(pattern, order, chosen);
    });
}

void bind_compensated(nb::module_ &module) {
    define(module, "times", [](UserMatrix A, Precise<ConstRows> B, Precise<Rows> out) {
        require_pair(B, A.columns, B.high.columns);
        require_pair(out, A.rows, B.high.columns);
        compensated::times(A, B, out);
    });
    define(module, "transposed_times", [](UserMatrix A, Precise<ConstValues> y, Precise<Values> out) {
        require_size(A.rows, y.high, y.low);
        require_size(A.columns, out.high, out.low);
        compensated::transposed_times(A, y, out);
    });
    define(module, "multiply", [](ConstValues factors, Precise<ConstValues> values, Precise<Values> out) {
        require_size(factors.size(), values.high, values.low, out.high, out.low);
        compensated::multiply(factors, values, out);
    });
}

template <class I>
void bind_sparse_compensated(nb::module_ &module) {
    define(module, "sparse_times", [](Csr<I> A, Precise<ConstRows> B, Precise<Rows> out) {
        require_csr(A);
        require_pair(B, A.columns, B.high.columns);
        require_pair(out, A.rows(), B.high.columns);
        compensated::times(A, B, out);
    });
    define(module, "sparse_transposed_times", [](Csr<I> A, Precise<ConstValues> y, Precise<Values> out) {
        require_csr(A);
        require_size(A.rows(), y.high, y.low);
        require_size(A.columns, out.high, out.low);
        compensated::transposed_times(A, y, out);
    });
    define(module, "sparse_times_sparse", [](Csr<I> A, Csr<I> B, ConstValues B_low, Csr<I, double> out) {
        require_csr(A, B, out);
        require(A.columns == B.rows() && out.rows() == A.rows() && out.columns == B.columns);
        require_size(B.values.size(), B_low);
        compensated::sparse_times_sparse(A, B, B_low, out);
    });
}

template <class I>
bool factor_band(BandedLu &lu, Csr<I> M, ConstValues diagonal, ConstValues units) {
    require_csr(M);
    require(M.rows() + M.columns == lu.size());
    require_size(lu.size(), diagonal, units);
    return lu.factor(M, diagonal, units);
}

void bind_banded(const nb::module_ &module) {
    const auto create = [](BandedLu *lu, Span<const Index> places, Index width) {
        require(0 <= width && width <= BandedLu::widest, "The band is too wide.");
        require_below(places, places.size());
        new (lu) BandedLu(places, width);
    };
    const auto solve = [](const BandedLu &lu, Values rhs) {
        require_size(lu.size(), rhs);
        lu.solve(rhs);
    };
    nb::class_<BandedLu>(module, "BandedLu")
        .def("__init__", create)
        .def("factor", factor_band<std::int32_t>, WithoutGil())
        .def("factor", factor_band<std::int64_t>, WithoutGil())
        .def("solve", solve, WithoutGil());
}

void bind_chebyshev(nb::module_ module) {
    define(module, "evaluate", [](ConstValues t, ConstValues x, bool absolute, Values out) {
        require_size(t.size(), out);
        chebyshev::evaluate(t, x, absolute, out);
    });
    define(module, "moments", [](ConstValues t, ConstValues weights, bool absolute, Values out) {
        require_size(t.size(), weights);
        chebyshev::moments(t, weights, absolute, out);
    });
}

void bind_hashing(nb::module_ module) {
    define(module, "fingerprint", hashing::fingerprint<std::uint64_t>);
    define(module, "fingerprint", hashing::fingerprint<std::uint32_t>);
    define(module, "fingerprint", hashing::fingerprint<std::uint16_t>);
    define(module, "fingerprint", hashing::fingerprint<std::uint8_t>);
    using hashing::RowNumbering;
    const auto create = [](RowNumbering *numbering, Index room) {
        require(0 <= room && room <= std::numeric_limits<std::int32_t>::max(), "The room is out of range.");
        new (numbering) RowNumbering(room);
    };
    const auto add_rows = [](RowNumbering &numbering, UserMatrix A, ConstValues b, Span<Index> numbers, Rows distinct) {
        require_size(A.rows, b, numbers);
        require(A.columns > 0);
        require_shape(distinct, A.columns + 1, numbering.room());
        return numbering.add(A, b, numbers, distinct);
    };
    nb::class_<RowNumbering>(module, "RowNumbering")
        .def("__init__", create)
        .def("add", add_rows, WithoutGil())
        .def_prop_ro("count", &RowNumbering::count);
}

} // namespace

void bind_linear_algebra(nb::module_ &module) {
    bind_dense(module.def_submodule("dense"));
    nb::module_ of_sparse = module.def_submodule("sparse");
    bind_sparse<std::int32_t>(of_sparse);
    bind_sparse<std::int64_t>(of_sparse);
    nb::module_ of_compensated = module.def_submodule("compensated");
    bind_compensated(of_compensated);
    bind_sparse_compensated<std::int32_t>(of_compensated);
    bind_sparse_compensated<std::int64_t>(of_compensated);
    bind_banded(module.def_submodule("banded"));
    bind_chebyshev(module.def_submodule("chebyshev"));
    bind_hashing(module.def_submodule("hashing"));
}

} // namespace lpmodel::bindings
