"""The builders, solved by HiGHS or IPOPT and compared with closed forms and SciPy."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from pyomo.repn import generate_standard_repn
from scipy.optimize import LinearConstraint, least_squares, lsq_linear

from lpmodel import InfeasibleError, InputError
from lpmodel.formulation.pyomo import build_model, lp_block, lp_term

INF = np.inf
RNG = np.random.default_rng(0)
A = np.c_[np.ones(25), RNG.normal(size=(25, 2))]
B = A @ [1.0, 2.0, -1.0] + RNG.standard_t(3, 25)
LEAST_SQUARES = np.linalg.lstsq(A, B)[0]


def solve(model, solver="ipopt"):
    if solver == "ipopt":
        pytest.importorskip("cyipopt")
        pyo.assert_optimal_termination(pyo.SolverFactory("lpmodel").solve(model, backend="ipopt"))
    else:
        pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    return model


def values(component):
    return np.array([pyo.value(item) for item in component.values()])


def minimised(model, block, solver="ipopt"):
    model.fit = block
    model.objective = pyo.Objective(expr=model.fit.loss)
    return solve(model, solver)


@pytest.mark.parametrize(
    ("p", "solver", "centre"),
    [(1, "highs", 3), ("inf", "highs", 10.5), (1, "ipopt", 3), (2, "ipopt", 6), (INF, "ipopt", 10.5)],
)
def test_a_constant_fit_is_the_median_the_mean_or_the_midrange(p, solver, centre):
    model = solve(build_model(np.ones(5), [1, 2, 3, 4, 20], p), solver)
    assert model.fit.x[0].value == pytest.approx(centre)


@pytest.mark.parametrize("p", [1, 1.5, 3, INF])
@pytest.mark.parametrize("scale", [1.0, 0.01, 50.0])
@pytest.mark.parametrize("measure", ["loss", "norm"])
def test_every_value_is_in_the_users_units(p, scale, measure):
    weights, sigma = np.arange(25) % 3, np.linspace(0.5, 2, 25)
    model = build_model(A, B, p, weights=weights, sigma=sigma, scale=scale)
    model.objective.expr = getattr(model.fit, measure)
    fit = solve(model).fit
    r = B - A @ values(fit.x)
    norm = np.linalg.norm(np.repeat(r / sigma, weights), p)
    assert values(fit.u) - values(fit.v) == pytest.approx(r, abs=1e-8)
    assert [pyo.value(fit.norm), fit.residual_norm()] == pytest.approx([norm, norm], rel=1e-7)
    assert pyo.value(fit.loss) == pytest.approx(norm if p == INF else norm**p, rel=1e-7)
    repeated = solve(build_model(np.repeat(A / sigma[:, None], weights, 0), np.repeat(B / sigma, weights), p))
    assert norm == pytest.approx(repeated.fit.residual_norm(), rel=1e-7)


@pytest.mark.parametrize("p", [1, 1.5, INF])
def test_the_start_is_feasible_and_strictly_inside(p):
    fit = build_model(A, np.r_[0, B[1:]], p).fit
    assert min(values(fit.u).min(), values(fit.v).min()) > 0.1
    assert all(min(c.lslack(), c.uslack()) > -1e-12 for c in fit.component_data_objects(pyo.Constraint))


def test_ridge_is_in_the_loss_and_not_in_the_norm():
    ridge = np.array([0, 3.0, 7.0])
    fit = solve(build_model(A, B, 2, ridge=ridge)).fit
    x = np.linalg.solve(A.T @ A + np.diag(ridge), A.T @ B)
    assert values(fit.x) == pytest.approx(x)
    assert pyo.value(fit.norm) == pytest.approx(np.linalg.norm(B - A @ x))
    assert pyo.value(fit.loss) == pytest.approx(np.sum((B - A @ x) ** 2) + ridge @ x**2)


def test_bounds_leave_the_users_variables_as_they_were():
    expected = lsq_linear(A, B, (0, 1.5), method="bvls").x
    assert values(solve(build_model(A, B, 2, bounds=(0, 1.5))).fit.x) == pytest.approx(expected, abs=1e-7)
    model = pyo.ConcreteModel()
    model.beta = pyo.Var(range(3))
    minimised(model, lp_block(A, B, 2, x=model.beta, bounds=(0, 1.5)))
    assert values(model.beta) == pytest.approx(expected, abs=1e-7)
    assert model.beta[0].bounds == (None, None)


def test_constraints_with_a_free_row_and_an_empty_one():
    rows = LinearConstraint(sp.csr_array([[1.0, 1, 1], [1, 0, 0], [0, 0, 0]]), [1, -INF, -1], [1, INF, 1])
    system = np.block([[A.T @ A, np.ones((3, 1))], [np.ones(3), 0]])
    fit = solve(build_model(A, B, 2, constraints=rows)).fit
    assert values(fit.x) == pytest.approx(np.linalg.solve(system, np.r_[A.T @ B, 1])[:3])


@pytest.mark.parametrize("kind", [sp.coo_array, sp.csc_matrix, sp.lil_array, np.asarray])
def test_only_non_zero_entries_enter_the_model(kind):
    fit = solve(build_model(kind(np.repeat(np.eye(3, dtype=np.uint8), 2, 0)), [1, 3, 5, 7, 0, 1], 2)).fit
    assert values(fit.x) == pytest.approx([2, 6, 0.5])
    assert len(generate_standard_repn(fit.split[0].body).linear_vars) == 3


@pytest.mark.parametrize("keys", [["z", "a", "m"], [(2, "a"), (1, "b"), (1, "a")], [5, 3, 4]])
def test_columns_follow_any_index_set(keys):
    model = pyo.ConcreteModel()
    model.beta = pyo.Var(keys)
    minimised(model, lp_block(A, B, 2, x=model.beta))
    assert [model.beta[key].value for key in keys] == pytest.approx(LEAST_SQUARES)


def test_a_data_frame_is_matched_by_label():
    model = pyo.ConcreteModel()
    model.beta = pyo.Var(["c", "a", "b"])
    minimised(model, lp_block(pd.DataFrame(A, columns=list("abc")), pd.Series(B), 2, x=model.beta))
    assert [model.beta[key].value for key in "abc"] == pytest.approx(LEAST_SQUARES)


def test_coefficients_may_be_expressions_and_numbers():
    model = pyo.ConcreteModel()
    model.a, model.c = pyo.Var(), pyo.Var(initialize=1)
    minimised(model, lp_block(A, B, 2, x=[model.a + 1, pyo.exp(model.c), LEAST_SQUARES[2]]))
    assert [model.a.value + 1, np.exp(model.c.value)] == pytest.approx(LEAST_SQUARES[:2])


def test_mutable_params_stay_mutable():
    model = pyo.ConcreteModel()
    model.i, model.j = pyo.RangeSet(25), pyo.Set(initialize=list("abc"))
    model.A = pyo.Param(model.i, model.j, mutable=True, initialize=1.0)
    model.b, model.w = (pyo.Param(model.i, mutable=True, initialize=1.0) for _ in range(2))
    model.ridge = pyo.Param(mutable=True, initialize=0.0)
    minimised(model, lp_block(model.A, model.b, 2, weights=model.w, ridge=model.ridge))
    w = np.arange(25.0) % 4
    for i in model.i:
        model.b[i], model.w[i] = B[i - 1], w[i - 1]
        for j, key in enumerate(model.j):
            model.A[i, key] = A[i - 1, j]
    model.ridge = 2.0
    expected = np.linalg.solve(A.T * w @ A + 2 * np.eye(3), A.T * w @ B)
    assert [solve(model).fit.x[key].value for key in "abc"] == pytest.approx(expected)
    assert list(model.fit.u) == list(model.i)


@pytest.mark.parametrize("solver", ["highs", "ipopt"])
def test_a_mutable_weight_of_zero_drops_a_row_at_infinity(solver):
    model = pyo.ConcreteModel()
    model.w, model.last = pyo.Param(mutable=True, initialize=5), pyo.Param(mutable=True, initialize=20)
    minimised(model, lp_block([[1], [1], [1]], [0, 4, model.last], INF, weights=[1, 1, model.w]), solver)
    assert model.fit.x[0].value == pytest.approx(10)
    model.w = 0
    assert solve(model, solver).fit.x[0].value == pytest.approx(2)


@pytest.mark.parametrize("copy", [lambda model: model.clone(), lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_is_independent(copy):
    original = build_model(A, B, 2)
    twin = solve(copy(original))
    assert twin.fit.residual_norm() == pytest.approx(np.linalg.norm(B - A @ LEAST_SQUARES))
    assert original.fit.residual_norm() == pytest.approx(np.linalg.norm(B))


def test_indexed_and_nested_blocks():
    groups = {"low": [1, 2, 9], "high": [10, 30, 31]}
    model = pyo.ConcreteModel()
    model.outer = pyo.Block()
    model.outer.fits = pyo.Block(list(groups), rule=lambda _, name: lp_block(np.ones(3), groups[name], 1))
    model.objective = pyo.Objective(expr=sum(fit.loss for fit in model.outer.fits.values()))
    fits = solve(model.clone(), "highs").outer.fits
    assert [fit.x[0].value for fit in fits.values()] == pytest.approx([2, 30])
    assert [fit.residual_norm() for fit in fits.values()] == pytest.approx([8, 21])


def test_an_abstract_model_builds_the_block_in_a_rule():
    model = pyo.AbstractModel()
    model.rows = pyo.Set()
    model.y, model.centre = pyo.Param(model.rows), pyo.Var()
    with pytest.raises(InputError, match="inside a Block's rule"):
        lp_block([1], model.y, 2)
    model.fit = pyo.Block(rule=lambda b: lp_term({i: y - b.model().centre for i, y in b.model().y.items()}, 2))
    model.objective = pyo.Objective(rule=lambda m: m.fit.loss)
    instance = model.create_instance({None: {"rows": {None: ["a", "b"]}, "y": {"a": 1, "b": 5}}})
    assert solve(instance).centre.value == pytest.approx(3)


def gain_on_a_ball(p, radius, scale, measure="norm"):
    """A model whose optimum is 1, by Hölder's inequality."""
    c = np.array([1.0, -2.0, 3.0])
    c /= radius * np.linalg.norm(c, INF if p == 1 else 1 if p == INF else p / (p - 1))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3))
    model.size = lp_term(model.x, p, scale=scale)
    model.ball = pyo.Constraint(expr=getattr(model.size, measure) <= radius ** (p if measure == "loss" else 1))
    model.gain = pyo.Objective(expr=sum(c[j] * model.x[j] for j in range(3)), sense=pyo.maximize)
    return model


@pytest.mark.parametrize("p", [1, 1.5, 4, INF])
@pytest.mark.parametrize(("radius", "scale"), [(2.0, 1.0), (1e-5, 1e-5), (1e6, 1e6)])
def test_a_norm_in_a_constraint_gives_the_dual_norm(p, radius, scale):
    assert pyo.value(solve(gain_on_a_ball(p, radius, scale)).gain) == pytest.approx(1)


@pytest.mark.parametrize(("radius", "scale"), [(1e6, 1e6), (1e-5, 1e-5), (1e-5, 1.0)])
def test_a_limit_on_a_loss_holds_however_large_or_small(radius, scale):
    assert pyo.value(solve(gain_on_a_ball(4, radius, scale, "loss")).gain) == pytest.approx(1)


def test_a_slack_norm_is_only_an_upper_bound():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2))
    model.size = lp_term(model.x, 2)
    model.ball = pyo.Constraint(expr=model.size.norm <= 100)
    model.objective = pyo.Objective(expr=(model.x[0] - 3) ** 2 + (model.x[1] - 4) ** 2)
    assert solve(model).size.residual_norm() == pytest.approx(5)
    assert pyo.value(model.size.norm) > 6


def test_two_terms_give_the_soft_threshold():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3))
    model.misfit, model.penalty = lp_block(np.eye(3), [3, -0.2, -5], 2, x=model.x), lp_term(model.x, 1)
    model.objective = pyo.Objective(expr=model.misfit.loss + 2 * model.penalty.norm)
    assert values(solve(model).x) == pytest.approx([2, 0, -4], abs=1e-7)


def decay(y, t, p, measure):
    model = pyo.ConcreteModel()
    model.a, model.k = pyo.Var(initialize=1), pyo.Var(bounds=(0, None), initialize=1)
    model.fit = lp_term((y_i - model.a * pyo.exp(-model.k * t_i) for t_i, y_i in zip(t, y, strict=True)), p)
    model.objective = pyo.Objective(expr=getattr(model.fit, measure))
    return [solve(model).a.value, model.k.value]


@pytest.mark.parametrize("measure", ["loss", "norm"])
def test_nonlinear_residuals(measure):
    t = np.linspace(0, 4, 25)
    y = 3 * np.exp(-0.7 * t)
    for p in (1, 1.5, 2, 3, INF):
        assert decay(y, t, p, measure) == pytest.approx([3, 0.7], rel=1e-7)
    y = y + 0.01 * B
    expected = least_squares(lambda q: y - q[0] * np.exp(-q[1] * t), [1, 1], xtol=1e-14, ftol=1e-14).x
    assert decay(y, t, 2, measure) == pytest.approx(expected)


def test_residuals_may_be_undefined_at_the_start():
    model = pyo.ConcreteModel()
    model.unset, model.zero = pyo.Var(), pyo.Var(initialize=0)
    block = lp_term([model.unset, 1 / model.zero, pyo.log(model.zero), (model.zero - 1) ** 0.5], 2)
    assert values(block.u) == pytest.approx([0.15] * 4)


@pytest.mark.parametrize(("p", "best"), [(1, 2), (INF, 5)])
def test_highs_takes_integer_coefficients(p, best):
    model = pyo.ConcreteModel()
    model.n = pyo.Var(domain=pyo.Integers)
    minimised(model, lp_block(np.ones(3), [0.1, 2.2, 9.7], p, x=model.n), "highs")
    assert round(model.n.value) == best


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"p": 0.5}, "at least 1"),
        ({"scale": 0}, "scale must be a positive"),
        ({"scale": INF}, "scale must be finite"),
        ({"b": B[1:]}, "one value per row"),
        ({"b": {"only": 1.0}}, "b has 1 entries"),
        ({"A": A * [1, np.nan, 1]}, "A has NaN"),
        ({"A": [[1, 2], [3]]}, "rectangular"),
        ({"A": {(0, "a"): 1, (1, "b"): 2}, "b": [1, 2]}, r"no value for the index \(0, 'b'\)"),
        ({"x": [1, 2]}, "x has 2 entries"),
        ({"weights": -np.ones(25)}, "negative"),
        ({"weights": 0}, "all zero"),
        ({"sigma": 0}, "sigma must be positive"),
        ({"ridge": -1}, "ridge"),
        ({"A": np.broadcast_to(1.0, (10**7, 20))}, "10,000,000 rows, and the limit is 2,000,000. lpmodel.fit"),
        ({"A": np.broadcast_to(True, (10**5, 500))}, "50,000,000 non-zero entries"),
    ],
)
def test_bad_arguments_are_named(change, complaint):
    with pytest.raises(InputError, match=complaint):
        lp_block(**{"A": A, "b": B, "p": 2} | change)


def test_bad_pyomo_arguments_are_named():
    model = pyo.ConcreteModel()
    model.x, model.unset = pyo.Var(), pyo.Param(mutable=True)
    for residuals, complaint in [
        ([], "empty"),
        ([model.x == 1], "real numbers"),
        ([model.x, np.nan], "NaN"),
        (range(10**7), "the limit is"),
    ]:
        with pytest.raises(InputError, match=complaint):
            lp_term(residuals, 2)
    with pytest.raises(InputError, match="no variables"):
        lp_block([1, 1], [model.x, 1], 2)
    with pytest.raises(InputError, match="no value yet"):
        lp_block([1, 1], [model.unset, 1], 2)
    with pytest.raises(InfeasibleError):
        lp_block(A, B, 2, bounds=(1, 0))


@pytest.mark.parametrize("p", [1, 1.5, 3, INF])
@pytest.mark.parametrize("quantile", [0, 0.3, 1])
def test_a_quantile_tilts_the_norm(p, quantile):
    tilt = np.where(B > 1, 2 * quantile, 2 - 2 * quantile)
    expected = np.linalg.norm(tilt ** (1 if p == INF else 1 / p) * (B - 1), p)
    model = pyo.ConcreteModel()
    model.fit = lp_block(np.ones(25), B, p, quantile=quantile, bounds=(1, 1))
    model.objective = pyo.Objective(expr=model.fit.loss)
    assert pyo.value(solve(model).fit.norm) == pytest.approx(expected, rel=1e-7)
    assert model.fit.residual_norm() == pytest.approx(expected)


def test_a_whole_model_needs_both_sides():
    assert solve(build_model(np.ones(25), B, 1, quantile=0.7), "highs").fit.x[0].value == pytest.approx(np.sort(B)[17])
    with pytest.raises(InputError, match="strictly between"):
        build_model(A, B, 1, quantile=0)
    with pytest.raises(InputError, match="quantile"):
        lp_term([1.0], 1, quantile=2)


def test_a_component_indexed_by_two_ranges_keeps_their_order():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), range(2), initialize=lambda m, i, j: 2 * i + j)
    model.fit = lp_term(model.x, 1, weights=[1, 10, 100, 1000])
    assert model.fit.residual_norm() == pytest.approx(3210)
