"""SolverFactory("lpmodel") on models that go to IPOPT."""

import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

from lpmodel import BackendUnavailableError, InputError, dependencies
from lpmodel.formulation.pyomo import build_model, lp_term

pytest.importorskip("cyipopt")
Ending = pyo.TerminationCondition


def solve(model, **keywords):
    return pyo.SolverFactory("lpmodel").solve(model, **keywords)


def hs071(sense=pyo.minimize):
    """Problem 71 of Hock and Schittkowski, "Test Examples for Nonlinear Programming Codes"."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    model.least, model.radius = pyo.Param(initialize=25, mutable=True), pyo.Param(initialize=40, mutable=True)
    model.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= model.least)
    model.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == model.radius)
    model.cost = pyo.Objective(expr=sense * (x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]), sense=sense)
    for name in ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def point(model):
    return [x.value for x in model.x.values()]


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_published_optimum_in_silence(sense, capfd):
    model = hs071(sense)
    with pyo.SolverFactory("lpmodel") as solver:
        assert solver.available()
        results = solver.solve(model, options={"print_level": 5})
    assert pyo.check_optimal_termination(results)
    assert results.solver.backend == "ipopt"
    assert point(model) == pytest.approx([1, 4.7429994, 3.8211503, 1.3794082], abs=1e-6)
    bound = results.problem.upper_bound if sense == pyo.minimize else results.problem.lower_bound
    assert bound == pytest.approx(sense * 17.0140173)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("scaled", [False, True])
def test_duals_are_derivatives_of_the_objective(sense, scaled):
    def optimum(change):
        model = hs071(sense)
        model.x[1].setub(4.5)
        if scaled:
            model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
            model.scaling_factor.update([(model.x, 10.0), (model.sphere, 0.1), (model.cost, 3.0)])
        change(model)
        solve(model, options={"tol": 1e-11})
        return model

    model, h = optimum(lambda m: None), 1e-5
    for reported, change in [
        (model.dual[model.product], lambda m: m.least.set_value(25 + h)),
        (model.dual[model.sphere], lambda m: m.radius.set_value(40 + h)),
        (model.ipopt_zL_out[model.x[0]], lambda m: m.x[0].setlb(1 + h)),
        (model.ipopt_zU_out[model.x[1]], lambda m: m.x[1].setub(4.5 + h)),
        (model.rc[model.x[1]], lambda m: m.x[1].setub(4.5 + h)),
    ]:
        assert abs(reported) > 1e-3
        assert reported == pytest.approx((pyo.value(optimum(change).cost) - pyo.value(model.cost)) / h, rel=1e-3)


def test_tee_prints_the_log(capsys):
    solve(hs071(), tee=True)
    assert "EXIT: Optimal Solution Found" in capsys.readouterr().out


def test_loading_can_wait():
    model, loaded = hs071(), hs071()
    results = solve(model, load_solutions=False)
    assert point(model) == [1, 5, 5, 1]
    model.solutions.load_from(results)
    solve(loaded)
    assert point(model) == point(loaded)
    assert model.dual[model.sphere] == loaded.dual[loaded.sphere]
    assert model.ipopt_zL_out[model.x[0]] == loaded.ipopt_zL_out[loaded.x[0]]


def fix_all(model):
    model.x.fix()
    model.free = pyo.Var()
    model.other = pyo.Constraint(expr=model.free**2 == 1)


@pytest.mark.parametrize(
    ("change", "keywords", "ending"),
    [
        (lambda m: None, {"options": {"max_iter": 1}}, Ending.maxIterations),
        (lambda m: None, {"timelimit": 1e-9}, Ending.maxTimeLimit),
        (lambda m: None, {"options": {"max_wall_time": 1e-9}}, Ending.maxTimeLimit),
        (lambda m: m.radius.set_value(1), {}, Ending.infeasible),
        (lambda m: m.x[1].setlb(6), {}, Ending.infeasible),
        (lambda m: m.product.set_value((m.least, m.x[0], 2)), {}, Ending.infeasible),
        (fix_all, {}, Ending.infeasible),
        (lambda m: m.cost.set_value(pyo.log(-m.x[0])), {}, Ending.internalSolverError),
    ],
)
def test_a_failure_loads_nothing(change, keywords, ending):
    model = hs071()
    change(model)
    results = solve(model, **keywords)
    assert results.solver.termination_condition == ending
    assert results.solver.status != pyo.SolverStatus.ok
    assert point(model) == [1, 5, 5, 1]
    assert not model.dual


def test_an_unbounded_model():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(1, None))
    model.gain = pyo.Objective(expr=model.x**2, sense=pyo.maximize)
    assert solve(model).solver.termination_condition == Ending.unbounded
    assert model.x.value is None


def test_equations_without_an_objective():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=1)
    model.root = pyo.Constraint(expr=model.x**2 == 2)
    pyo.assert_optimal_termination(solve(model))
    assert model.x.value == pytest.approx(2**0.5)


def test_named_expressions_and_a_step_outside_the_domain():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=10)
    model.logarithm = pyo.Expression(expr=pyo.log(model.x))
    model.cost = pyo.Objective(expr=model.x - 2 * model.logarithm)
    pyo.assert_optimal_termination(solve(model))
    assert model.x.value == pytest.approx(2)


@pytest.mark.parametrize("limit", [2, 2.0, "2", np.int32(2)])
def test_options_may_have_any_fitting_type(limit):
    solver = pyo.SolverFactory("lpmodel", options={"tol": 1, "mu_strategy": "adaptive"})
    solver.options["max_iter"], solver.options.tol = limit, "1e-9"
    options = {"max_cpu_time": 100, "honor_original_bounds": True}
    assert solver.solve(hs071(), options=options).solver.iterations == 2
    assert "max_cpu_time" not in solver.options


@pytest.mark.parametrize("options", [{"tolerance": 1}, {"tol": -1}, {"max_iter": 1.5}, {"mu_strategy": None}])
def test_a_bad_option_is_named(options, capfd):
    with pytest.raises(InputError, match=next(iter(options))):
        solve(hs071(), options=options)
    assert capfd.readouterr() == ("", "")


def test_an_options_file_in_the_working_folder_is_read_only_on_request(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("mu_init 1e6\n")
    assert (
        solve(hs071()).solver.iterations < solve(hs071(), options={"option_file_name": "ipopt.opt"}).solver.iterations
    )


def test_integers_are_refused_unless_fixed():
    model = hs071()
    model.x[0].domain = pyo.Integers
    with pytest.raises(InputError, match=r"x\[0\] is an integer variable.*highs"):
        solve(model)
    model.x[0].fix(1)
    assert pyo.check_optimal_termination(solve(model))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda m: m.add_component("second", pyo.Objective(expr=m.x[0])), "more than one active objective"),
        (lambda m: m.add_component("choice", pyo.SOSConstraint(var=m.x, sos=1)), "special ordered set"),
    ],
)
def test_what_ipopt_would_misread_is_refused(change, complaint):
    model = hs071()
    change(model)
    with pytest.raises(InputError, match=complaint):
        solve(model)


def test_other_mistakes_are_named():
    for model, keywords, complaint in [
        (pyo.AbstractModel(), {}, "create_instance"),
        ("model.nl", {}, "Pyomo model"),
        (pyo.ConcreteModel(), {}, "no free variable"),
        (hs071(), {"backend": "gurobi"}, "must be one of"),
    ]:
        with pytest.raises(InputError, match=complaint):
            solve(model, **keywords)


def test_a_missing_ipopt_gives_the_install_command(monkeypatch):
    monkeypatch.setattr(dependencies, "installed", lambda package: package != "cyipopt")
    with pytest.raises(BackendUnavailableError, match=r"lpmodel\[ipopt\]"):
        solve(hs071())


@pytest.mark.parametrize("p", [1, 1.5, 3, np.inf])
@pytest.mark.parametrize(("factor", "offset"), [(1e-10, 0), (1e10, 0), (1e30, 0), (1, 1e6)])
def test_residuals_far_from_their_scale_still_reach_the_optimum(p, factor, offset):
    rng = np.random.default_rng(1)
    A, y = np.c_[np.ones(20), rng.normal(size=(20, 2))], rng.normal(size=20)
    # A point is optimal if A is orthogonal to the norm's gradient there, which y is made to be.
    y = np.sign(y) if p == 1 else y
    A -= np.outer(y, y @ A) / (y @ y)
    r = y * rng.uniform(0.5, 2, 20) if p == 1 else np.sign(y) * np.abs(y) ** (1 / (p - 1))
    model = build_model(A, factor * (r + A @ [1 + offset, 2, 3]), p)
    pyo.assert_optimal_termination(solve(model, backend="ipopt"))
    assert model.fit.residual_norm() / factor == pytest.approx(np.linalg.norm(r, p), rel=1e-7)


def test_threads_do_not_disturb_each_other():
    models = [build_model(np.ones(40), np.arange(40.0) + shift, 3) for shift in range(8)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda model: solve(model, backend="ipopt", options={"max_iter": 200}), models))
    assert [model.fit.x[0].value for model in models] == pytest.approx(19.5 + np.arange(8))


@pytest.mark.parametrize("kept", [True, False], ids=["kept", "collected"])
@pytest.mark.parametrize("place", ["objective", "constraint"])
def test_a_block_that_was_never_assigned_is_refused(place, kept):
    model = build_model(np.ones(3), [1, 2, 9], 1)
    loose = lp_term([model.fit.x[0] - 5], 1)
    if place == "objective":
        model.objective.expr = loose.loss
    else:
        model.near = pyo.Constraint(expr=loose.norm <= 1)
    if not kept:
        del loose
        gc.collect()
    with pytest.raises(InputError, match="Assign it first"):
        solve(model)
    if kept:
        model.loose = loose
        solve(model)
        assert model.fit.x[0].value == pytest.approx(5 if place == "objective" else 4)


def test_without_ipopt_the_error_says_why_it_was_needed(monkeypatch):
    model = build_model(np.ones(3), [1, 2, 9], 1)
    model.round = pyo.Constraint(expr=model.fit.x[0] ** 2 <= 1)
    monkeypatch.setattr(dependencies, "installed", lambda package: False)
    with pytest.raises(BackendUnavailableError, match=r"lpmodel\[ipopt\].*round is not linear"):
        solve(model)


def test_the_residual_norm_before_a_solve():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.fit = lp_term([model.x - 1], 1)
    with pytest.raises(InputError, match="solve the model first"):
        model.fit.residual_norm()
