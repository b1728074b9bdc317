"""Nonlinear fits through SolverFactory("lpmodel"): starts, scales, and the points that it will not call optimal."""

import inspect
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.doe.examples.reactor_experiment import ReactorExperiment
from scipy.optimize import minimize_scalar

import lpmodel
from lpmodel.formulation.pyomo import ipopt, lp_term
from lpmodel.formulation.pyomo.nlp import Nlp
from lpmodel.formulation.pyomo.term import term_of
from lpmodel.plugins.pyomo.local import descents
from lpmodel.plugins.pyomo.local.interior import with_interior

pytest.importorskip("cyipopt")
T = np.linspace(0.5, 6, 12)
WOBBLE = 0.02 * np.cos(7 * np.arange(12.0))
POWERS = [1, 1.5, 2, np.inf]


def curve(f, y, start, p, t=T, **keywords):
    model = pyo.ConcreteModel()
    model.b = pyo.Var(range(len(start)), initialize={j: value for j, value in enumerate(start) if value is not None})
    rows = zip(t.tolist(), y.tolist(), strict=True)
    model.fit = lp_term([value - f(at, *model.b.values()) for at, value in rows], p, **keywords)
    model.objective = pyo.Objective(expr=model.fit.loss)
    return model


def solve(model, **keywords):
    return pyo.SolverFactory("lpmodel").solve(model, **keywords)


def fitted(model, **keywords):
    results = solve(model, **keywords)
    assert pyo.check_optimal_termination(results), results.solver.message
    return [b.value for b in model.b.values()]


def saturation(t, a, k):
    return a * (1 - pyo.exp(-k * t))


def least_norm(shape, y, p, rates):
    """For a·shape(k): a proven linear fit for each k."""
    search = {"bounds": rates, "options": {"xatol": 1e-12}}
    return minimize_scalar(lambda k: lpmodel.fit(shape(k), y, p).norm, **search).fun


@pytest.mark.parametrize("p", POWERS)
@pytest.mark.parametrize(("size", "start"), [(1, [None, None]), (1e-8, [1e-7, 0.1]), (1e8, [1e9, 0.1])])
def test_no_scale_is_needed_and_a_start_at_a_saddle_is_left(p, size, start):
    y = 3 * (1 - np.exp(-0.6 * T)) + WOBBLE
    model = curve(saturation, size * y, start, p)
    fitted(model)
    least = least_norm(lambda k: 1 - np.exp(-k * T), y, p, (0.3, 1))
    assert model.fit.residual_norm() / size == pytest.approx(least, rel=1e-5)


def test_a_stated_scale_is_used_even_if_it_is_1(monkeypatch):
    def first_scale(**keywords):
        scales.clear()
        fitted(pickle.loads(pickle.dumps(curve(saturation, 1 - np.exp(-T) + WOBBLE, [1, 1], 2, **keywords).clone())))
        return scales[0]

    def descend(self, nlp, scaling, *others):
        scales.extend(scaling.scales)
        return original(self, nlp, scaling, *others)

    scales, original = [], ipopt.Ipopt.descend
    monkeypatch.setattr(ipopt.Ipopt, "descend", descend)
    assert (first_scale(scale=1.0), first_scale(scale=0.3)) == (1, 0.3)
    assert first_scale() == pytest.approx(np.std(WOBBLE), rel=0.2)
    assert repr(inspect.signature(lp_term).parameters["scale"].default) == "1.0"


@pytest.mark.parametrize("scale", [1.0, 0.3])
def test_a_term_pickled_without_the_mark_goes_by_its_scale(scale):
    term = term_of(lp_term([1.0], 2, scale=scale))
    del term._scale_was_passed
    assert term.scale_is_stated == (scale != 1)


@pytest.mark.parametrize("constrained", [False, True])
def test_gross_outliers_do_not_trap_the_fit(constrained):
    t = np.linspace(0, 10, 41)
    y = 2 * np.exp(-((t - 3) ** 2))
    y[[31, 32, 33]] += [20, 60, 20]
    model = curve(lambda t, a, mu, w: a * pyo.exp(-w * (t - mu) ** 2), y, [1, 4, 0.3], 1, t)
    model.b[2].setub(2)
    if constrained:
        model.side = pyo.Constraint(expr=model.b[0] + model.b[1] <= 100)
    assert fitted(model) == pytest.approx([2, 3, 1], rel=1e-5)


@pytest.mark.parametrize(
    ("y", "complaint", "p"),
    [(T + 0.05 * T**2, "run off towards infinity", 1.5), *((2 + 0.1 / T, "b[1]", p) for p in POWERS)],
)
def test_a_fit_with_no_finite_optimum_is_no_success(y, complaint, p):
    model = curve(saturation, y, [1, 1], p)
    model.b.setlb(0)
    results = solve(model)
    assert not pyo.check_optimal_termination(results)
    assert complaint in results.solver.message
    assert model.b.extract_values() == {0: 1, 1: 1}


def test_a_start_on_a_plateau_is_no_optimum():
    results = solve(curve(saturation, 3 * (1 - np.exp(-0.6 * T)), [1, 5000], 2))
    assert results.solver.termination_condition == "other"
    assert "no longer depends on b[1]" in results.solver.message


@pytest.mark.parametrize("p", POWERS)
def test_a_peak_that_starts_far_from_the_data_is_no_optimum(p):
    t = 400 + T
    results = solve(curve(lambda t, a, mu: a * pyo.exp(-((t - mu) ** 2)), np.exp(-((t - 403) ** 2)), [1, 200], p, t))
    assert results.solver.termination_condition == "other"
    assert "no longer depends on" in results.solver.message


@pytest.mark.parametrize("p", POWERS)
def test_redundant_parameters_are_no_flaw(p):
    y = 3 * np.exp(-0.6 * T) + WOBBLE
    model = curve(lambda t, a, b, k: a * b * pyo.exp(-k * t), y, [1, 2, 1], p)
    fitted(model)
    assert model.fit.residual_norm() == pytest.approx(least_norm(lambda k: np.exp(-k * T), y, p, (0.3, 1)), rel=1e-5)


def test_a_minimum_where_a_derivative_vanishes_is_no_flaw():
    assert fitted(curve(lambda t, a, b: a + b**2 * t, 5 - T, [1, 1], 2)) == pytest.approx([5 - T.mean(), 0], abs=1e-5)


def test_an_offset_that_is_nearly_zero_is_no_flaw():
    def f(t, c, k):
        return c + pyo.exp(-k * t)

    y = np.exp(-0.6 * T) + WOBBLE
    offset, rate = fitted(curve(f, y, [0, 1], 2))
    assert fitted(curve(f, y - offset, [1e-12, 1], 2)) == pytest.approx([0, rate], abs=1e-7)


def test_an_exact_fit_is_optimal_whatever_it_leaves_open():
    model = curve(saturation, 0 * T, [1, 1], 1.5)
    fitted(model)
    assert model.fit.residual_norm() < 1e-9


def test_a_symmetric_start_is_left():
    y = np.exp(-0.3 * T) + np.exp(-2 * T)
    found = fitted(curve(lambda t, k, m: pyo.exp(-k * t) + pyo.exp(-m * t), y, [1, 1], 2))
    assert sorted(found) == pytest.approx([0.3, 2])


def test_a_model_without_terms_leaves_its_saddle():
    model = pyo.ConcreteModel()
    model.b = pyo.Var([0, 1], initialize=0)
    model.objective = pyo.Objective(expr=model.b[0] ** 2 + (model.b[1] ** 2 - 1) ** 2)
    assert np.abs(fitted(model)) == pytest.approx([0, 1], abs=1e-6)


def narrow_well(sense):
    """The start is in a well beside a bound, from which IPOPT's barrier drives it into a wide and shallow one."""
    model = pyo.ConcreteModel()
    b = model.b = pyo.Var([0], bounds=(0, 10), initialize=0.0021)
    depth = 0.01 * (b[0] - 5) ** 2 - pyo.exp(-(((b[0] - 0.002) / 0.001) ** 2))
    model.objective = pyo.Objective(expr=sense * depth, sense=sense)
    return model


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_optimum_is_no_worse_than_the_start(sense):
    assert fitted(narrow_well(sense)) == pytest.approx([0.002], rel=1e-3)


def test_an_optimum_that_stays_worse_than_the_start_is_not_reported(monkeypatch):
    monkeypatch.setitem(descents.CAUTIOUS.options, "bound_push", 0.1)
    monkeypatch.setitem(descents.CAUTIOUS.options, "bound_frac", 0.1)
    results = solve(narrow_well(pyo.minimize))
    assert results.solver.termination_condition == "other"
    assert "worse than a feasible" in results.solver.message
    assert results.solution(0).variable["v0"]["Value"] == 0.0021


@pytest.mark.parametrize("most", [0, 1, 5, 12])
def test_all_runs_share_the_iteration_limit(most):
    results = solve(curve(saturation, 1 - np.exp(-T) + WOBBLE, [9, 0.1], 1), options={"max_iter": most})
    assert (results.solver.termination_condition, results.solver.iterations) == ("maxIterations", most)


def test_all_runs_share_the_time_limit():
    results = solve(curve(saturation, 1 - np.exp(-T) + WOBBLE, [9, 0.1], 1), timelimit=1e-9)
    assert (results.solver.termination_condition, results.solver.iterations) == ("maxTimeLimit", 0)


@pytest.mark.parametrize("p", [1, 4])
def test_a_reactor_of_differential_equations(p):
    heat = dict(zip(np.linspace(0, 1, 9).tolist(), [500, 300, 400, 300, 450, 300, 350, 300, 300], strict=True))
    data = {"CA0": 5.0, "CA_bounds": [1.0, 5.0], "CB0": 0.0, "CC0": 0.0, "t_range": [0, 1], "control_points": heat}
    data |= {"T_bounds": [300, 700], "A1": 84.79, "A2": 371.72, "E1": 7.78, "E2": 15.05}
    model = ReactorExperiment(data, 10, 3).get_labeled_model()
    for given in model.experiment_inputs:
        given.fix(heat[given.index()] if given.parent_component() is model.T else given.value)
    pyo.assert_optimal_termination(solve(model))
    noise = np.random.default_rng(0)
    model.fit = lp_term([c - c.value - 0.01 * noise.standard_t(3) for c in model.experiment_outputs], p)
    model.objective = pyo.Objective(expr=model.fit.loss)
    at_the_truth = model.fit.residual_norm()
    for theta in model.unknown_parameters:
        theta.unfix()
        theta.value *= 1.1
    pyo.assert_optimal_termination(solve(model, options={"max_iter": 200}))
    assert model.fit.residual_norm() < at_the_truth


@pytest.mark.parametrize(("order", "released"), [(2, True), (1.5, False)])
def test_a_bound_that_an_equality_repeats_is_released_if_the_model_is_defined_beyond_it(order, released):
    model = pyo.ConcreteModel()
    model.b = pyo.Var([0, 1], bounds=(0, 5), initialize=1)
    model.empty = pyo.Constraint(expr=2 * model.b[0] + 1 == 1)
    model.objective = pyo.Objective(expr=model.b[0] ** order + (model.b[1] - 2) ** 2)
    assert sorted(with_interior(Nlp(model)).bounds[0]) == [-np.inf if released else 0, 0]
    found = fitted(model)
    assert found == pytest.approx([0, 2], abs=1e-7)
    assert found[0] >= 0


@pytest.mark.parametrize("in_file", [False, True])
@pytest.mark.parametrize(("name", "value"), [("hessian_approximation", "limited-memory"), ("neg_curv_test_tol", 1e-12)])
def test_a_saddle_is_left_when_an_option_hides_the_curvature(name, value, in_file, tmp_path):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=1), pyo.Var(initialize=0)
    model.objective = pyo.Objective(expr=model.x**2 - model.y**2 + model.y**4)
    (tmp_path / "options").write_text(f"{name} {value}\n")
    options = {"option_file_name": tmp_path / "options"} if in_file else {name: value}
    pyo.assert_optimal_termination(pyo.SolverFactory("lpmodel").solve(model, options=options))
    assert pyo.value(model.objective) == pytest.approx(-0.25)
