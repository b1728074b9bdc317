"""Models that SolverFactory("lpmodel") hands to lpmodel's own solver, checked against IPOPT on the same model."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lpmodel import InputError, dependencies
from lpmodel.formulation.pyomo import build_model, lp_block, lp_term

INF = np.inf
Ending = pyo.TerminationCondition


def solve(model, **keywords):
    return pyo.SolverFactory("lpmodel").solve(model, **keywords)


def regression(p=1.5, seed=0, **keywords):
    rng = np.random.default_rng(seed)
    A = np.c_[np.ones(20), rng.normal(size=(20, 3))]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4))
    model.b = pyo.Param(range(20), mutable=True, initialize=dict(enumerate(A @ [1, 2, -1, 3] + rng.normal(size=20))))
    model.most = pyo.Param(mutable=True, initialize=4.0)
    model.fit = lp_block(A, model.b, p, x=model.x, **keywords)
    model.budget = pyo.Constraint(expr=model.x[1] + model.x[3] <= model.most)
    model.objective = pyo.Objective(expr=model.fit.loss)
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def agrees_with_ipopt(model, recognised):
    """Solve both ways, and return the copy that IPOPT solved."""
    pytest.importorskip("cyipopt")
    reference = model.clone()
    results = solve(model)
    pyo.assert_optimal_termination(results)
    pyo.assert_optimal_termination(solve(reference, backend="ipopt"))
    assert (results.solver.backend != "ipopt") == recognised, results.solver.message
    best = pyo.value(reference.objective)
    reported = results.problem.upper_bound if model.objective.is_minimizing() else results.problem.lower_bound
    assert [pyo.value(model.objective), reported] == pytest.approx([best, best], rel=1e-7)
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        assert constraint.slack() > -1e-7 * max(1, abs(best)), constraint.name
    return reference


def listed(model, suffix, kind):
    return [model.component(suffix)[item] for item in model.component_data_objects(kind, active=True)]


@pytest.mark.parametrize("p", [1, 1.5, 2, 4, INF])
@pytest.mark.parametrize(("measure", "multiple"), [("loss", 1), ("norm", 3), ("loss", -0.5), ("norm", -2)])
def test_values_and_duals_are_ipopts(p, measure, multiple):
    model = regression(p, weights=np.linspace(1, 3, 20), sigma=np.linspace(2, 1, 20), ridge=[0, 0.3, 0.1, 0.2], scale=2)
    model.x[0].setub(0.2)
    model.x[2].setlb(-0.5)
    model.tie = pyo.Constraint(expr=2 * model.x[1] == model.x[3] + 1)
    model.band = pyo.Constraint(expr=(-5, model.x[0] - model.x[3], 5))
    model.objective.expr = multiple * getattr(model.fit, measure) + 7
    model.objective.sense = np.sign(multiple)
    reference = agrees_with_ipopt(model, recognised=True)
    assert [x.value for x in model.x.values()] == pytest.approx([x.value for x in reference.x.values()], abs=1e-3)
    assert pyo.value(model.fit.norm) == pytest.approx(model.fit.residual_norm())
    for suffix, kind in [("dual", pyo.Constraint), ("ipopt_zL_out", pyo.Var), ("ipopt_zU_out", pyo.Var)]:
        size = np.abs(listed(reference, "dual", pyo.Constraint)).max()
        assert listed(model, suffix, kind) == pytest.approx(listed(reference, suffix, kind), abs=1e-3 * size)


def add(model, expression):
    model.extra = pyo.Constraint(expr=expression)


def change_params(model):
    solve(model)
    model.b[3], model.most = 30.0, 1.0


def add_an_unknown(model):
    model.spare = pyo.Var(bounds=(0, 1))
    add(model, model.x[0] + model.spare == 3)


def add_a_linear_block(model):
    model.size = lp_term(model.x, 1)
    add(model, model.size.norm <= 3)


def add_an_inactive_block(model):
    model.size = lp_term(model.x, 3)
    model.size.deactivate()


def add_an_inactive_curve(model):
    add(model, model.x[0] ** 2 <= 0.1)
    model.extra.deactivate()


def make_linear_by_fixing(model):
    add(model, model.x[0] * model.x[1] <= 0.1)
    model.x[0].fix(0.5)


def name_the_objective(model):
    model.named = pyo.Expression(expr=model.fit.loss / model.most)
    model.objective.expr = model.named + model.fit.loss


STILL_RECOGNISED = {
    "fixed coefficient": lambda m: m.x[1].fix(0.25),
    "domain": lambda m: setattr(m.x[2], "domain", pyo.NonNegativeReals),
    "deactivated constraint": lambda m: m.budget.deactivate(),
    "constant constraint": lambda m: (m.x[1].fix(1), m.x[3].fix(1)),
    "rewritten residual": lambda m: m.fit.split[0].set_value(m.fit.u[0] - m.fit.v[0] == 9 - m.x[0]),
    "changed params": change_params,
    "unknown outside the residuals": add_an_unknown,
    "linear block in a constraint": add_a_linear_block,
    "inactive block": add_an_inactive_block,
    "inactive nonlinear constraint": add_an_inactive_curve,
    "linear once fixed": make_linear_by_fixing,
    "named objective": name_the_objective,
    "constraint on the norm": lambda m: add(m, m.fit.norm <= 1000),
    "loss and norm": lambda m: m.objective.set_value(m.fit.loss + m.fit.norm),
    "linear objective term": lambda m: m.objective.set_value(m.fit.loss + 0.1 * m.x[0]),
}
ANOTHER_PROBLEM = {
    "quadratic objective term": lambda m: m.objective.set_value(m.fit.loss + m.x[0] ** 2),
    "objective term in u": lambda m: m.objective.set_value(m.fit.loss + 5 * m.fit.u[0]),
    "redefined loss": lambda m: m.fit.loss.set_value(m.fit.loss.expr + m.x[0] ** 2),
    "constraint on u": lambda m: add(m, sum(m.fit.u.values()) <= 1),
    "constraint on v": lambda m: add(m, m.fit.v[2] >= 3),
    "bound on u": lambda m: m.fit.u[1].setlb(4),
    "bound on v": lambda m: [v.setub(0.1) for v in m.fit.v.values()],
    "fixed u": lambda m: m.fit.u[1].fix(4),
    "deactivated row": lambda m: m.fit.split[4].deactivate(),
    "one-sided row": lambda m: m.fit.split[0].set_value(m.fit.u[0] - m.fit.v[0] >= -9 - m.x[0]),
    "u of another row": lambda m: m.fit.split[0].set_value(m.fit.u[0] - m.fit.v[0] == 9 - m.fit.u[1]),
    "nonlinear row": lambda m: m.fit.split[0].set_value(m.fit.u[0] - m.fit.v[0] == 9 + m.x[0] ** 2),
    "nonlinear constraint": lambda m: add(m, m.x[0] ** 2 <= 0.1),
}


@pytest.mark.parametrize("p", [1, 1.5, INF])
@pytest.mark.parametrize("change", STILL_RECOGNISED.values(), ids=STILL_RECOGNISED)
def test_a_change_that_leaves_a_sum_of_terms_is_followed(change, p):
    model = regression(p, ridge=0.1)
    change(model)
    agrees_with_ipopt(model, recognised=True)


@pytest.mark.parametrize("p", [1, 1.5, INF])
@pytest.mark.parametrize("change", ANOTHER_PROBLEM.values(), ids=ANOTHER_PROBLEM)
def test_any_other_change_goes_to_ipopt(change, p):
    model = regression(p)
    change(model)
    with pytest.raises(InputError, match=r'cannot take this model: .*Use backend="ipopt"'):
        solve(model, backend="specialized")
    agrees_with_ipopt(model, recognised=False)


def test_maximising_the_loss_is_not_a_fit():
    pytest.importorskip("cyipopt")
    model = regression(1)
    model.objective.sense = pyo.maximize
    results = solve(model)
    assert results.solver.backend == "ipopt"
    assert not pyo.check_optimal_termination(results)


def test_a_deactivated_link_at_infinity_drops_its_row():
    pytest.importorskip("cyipopt")
    model = build_model(np.ones(3), [0, 4, 20], INF)
    model.fit.link[2].deactivate()
    solve(model)
    assert model.fit.x[0].value == pytest.approx(2)


def test_mutable_weights_sigma_and_ridge_are_read_again():
    model = pyo.ConcreteModel()
    model.w, model.s, model.ridge = (pyo.Param(mutable=True, initialize=1.0) for _ in range(3))
    model.fit = lp_block([1, 1], [0, 10], 2, weights=[1, model.w], sigma=[model.s, 1], ridge=model.ridge)
    model.objective = pyo.Objective(expr=model.fit.loss)
    model.w, model.s, model.ridge = 3, 0.5, 5
    solve(model, backend="specialized")
    assert model.fit.x[0].value == pytest.approx(30 / (4 + 3 + 5))


def test_later_changes_to_an_array_do_not_reach_the_fit():
    A, b, weights, sigma = np.ones(2), np.array([0.0, 8.0]), np.array([1.0, 3.0]), [1.0, 1.0]
    model = build_model(A, b, 2, weights=weights, sigma=sigma)
    A[0] = b[0] = weights[0] = sigma[0] = 100
    solve(model, backend="specialized")
    assert model.fit.x[0].value == pytest.approx(6)


@pytest.mark.parametrize("backend", ["specialized", "ipopt"])
def test_a_constraint_with_no_free_variable_has_a_zero_dual(backend):
    pytest.importorskip("cyipopt")
    model = regression()
    STILL_RECOGNISED["constant constraint"](model)
    solve(model, backend=backend)
    assert model.dual[model.budget] == 0


def test_a_ridge_on_expressions():
    model = pyo.ConcreteModel()
    model.t = pyo.Var()
    model.fit = lp_block([[1, 0], [1, 1]], [3, 10], 2, x=[2 * model.t, model.t], ridge=1)
    model.objective = pyo.Objective(expr=model.fit.loss)
    agrees_with_ipopt(model, recognised=True)
    model.del_component("fit")
    model.fit = lp_block([1, 1], [3, 10], 2, x=[model.t + 1], ridge=1)
    model.objective.expr = model.fit.loss
    agrees_with_ipopt(model, recognised=True)
    model.del_component("fit")
    model.fit = lp_block([0, 0], [3, 10], 2, x=[pyo.exp(model.t) - 2], ridge=1)
    model.objective.expr = model.fit.loss
    agrees_with_ipopt(model, recognised=False)


@pytest.mark.parametrize(
    "keywords", [{"backend": "ipopt"}, {"options": {"backend": "ipopt"}}, {"options": {"mu_init": 1}}]
)
def test_ipopt_can_be_forced(keywords):
    pytest.importorskip("cyipopt")
    assert solve(regression(), **keywords).solver.backend == "ipopt"


def test_a_fit_needs_no_ipopt(monkeypatch, capfd):
    monkeypatch.setattr(dependencies, "installed", lambda package: package not in ("cyipopt", "pounce"))
    model = build_model(np.ones(5), [1, 2, 3, 4, 20], 1)
    assert solve(model, backend="specialized", options={"print_level": 0}).solver.backend == "specialized"
    assert [model.fit.x[0].value, model.fit.u[4].value, model.fit.v[0].value] == pytest.approx([3, 17, 2])
    assert capfd.readouterr() == ("", "")
    solve(model, backend="specialized", tee=True)
    assert "gap" in capfd.readouterr().out


@pytest.mark.parametrize(
    ("change", "keywords", "ending"),
    [
        (lambda m: None, {"options": {"max_iter": 1}}, Ending.maxIterations),
        (lambda m: None, {"timelimit": 1e-9}, Ending.maxTimeLimit),
        (lambda m: add(m, m.x[1] + m.x[3] >= 5), {}, Ending.infeasible),
        (lambda m: (m.x[1].fix(3), m.x[3].fix(3)), {}, Ending.infeasible),
        (lambda m: (m.x[1].setlb(1), m.x[1].setub(0)), {}, Ending.infeasible),
    ],
)
def test_an_unproven_fit_is_not_optimal_and_loads_nothing(change, keywords, ending):
    model = regression()
    change(model)
    results = solve(model, **keywords)
    assert results.solver.backend != "ipopt"
    assert results.solver.termination_condition == ending
    assert not pyo.check_optimal_termination(results)
    assert model.x[0].value is None
    assert not model.dual


def test_integer_coefficients_are_refused():
    model = regression(1)
    model.x[2].domain = pyo.Binary
    with pytest.raises(InputError, match=r"x\[2\] is an integer"):
        solve(model)


def test_a_special_ordered_set_is_not_overlooked():
    model = regression(1)
    model.choice = pyo.SOSConstraint(var=model.x, sos=1)
    with pytest.raises(InputError, match="SOSConstraint"):
        solve(model, backend="specialized")


def test_a_sparse_chain():
    n = 60
    model = pyo.ConcreteModel()
    model.height = pyo.Var(range(n))
    model.height[0].fix(0)
    model.fit = lp_term([rise - model.height[i + 1] + model.height[i] for i in range(n - 1) for rise in (0, 1, 5)], 1)
    model.objective = pyo.Objective(expr=model.fit.norm)
    solve(model, backend="specialized")
    assert [height.value for height in model.height.values()] == pytest.approx(range(n), abs=1e-5)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    p=st.sampled_from([1, 1.2, 2, 3.5, INF]),
    changes=st.sets(st.sampled_from(["fixed coefficient", "domain", "rewritten residual", "named objective"])),
)
def test_random_fits_agree_with_ipopt(seed, p, changes):
    model = regression(p, seed, weights=np.random.default_rng(seed).permutation(20) % 3)
    for name in sorted(changes):
        STILL_RECOGNISED[name](model)
    agrees_with_ipopt(model, recognised=True)


@pytest.mark.parametrize("p", [1, 1.5, 3, np.inf])
@pytest.mark.parametrize(("quantile", "ridge"), [(0.2, 0), (0.9, 0.5), (1, 0.5), (0, 0.5)])
def test_a_tilted_block_gets_the_answer_and_the_duals_of_ipopt(p, quantile, ridge):
    pytest.importorskip("cyipopt")

    def solved(backend):
        model = regression(p, quantile=quantile, ridge=ridge)
        model.objective.expr = model.fit.loss if ridge else model.fit.norm
        pyo.assert_optimal_termination(solve(model, backend=backend))
        duals = [model.dual[row] for row in model.fit.split.values()]
        # On a hinge's flat side the bounds are degenerate, so the two solvers' multipliers need not agree.
        parts = [*model.fit.u.values(), *model.fit.v.values()] if 0 < quantile < 1 else []
        reduced_costs = [model.ipopt_zL_out[part] for part in parts]
        return [pyo.value(model.objective), *model.x.extract_values().values(), *duals, *reduced_costs]

    assert solved("specialized") == pytest.approx(solved("ipopt"), rel=1e-3, abs=1e-3)


def test_a_hinge_alone_reaches_zero():
    model = regression(1, quantile=1)
    pyo.assert_optimal_termination(solve(model, backend="specialized"))
    assert model.fit.residual_norm() == pytest.approx(0, abs=1e-9)
