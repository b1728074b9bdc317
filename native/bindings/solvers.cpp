// The solvers of small dense problems, for the general route. Its arrays are copied to padded ones here.
#include "bindings/binding.h"
#include "bindings/records.h"
#include "solvers/active_set.h"
#include "solvers/minimax.h"
#include "solvers/piecewise.h"
#include "solvers/sampling.h"

#include <nanobind/ndarray.h>
#include <nanobind/stl/function.h>

namespace lpmodel::bindings {

// Pieces as Python holds them, with one row of `normals` for each.
struct GivenPieces {
    UserMatrix normals;
    ConstValues target, low, high;

    [[nodiscard]] Index count() const { return normals.rows; }

    void copy_to(const Pieces &pieces, Index first) const {
        require_size(count(), target, low, high);
        require(normals.columns == pieces.unknowns());
        for (Index i = 0; i < count(); ++i) {
            for (Index j = 0; j < normals.columns; ++j) {
                pieces.normals[j][first + i] = normals(i, j);
            }
        }
        copy(target, pieces.target.part(first, count()));
        copy(low, pieces.low.part(first, count()));
        copy(high, pieces.high.part(first, count()));
    }
};

template <>
inline constexpr auto fields<GivenPieces> =
    std::tuple{&GivenPieces::normals, &GivenPieces::target, &GivenPieces::low, &GivenPieces::high};

namespace {

using SharedArray = nb::ndarray<nb::numpy, double, nb::ndim<1>>;

// For a property, which keeps its object alive.
SharedArray share(Values values) { return {values.data(), {static_cast<std::size_t>(values.size())}}; }

void create_penalties(Penalties *memory, UserMatrix P, ConstValues q, GivenPieces given) {
    const Index k = given.normals.columns;
    require_shape(P, q.size(), q.size());
    require(q.empty() || q.size() == k);
    Pieces pieces(k, given.count());
    given.copy_to(pieces, 0);
    new (memory) Penalties{Matrix::copy_of(P), Vector(q), std::move(pieces)};
}

bool solve_bounded(GivenPieces given, Values w, Values y) {
    require_shape(given.normals, y.size(), w.size());
    const Pieces pieces(w.size(), y.size());
    given.copy_to(pieces, 0);
    copy(y, pieces.y);
    Vector padded_w{ConstValues(w)};
    const bool is_solved = bounded_least_squares(pieces, padded_w, 0);
    copy(padded_w.first(w.size()), w);
    copy(pieces.y.first(y.size()), y);
    return is_solved;
}

bool solve_pieces(GivenPieces given, const Penalties &penalties, double noise, const ShouldStop &should_stop, Values z,
                  Values y) {
    require_shape(given.normals, y.size(), z.size());
    require(penalties.pieces.unknowns() == z.size());
    const Pieces pieces = penalties.followed_by(y.size(), z.size());
    given.copy_to(pieces, penalties.pieces.count);
    Vector padded_z{ConstValues(z)};
    const bool is_solved = minimise_pieces(pieces, penalties, noise, padded_z, should_stop);
    copy(padded_z.first(z.size()), z);
    copy(pieces.y.part(penalties.pieces.count, y.size()), y);
    return is_solved;
}

bool solve_minimax(UserMatrix Q, ConstValues b, double quantile, const Penalties &penalties, double noise, Values z,
                   Values y) {
    require_shape(Q, b.size(), z.size());
    require(y.size() == b.size() && penalties.pieces.unknowns() == z.size());
    const OwnedRows rows({infinity, quantile, penalties, noise}, Q.rows, Q.columns, z);
    for (Index start = 0; start < rows.Q.columns; start += tile_size) {
        load_columns(Q, start, rows.Q);
    }
    copy(b, rows.b);
    const bool is_solved = fit_minimax(rows.problem);
    copy(rows.problem.z.first(z.size()), z);
    copy(rows.problem.y.first(y.size()), y);
    return is_solved;
}

void bind_newton_method(nb::module_ &module) {
    using newton::Method;
    const auto create = [](Method *method, newton::Goal goal, const Penalties &penalties, double usual, bool is_warm) {
        new (method) Method(goal, penalties, penalties.pieces.unknowns(), usual, is_warm);
    };
    const auto decide = [](Method &method, newton::ModelSums sums, UserMatrix H, ConstValues pull) {
        require_shape(H, method.unknowns(), method.unknowns());
        require_size(method.unknowns(), pull);
        Matrix padded_H = Matrix::copy_of(H);
        Vector padded_pull(pull);
        method.decide(sums, padded_H, padded_pull);
    };
    nb::class_<Method>(module, "NewtonMethod")
        .def("__init__", create, nb::keep_alive<1, 3>())
        .def("decide", decide, WithoutGil())
        .def("revise", &Method::revise)
        .def("plan_step", &Method::plan_step)
        .def("gap", &Method::gap)
        .def_prop_ro("z", [](Method &method) { return share(method.z.first(method.unknowns())); })
        .def_prop_ro("dz", [](Method &method) { return share(method.dz.first(method.unknowns())); })
        .def_prop_ro("smoothing", [](const Method &method) { return method.plan.smoothing; })
        .def_prop_ro("gain", [](const Method &method) { return method.plan.gain; })
        .def_prop_ro("is_near", [](const Method &method) { return method.plan.is_near; })
        .def_prop_ro("multiplier_scale", [](const Method &method) { return method.plan.multiplier_scale; })
        .def_prop_rw(
            "h", [](const Method &method) { return method.plan.smoothing.h; },
            [](Method &method, double h) { method.plan.smoothing.h = h; })
        .def_prop_rw(
            "length", [](const Method &method) { return method.plan.length; },
            [](Method &method, double length) { method.plan.length = length; });
    module.attr("MOST_NEWTON_STEPS") = newton::most_steps;
}

} // namespace

void bind_solvers(nb::module_ &module) {
    nb::module_ solvers = module.def_submodule("solvers");
    nb::class_<Penalties>(solvers, "Penalties")
        .def("__init__", create_penalties)
        .def_prop_ro("multipliers", [](Penalties &own) { return share(own.pieces.y.first(own.pieces.count)); });
    bind_newton_method(solvers);
    define(solvers, "bounded_least_squares", solve_bounded);
    define(solvers, "minimise_pieces", solve_pieces);
    define(solvers, "fit_minimax", solve_minimax);
    solvers.def("aperiodic_stride", aperiodic_stride);
    solvers.def("share_within_error", share_within_error);
}

} // namespace lpmodel::bindings
