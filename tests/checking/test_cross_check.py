"""cross_check, with the real solvers and with wrong answers put in their place."""

import dataclasses
import pickle
import warnings
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import lpmodel
from lpmodel import fitting, minimizing
from lpmodel.checking.arithmetic import ACCURACY, residuals
from lpmodel.engine.backends import clarabel

PAIR = ("specialized", "clarabel")
OURS = ("specialized", "auto")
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


def test_it_is_true_only_when_the_backends_agree():
    assert lpmodel.cross_check(A, b, 1.5, OURS)
    assert not lpmodel.cross_check(A, b, 1.1, PAIR, max_iter=1)


@pytest.mark.parametrize("p", [1, 2, "inf"])
@pytest.mark.parametrize("problem", [{}, EVERYTHING])
def test_quantiles(p, problem):
    check = lpmodel.cross_check(A, b, p, PAIR, quantile=0.8, **problem)
    assert check.agree, check
    assert check.results["clarabel"].norm == pytest.approx(lpmodel.fit(A, b, p, quantile=0.8, **problem).norm, rel=1e-4)


SUMS = {
    "lasso": (lpmodel.loss(A, b) + 20 * lpmodel.norm(p=1), {}),
    "huber": (lpmodel.huber(A, b, 0.7, weights=EVERYTHING["weights"], sigma=EVERYTHING["sigma"]), {"bounds": (0, 9)}),
    "hinge": (lpmodel.loss(A, b, p=1.5, quantile=1) + lpmodel.norm(p="inf") + 0 * lpmodel.loss(p=3), {}),
    "negative": (lpmodel.norm(sp.csr_array(A), b) - lpmodel.linear([30, 0, 0]), {"bounds": (-9, 9)}),
    "limits": (
        lpmodel.loss(A, b, p=3),
        {"constraints": [lpmodel.loss(p=2) <= 2, EVERYTHING["constraints"], lpmodel.linear([0, 1, 0]) <= 1]},
    ),
}


@pytest.mark.parametrize("name", SUMS)
def test_sums_of_terms_agree(name):
    pytest.importorskip("cyipopt")
    objective, limits = SUMS[name]
    check = pickle.loads(pickle.dumps(lpmodel.cross_check(objective, **limits)))
    assert check.agree, check
    assert all(isinstance(result, lpmodel.Solution) for result in check.results.values())
    assert 0 == min(check.distances.values()) <= max(check.distances.values()) <= 1e-8
    row = dict(zip(*(line.split() for line in str(check).splitlines()[:2]), strict=True))
    assert float(row["objective"]) == pytest.approx(lpmodel.minimize(objective, **limits).objective)


def test_dask_arrays_are_measured_chunk_by_chunk():
    da = pytest.importorskip("dask.array")
    lazy = da.from_array(A, (15, 3))
    assert lpmodel.cross_check(lazy, b, 1.5, OURS, **EVERYTHING)
    assert lpmodel.cross_check(lpmodel.huber(lazy, b) + lpmodel.norm(p=1), backends=OURS)


def replace_auto(monkeypatch, module, name, change):
    honest = getattr(module, name)

    def solve(*arguments, backend, **keywords):
        answer = honest(*arguments, backend=backend, **keywords)
        return change(answer) if backend == "auto" else answer

    monkeypatch.setattr(module, name, solve)


@pytest.mark.parametrize("name", SUMS)
@pytest.mark.parametrize(
    ("field", "words"), [("objective", "but its x gives"), ("lower_bound", "auto claims that the objective")]
)
def test_a_wrong_claim_about_a_sum_is_a_disagreement(monkeypatch, name, field, words):
    def change(solution):
        return dataclasses.replace(solution, **{field: solution.objective + 1e-6 * abs(solution.objective)})

    replace_auto(monkeypatch, minimizing, "minimize", change)
    objective, limits = SUMS[name]
    check = lpmodel.cross_check(objective, backends=OURS, **limits)
    assert check.verdict == "disagree"
    assert words in check.reasons[0]


def test_a_broken_limit_on_a_term_is_a_disagreement(monkeypatch):
    outside = lpmodel.minimize(lpmodel.loss(A, b), constraints=lpmodel.norm() <= 1 + 1e-7)
    replace_auto(monkeypatch, minimizing, "minimize", lambda solution: outside)
    check = lpmodel.cross_check(lpmodel.loss(A, b), backends=OURS, constraints=lpmodel.norm() <= 1)
    assert check.verdict == "disagree"
    assert "auto calls its x optimal, but that breaks a limit" in check.reasons[0]


def test_an_unbounded_objective_is_raised_unless_a_backend_bounds_it(monkeypatch):
    falling = lpmodel.norm(p=1) + lpmodel.linear([2.0, 0.0])
    with pytest.raises(lpmodel.UnboundedError):
        lpmodel.cross_check(falling, backends=PAIR)
    replace_auto(monkeypatch, minimizing, "minimize", lambda solution: lpmodel.minimize(falling))
    check = lpmodel.cross_check(falling, backends=OURS, bounds=(-1, 1))
    assert check.verdict == "disagree"
    assert check.reasons[0].startswith("auto found the objective unbounded")


def test_an_objective_that_overflows_gives_no_verdict():
    check = lpmodel.cross_check(lpmodel.loss(A, 1e200 * b, p=3), backends=OURS)
    assert check.verdict == "no verdict"
    assert "overflows" in check.reasons[0]


@pytest.mark.parametrize(
    ("arguments", "keywords", "words"),
    [
        ((A,), {}, "needs A, b and p"),
        ((A, b, 1), {"quantile": 1}, "strictly between"),
        ((lpmodel.loss(A, b), PAIR), {}, "backends="),
        ((lpmodel.loss(A, b),), {"quantile": 0.9}, "no quantile"),
        ((lpmodel.loss(A, b),), {"ridge": 1}, "no ridge"),
        ((lpmodel.loss(A, b),), {"constraints": lpmodel.norm()}, "no limit"),
    ],
)
def test_arguments_that_do_not_go_together(arguments, keywords, words):
    with pytest.raises(lpmodel.InputError, match=words):
        lpmodel.cross_check(*arguments, **keywords)


TIMES = np.c_[np.ones(40), 1.7e9 + np.arange(40.0)]


@pytest.mark.parametrize("p", [1, 1.5, np.inf])
@pytest.mark.parametrize("limits", [{}, {"constraints": LinearConstraint(TIMES, b, np.inf)}], ids=["free", "above"])
def test_columns_with_an_offset_agree(p, limits):
    check = lpmodel.cross_check(TIMES, b, p, PAIR, **limits)
    assert check.agree, check


@pytest.mark.parametrize("term", [lpmodel.norm, lpmodel.loss])
@pytest.mark.parametrize("p", [1.5, 2, 4])
def test_a_limit_of_zero_that_holds_to_rounding_is_no_disagreement(term, p):
    objective, through = lpmodel.loss(TIMES, b, p), term(TIMES[:1], b[:1] + 3) <= 0
    check = lpmodel.cross_check(objective, backends=(*OURS, "clarabel"), constraints=through)
    assert check.verdict != "disagree", check
    assert check.results["auto"].success


def at(result, matrix, response, x):
    """The same claim for another x, with the norm that it truly has."""
    return dataclasses.replace(result, x=x, norm=np.linalg.norm(exact_residuals(matrix, response, x), result.p))


def test_the_rounding_of_large_products_excuses_little(monkeypatch):
    matrix = np.c_[np.ones(40), 3e13 + np.arange(40.0)]
    response = b + 10 * np.arange(40)

    def change(result):
        return dataclasses.replace(at(result, matrix, response, result.x + np.array([0.25, 0])), gap=0.5)

    replace_auto(monkeypatch, fitting, "fit", change)
    check = lpmodel.cross_check(matrix, response, 2, OURS)
    assert check.verdict == "disagree"
    assert check.reasons[0].startswith("auto claims")


def test_large_products_excuse_no_broken_limit(monkeypatch):
    replace_auto(monkeypatch, fitting, "fit", lambda result: at(result, TIMES, b, result.x - np.array([0.01, 0])))
    check = lpmodel.cross_check(TIMES, b, 1, OURS, constraints=LinearConstraint(TIMES, b, np.inf))
    assert check.verdict == "disagree"
    assert "breaks a limit by 1.0e-02" in check.reasons[0]


def test_one_huge_row_does_not_make_a_fit_exact(monkeypatch):
    matrix, response = np.r_[A, [[0, 0, 2.0**60]]], np.r_[b, -(2.0**60)]

    def change(result):
        return at(result, matrix, response, np.array([result.x[0] + 1, result.x[1], -1]))

    replace_auto(monkeypatch, fitting, "fit", change)
    assert lpmodel.cross_check(matrix, response, 2, OURS).verdict == "disagree"


SHARES = np.c_[np.ones(40), RANDOM.dirichlet(np.ones(3), 40)]


def test_a_lowered_rank_agrees_with_one_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check = lpmodel.cross_check(SHARES, b, 1.5, (*OURS, "clarabel"))
        lpmodel.fit(SHARES, b, 1.5)
    assert check.agree, check
    assert [(w.category, w.filename) for w in caught] == [(lpmodel.PrecisionWarning, __file__)] * 2
    assert "rank 3" in check.caveat
    assert check.caveat == str(caught[0].message) == str(caught[1].message)
    assert check.caveat in str(check)


@pytest.mark.parametrize(("lowered", "verdict"), [(True, "no verdict"), (False, "disagree")])
def test_only_a_claim_for_a_lowered_rank_may_be_beaten(monkeypatch, lowered, verdict):
    with pytest.warns(lpmodel.PrecisionWarning):
        message = lpmodel.fit(SHARES, b, 1.5).message if lowered else lpmodel.fit(SHARES, b, 2).message[:14]
    replace_auto(monkeypatch, fitting, "fit", lambda result: dataclasses.replace(moved(result), message=message))
    with warnings.catch_warnings(action="ignore", category=lpmodel.PrecisionWarning):
        assert lpmodel.cross_check(A, b, 1.5, OURS).verdict == verdict


def exact_residuals(matrix, response, x):
    fitted = [sum(Fraction(a) * Fraction(value) for a, value in zip(row, x, strict=True)) for row in matrix]
    return np.array([float(Fraction(value) - level) for value, level in zip(response, fitted, strict=True)])


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("unit", [1, 1e-250, 1e270])
def test_residuals_keep_their_digits(form, unit):
    matrix = unit * np.vander(1.7e9 + 1000 * np.arange(40.0), 4) * (np.arange(40) != 7)[:, None]
    x = np.poly([1.7e9, 1.70001e9, 1.70002e9]) / 3
    for response in (matrix @ x, unit * b):
        found = residuals(form(matrix), response, x).values
        np.testing.assert_allclose(found, exact_residuals(matrix, response, x), rtol=ACCURACY)


@pytest.mark.parametrize("limit", [lpmodel.linear([1, 1]) >= 1, lpmodel.linear([1, 1]) == 1], ids=str)
def test_a_linear_term_limited_from_below_or_fixed(limit):
    assert lpmodel.cross_check(lpmodel.loss(b=[1, 2]), constraints=limit, backends=["specialized", "clarabel"])
