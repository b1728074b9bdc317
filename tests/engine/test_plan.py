"""Each call takes the route that the manual says, and arguments that set no tight limit do not change it."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from problems import INF, noisy
from scipy.optimize import LinearConstraint

import lpmodel
from lpmodel import fit, huber, linear, loss, minimize, norm
from lpmodel.engine.routes import Route

A, b = noisy(200, 4)
WIDE, TALL = noisy(60, 300), noisy(6000, 2)
SPARSE = sp.csr_array(A)
CALLS = {
    "merged-rows compiled": lambda: fit(np.tile(A, (150, 1)), np.tile(b, 150), 1),
    "compiled": lambda: minimize(loss(A, b, 1.5) + 2 * loss(), bounds=(0, INF)),
    "without-far-limits newton": lambda: minimize(huber(A, b), bounds=(0, 1e20)),
    "column-working-set": lambda: minimize(loss(*WIDE) + 40 * norm(p=1)),
    "least-squares": lambda: minimize(loss(A, b) + loss(A[::-1], b)),
    "row-screening": lambda: minimize(loss(A, b, 1) + norm(p=1)),
    "row-exchange": lambda: fit(SPARSE, b, INF),
    "worst-rows": lambda: fit(sp.csr_array(TALL[0]), TALL[1], 500),
    "newton": lambda: minimize(huber(A, b)),
    "interior-point": lambda: minimize(norm(A, b, 3) + norm()),
    "feasibility-check interior-point": lambda: minimize(linear([0, 0]), constraints=norm(b=[3, 4]) <= 1),
    "compiled newton": lambda: fit(np.c_[A, A[:, 0]], b, 1.5),
    "gncs": lambda: fit(A, b, 1.5, "gncs"),
    "irls": lambda: fit(A, b, 1.5, "irls"),
}


def test_the_manual_lists_the_routes_of_the_code_in_order():
    page = (Path(__file__).parents[2] / "docs" / "backends.md").read_text(encoding="utf-8")
    section = page.split("## Routes")[1].split("\n## ")[0]
    assert re.findall(r"^\| `([a-z-]+)` \|", section, re.MULTILINE) == list(Route)


@pytest.mark.parametrize("route", CALLS)
def test_a_result_names_what_ran(route):
    result = CALLS[route]()
    assert (result.success, result.route) == (True, tuple(route.split()))
    assert {type(word) for word in result.route} == {str}


@pytest.mark.parametrize("p", [1, 1.5, 6, INF])
@pytest.mark.parametrize(
    "keywords",
    [{"time_limit": 600}, {"max_iter": 500}, {"x0": np.full(4, 99)}, {"verbose": True}, {"callback": id}],
    ids=str,
)
def test_watching_or_loosely_limiting_a_fit_changes_nothing(p, keywords):
    plain, other = fit(A, b, p), fit(A, b, p, **keywords)
    assert (other.route, other.iterations, other.x.tolist()) == (("compiled",), plain.iterations, plain.x.tolist())


@pytest.mark.parametrize("ridge", [0, 30.0])
def test_the_compiled_route_records_its_newton_steps(ridge):
    seen = []
    result = fit(A, b, 1.3, ridge=ridge, callback=seen.append)
    assert (result.route, tuple(seen)) == (("compiled",), result.history)
    assert result.iterations > 2
    assert seen[0].gap > 100 * seen[-2].gap
    assert [entry.norm for entry in seen[-2:]] == pytest.approx([result.objective ** (1 / 1.3)] * 2, rel=1e-4)


def test_a_limit_that_the_compiled_route_would_pass_is_kept():
    needed = fit(A, b, 1.3).iterations
    assert fit(A, b, 1.3, max_iter=needed).route == ("compiled",)
    with pytest.warns(lpmodel.ConvergenceWarning):
        stopped = fit(A, b, 1.3, max_iter=1)
    assert (stopped.status, stopped.iterations) == ("iteration_limit", 1)


@pytest.mark.parametrize("p", [1, 1.5, 4, INF])
@pytest.mark.parametrize("term", [loss, norm])
@pytest.mark.parametrize("ridge", [0, 5])
def test_a_compiled_solution_has_the_figures_of_the_general_route(p, term, ridge):
    objective = 0.3 * term(A, b, p, quantile=0.713) + ridge * loss(weights=[0, 1, 2, 3])
    limits = {"bounds": (-0.1, INF), "constraints": LinearConstraint([0, 1, 1, 1], 2, 2)}
    found, general = minimize(objective, **limits), minimize(objective, "specialized", tol=1e-12, **limits)
    assert (found.route == ("compiled",)) == (not ridge or term is loss or p in (1, INF))
    assert found.lower_bound <= general.objective <= found.objective * (1 + 1e-12)
    assert found.objective * (1 - found.gap) == pytest.approx(found.lower_bound, rel=1e-12)
    close = {"rtol": 2e-3, "atol": 1e-4 * np.abs(general.terms[0].dual).max()}
    for field in ("bound_multipliers", "constraint_multipliers"):
        np.testing.assert_allclose(getattr(found, field), getattr(general, field), **close)
    for ours, theirs in zip(found.terms, general.terms, strict=True):
        assert (ours.formula, ours.value) == (theirs.formula, pytest.approx(theirs.value, rel=1e-3))
        np.testing.assert_allclose(ours.dual, theirs.dual, **close)
        np.testing.assert_allclose(ours.residuals, theirs.residuals, atol=1e-3)
