"""cross_check, with the real solvers and with wrong answers put in their place."""

import dataclasses
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import lpmodel
from lpmodel import fitting
from lpmodel.backends import clarabel

PAIR = ("specialized", "clarabel")
RANDOM = np.random.default_rng(0)
A = np.c_[np.ones(40), RANDOM.normal(size=(40, 2))]
b = A @ [1.0, 2.0, -1.0] + RANDOM.laplace(size=40)
EVERYTHING = {
    "weights": np.arange(40) % 3,
    "sigma": np.linspace(1, 2, 40),
    "ridge": 0.5,
    "bounds": (-0.5, np.inf),
    "constraints": LinearConstraint(np.ones((1, 3)), 1, 1),
}


def tamper(monkeypatch, change):
    """Pass Clarabel's Result through `change`, as a fault in the certificate might."""
    honest = fitting.fit

    def fit(A, b, p, backend, **keywords):
        result = honest(A, b, p, backend, **keywords)
        return change(result) if backend == "clarabel" else result

    monkeypatch.setattr(fitting, "fit", fit)


def moved(result, step=0.01):
    x = result.x + step
    return dataclasses.replace(result, x=x, norm=np.linalg.norm(b - A @ x, result.p))


@pytest.mark.parametrize("p", [1, 1.5, 3, "inf"])
@pytest.mark.parametrize("problem", [{}, EVERYTHING])
def test_the_three_solvers_agree(p, problem):
    pytest.importorskip("cyipopt")
    check = lpmodel.cross_check(A, b, p, **problem)
    assert (check.verdict, check.agree, check.reasons) == ("agree", True, ())
    assert [result.backend for result in check.results.values()] == ["specialized", "ipopt", "clarabel"]
    assert min(check.distances.values()) == 0
    assert max(check.distances.values()) <= 1e-8


@pytest.mark.parametrize(
    ("matrix", "response", "p"),
    [(A, 1e200 * b, 3), (A, 1e-200 * b, 3), (A, A @ [1, 2, 3], 1.5), (A, 0 * b, 1), (sp.coo_array(A), b, 1.5)],
    ids=["overflow", "underflow", "exact", "zero", "sparse"],
)
def test_awkward_values_agree(matrix, response, p):
    check = lpmodel.cross_check(matrix, response, p, PAIR)
    assert check.agree
    assert max(check.distances.values()) <= 1e-8


def test_it_prints_as_a_table():
    check = pickle.loads(pickle.dumps(lpmodel.cross_check(A, b, 2, PAIR)))
    header, first, second, verdict = str(check).splitlines()
    row = dict(zip(header.split(), second.split(), strict=True))
    assert float(row["norm"]) == pytest.approx(np.sqrt(np.linalg.lstsq(A, b)[1][0]))
    assert int(row["iterations"]) == check.results["clarabel"].iterations
    assert float(row["stationarity"]) == pytest.approx(check.results["clarabel"].kkt.stationarity, rel=0.1)
    assert (first.split()[:2], verdict) == (["specialized", "optimal"], "verdict: agree")


def test_a_wrong_point_from_a_solver_ends_the_agreement(monkeypatch):
    honest = clarabel._run

    def wrong(*arguments):
        candidate = honest(*arguments)
        return dataclasses.replace(candidate, z=candidate.z + 0.1)

    monkeypatch.setattr(clarabel, "_run", wrong)
    check = lpmodel.cross_check(A, b, 1.5, PAIR)
    assert (check.agree, check.verdict) == (False, "no verdict")
    assert check.distances["clarabel"] > 1e-6
    assert "clarabel is not proven" in str(check)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (moved, "clarabel claims"),
        (lambda result: dataclasses.replace(result, x=result.x + 0.01), "but its x gives"),
        (lambda result: dataclasses.replace(result, norm=0.999 * result.norm), "but its x gives"),
        (lambda result: dataclasses.replace(result, x=result.x * np.nan), "but its x gives"),
        (lambda result: dataclasses.replace(moved(result), status=lpmodel.Status.INACCURATE), "clarabel claims"),
    ],
)
def test_a_wrong_claim_is_a_disagreement(monkeypatch, change, words):
    tamper(monkeypatch, change)
    check = lpmodel.cross_check(A, b, 1.5, PAIR)
    assert (check.agree, check.verdict) == (False, "disagree")
    assert words in str(check)


def test_the_ridge_term_counts(monkeypatch):
    unpenalised = lpmodel.fit(A, b, 1.5)
    tamper(monkeypatch, lambda result: unpenalised)
    check = lpmodel.cross_check(A, b, 1.5, PAIR, ridge=5)
    assert check.reasons[0].startswith("clarabel claims")


def test_a_point_outside_the_bounds_is_a_disagreement_only_if_called_optimal(monkeypatch):
    outside = lpmodel.fit(A, b, 1.5)
    tamper(monkeypatch, lambda result: outside)
    assert lpmodel.cross_check(A, b, 1.5, PAIR, bounds=(0, np.inf)).verdict == "disagree"
    outside = dataclasses.replace(outside, status=lpmodel.Status.FAILED)
    assert lpmodel.cross_check(A, b, 1.5, PAIR, bounds=(0, np.inf)).verdict == "no verdict"


@pytest.mark.parametrize(
    ("error", "verdict"),
    [
        (lpmodel.BackendUnavailableError("pip install it"), "no verdict"),
        (RuntimeError("crashed"), "no verdict"),
        (lpmodel.InfeasibleError("no such x"), "disagree"),
    ],
)
def test_a_backend_without_a_result(monkeypatch, error, verdict):
    def fail(result):
        raise error

    tamper(monkeypatch, fail)
    check = lpmodel.cross_check(A, b, 1.5, PAIR)
    assert (check.verdict, check.agree, list(check.results)) == (verdict, False, ["specialized"])
    assert str(error) in str(check)


def test_unfinished_fits_give_no_verdict_and_no_warning():
    assert lpmodel.cross_check(A, b, 1.1, PAIR, max_iter=1).verdict == "no verdict"


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"backends": "clarabel"}, lpmodel.InputError, "at least two"),
        ({"backends": ["clarabel", "clarabel"]}, lpmodel.InputError, "at least two"),
        ({"backends": ["clarabel", "nonesuch"]}, lpmodel.InputError, "nonesuch"),
        ({"backend": "clarabel"}, lpmodel.InputError, "backends="),
        ({"wieghts": 1}, lpmodel.InputError, "wieghts"),
        ({"weights": -1}, lpmodel.InputError, "negative"),
        (EVERYTHING | {"bounds": (1, 2)}, lpmodel.InfeasibleError, None),
    ],
)
def test_a_fault_of_the_caller_is_raised(keywords, error, words):
    with pytest.raises(error, match=words):
        lpmodel.cross_check(A, b, 1.5, **{"backends": PAIR} | keywords)
