"""A block is never solved with fewer rows than the component that it was built from."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

from lpmodel import InputError
from lpmodel.formulation.pyomo import lp_block, lp_term

SEEN = {1: 0.62, 2: 0.88, 3: 0.94}


def solve(model, **keywords):
    return pyo.SolverFactory("lpmodel").solve(model, **keywords)


def balance(m, t):
    return m.dc[t] == m.feed - m.c[t]


def misfit(m, t):
    return m.c[t] - t / (1 + t)


def tank():
    """c = feed·(1 − exp(−t))."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 3), initialize=list(SEEN))
    m.feed, m.c, m.both = pyo.Var(), pyo.Var(m.t), pyo.Var(["a", "b"], m.t)
    m.dc = DerivativeVar(m.c)
    m.c[0].fix(0)
    m.ode = pyo.Constraint(m.t, rule=balance)
    m.error = pyo.Expression(m.t, rule=misfit)
    return m


def discretise(m, scheme="dae.collocation"):
    pyo.TransformationFactory(scheme).apply_to(m, nfe=12, **({"ncp": 3} if scheme == "dae.collocation" else {}))


def with_a_default(m):
    m.target = pyo.Param(m.t, default=1.0)
    return lp_block(np.ones(4), m.target, 1, x=[m.feed])


SOURCES = {
    "expression": lambda m: lp_term(m.error, "inf"),
    "variable": lambda m: lp_term(m.c, 1),
    "derivative": lambda m: lp_term(m.dc, 2),
    "product of sets": lambda m: lp_term(m.both, 1.5),
    "slice": lambda m: lp_term(m.both["a", :], 1),
    "slice of two sets": lambda m: lp_term(m.both[:, :], 1),
    "reference": lambda m: lp_term(pyo.Reference(m.both["a", :]), 1),
    "from a rule": lambda m: pyo.Block([1, 2], rule=lambda block, i: lp_term(m.error, i)),
    "param with a default": with_a_default,
}


@pytest.mark.parametrize("scheme", ["dae.collocation", "dae.finite_difference"])
@pytest.mark.parametrize("copy", [lambda m: m, lambda m: m.clone()], ids=["itself", "clone"])
@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_discretising_refuses_a_block_that_would_miss_rows_before_any_solver_sees_it(source, copy, scheme):
    m = tank()
    m.fit = source(m)
    with pytest.raises(InputError, match=r"block fit.*after discretising"):
        discretise(copy(m), scheme)


@pytest.mark.parametrize("source", ["variable", "slice"])
def test_the_refusal_survives_pickling(source):
    m = pyo.ConcreteModel()  # with no DerivativeVar, which Pyomo cannot pickle
    m.t = ContinuousSet(bounds=(0, 3))
    m.c, m.both = pyo.Var(m.t), pyo.Var(["a", "b"], m.t)
    m.fit = SOURCES[source](m)
    with pytest.raises(InputError, match="after discretising"):
        discretise(pickle.loads(pickle.dumps(m)))


def skipping(m):
    m.gap = pyo.Expression(m.t, rule=lambda m, t: m.c[t] - SEEN[t] if t in SEEN else pyo.Expression.Skip)
    return m.gap


@pytest.mark.parametrize("residuals", [skipping, lambda m: {t: m.c[t] - c for t, c in SEEN.items()}])
def test_a_linear_dae_fitted_at_its_measurements_is_proven(residuals):
    m = tank()
    m.fit = lp_term(residuals(m), 2)
    m.unused = lp_term(m.error, 1)
    m.unused.deactivate()
    m.goal = pyo.Objective(expr=m.fit.loss)
    discretise(m)
    pyo.assert_optimal_termination(solve(m, backend="specialized"))
    shape = 1 - np.exp(-np.array(list(SEEN)))
    assert m.feed.value == pytest.approx(shape @ list(SEEN.values()) / (shape @ shape), rel=1e-6)


@pytest.mark.parametrize("solver", ["lpmodel", "highs"])
def test_a_block_built_after_discretising_has_every_row(solver):
    m = tank()
    m.total = Integral(m.t, wrt=m.t, rule=lambda m, t: m.c[t])
    discretise(m)
    m.fit = lp_term(m.error, "inf")
    m.goal = pyo.Objective(expr=m.fit.loss + 1e-3 * m.total)
    results = pyo.SolverFactory(solver).solve(m, **({"backend": "specialized"} if solver == "lpmodel" else {}))
    pyo.assert_optimal_termination(results)
    t = np.array(m.t)
    feeds = np.linspace(0.7, 0.9, 20001)[:, None]
    best = np.abs(feeds * (1 - np.exp(-t)) - t / (1 + t)).max(axis=1).min()
    assert (len(m.fit.rows), pyo.value(m.fit.loss)) == (37, pytest.approx(best, abs=1e-4))


def test_a_model_that_is_not_discretised_is_not_read():
    m = tank()
    m.fit = lp_term(m.error, 2)
    m.goal = pyo.Objective(expr=m.fit.loss)
    with pytest.raises(InputError, match="not discretised"):
        solve(m, backend="specialized")


GROWTH = {
    "set": ("x", lambda m: (m.keys_.add(3), m.x[3])),
    "list": ("listed", lambda m: m.listed.add()),
    "sparse": ("loose", lambda m: m.loose.add("new", m.x[1] - 7)),
    "deletion": ("x", lambda m: m.x.__delitem__(2)),
}


@pytest.mark.parametrize("backend", ["auto", "ipopt"])
@pytest.mark.parametrize(("name", "grow"), GROWTH.values(), ids=GROWTH)
def test_other_changes_of_the_index_are_refused_at_the_solve(name, grow, backend):
    m = pyo.ConcreteModel()
    m.keys_ = pyo.Set(initialize=[1, 2])
    m.x, m.listed, m.loose = pyo.Var(m.keys_, initialize=1), pyo.VarList(), pyo.Expression(m.keys_ | ["new"])
    m.listed.add()
    del m.loose["new"]
    m.loose[1], m.loose[2] = m.x[1], m.x[2]
    m.fit = lp_term(m.component(name), 2)
    m.goal = pyo.Objective(expr=m.fit.loss)
    pyo.assert_optimal_termination(solve(m))
    grow(m)
    with pytest.raises(InputError, match=f"entries of {name}, which has since gained or lost"):
        solve(m, backend=backend)
    with pytest.raises(InputError, match="gained or lost"):
        m.fit.residual_norm()
