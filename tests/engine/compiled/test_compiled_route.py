"""The compiled proof may accept only what the general certificate would, and its gap must be a true bound."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import lpmodel
from lpmodel.engine.compiled.limits import SmallLimits
from lpmodel.fitting import no_convergence_warning
from lpmodel.kernels import small
from lpmodel.problem.batch import CoefficientTerms
from lpmodel.problem.problem import Constraint

POWERS = (1, 1.02, 1.5, 2, 3, 12, np.inf)
KINDS = ("normal", "ties", "dummies", "skewed", "offset", "outlier", "nearly exact", "units")
ORDINARY = KINDS[:4]


def problem(seed, kind):
    rng = np.random.default_rng(seed)
    m = int(rng.choice([12, 60, 300, 2500]))
    n = int(rng.integers(1, min(m // 3, 9)))
    A, noise = np.c_[np.ones(m), rng.normal(size=(m, n - 1))], rng.standard_t(3, m)
    if kind == "ties":
        A, noise = A.round(), noise.round()
    elif kind == "dummies":
        A[:, 1:] = np.eye(n)[np.arange(m) % n, 1:]
    elif kind == "skewed":
        A[:, 1:], noise = np.exp(A[:, 1:]), rng.lognormal(size=m)
    elif kind == "offset":
        A[:, 1:2] += 10.0 ** rng.uniform(1, 9)
    elif kind == "outlier":
        noise[0] = 10.0 ** rng.uniform(2, 14)
    elif kind == "nearly exact":
        noise *= 10.0 ** -rng.uniform(2, 12)
    b, keywords = A @ rng.integers(-2, 3, n) + noise, {"quantile": float(rng.choice([0.5, 0.5, 0.1, 0.8]))}
    if rng.random() < 0.3:
        keywords["weights"] = rng.exponential(size=m) * (np.arange(m) != m - 1)
    if kind == "units":
        return A * 10.0 ** rng.uniform(-90, 90, n), b * 10.0 ** rng.uniform(-90, 90), keywords
    if rng.random() < 0.3:
        keywords["bounds"] = (-1, np.inf)
    if rng.random() < 0.2:
        keywords["constraints"] = LinearConstraint(np.ones(n), 0.5, rng.choice([0.5, 1.0]))
    if rng.random() < 0.2:
        keywords["ridge"] = 10.0 ** rng.integers(-1, 2)
    return A, b, keywords


def quickly(A, b, p, keywords, tol=1e-8):
    """The fit if the compiled route alone proves it, and otherwise None."""
    with no_convergence_warning(), warnings.catch_warnings(action="ignore", category=lpmodel.PrecisionWarning):
        try:
            result = lpmodel.fit(A, b, p, tol=tol, **keywords)
        except lpmodel.InfeasibleError:
            return None
    return result if result.route == ("compiled",) else None


def assert_the_certificate_agrees(result, A, b, p, keywords, tol):
    with no_convergence_warning():
        general = lpmodel.certify(A, b, p, result.x, **keywords, tol=tol)
    assert general.optimal
    assert general.norm == pytest.approx(result.norm, rel=1e-9)
    assert general.gap <= result.gap + 1e-9


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(KINDS), st.sampled_from(POWERS))
def test_the_certificate_accepts_what_the_compiled_route_does(seed, kind, p):
    A, b, keywords = problem(seed, kind)
    if result := quickly(A, b, p, keywords):
        assert_the_certificate_agrees(result, A, b, p, keywords, 1e-8)
        assert max(result.kkt) < 1e-5


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(KINDS), st.sampled_from(POWERS), st.integers(-9, -1), st.booleans())
def test_the_gap_of_a_spoilt_claim_is_still_a_bound(seed, kind, p, digits, with_false_proof):
    """The point is moved, and given the old multipliers, or ones that would prove it if they balanced."""
    A, b, keywords = problem(seed, kind)
    result = quickly(A, b, p, keywords)
    if result is None:
        return
    n, quantile = A.shape[1], keywords["quantile"]
    weights = keywords.get("weights", np.ones(len(b)))
    scales = (weights > 0) * weights ** (1 / p)
    lower, upper = (np.full(n, end, float) for end in keywords.get("bounds", (-np.inf, np.inf)))
    constraints = [keywords["constraints"]] if "constraints" in keywords else []
    ridge = np.full(n, keywords["ridge"]) if "ridge" in keywords else None
    limits = SmallLimits(CoefficientTerms(ridge, lower, upper, tuple(Constraint(c.A, c.lb, c.ub) for c in constraints)))

    step = np.random.default_rng(seed).normal(size=n) * result.norm / np.linalg.norm(A, axis=0)
    x = np.maximum(result.x + 10.0**digits * (step - step.mean() if constraints else step), lower)
    y = result.dual / np.where(scales > 0, scales, 1)
    mu = np.concatenate([result.bound_multipliers[limits.linear.bounded], *result.constraint_multipliers])
    if with_false_proof:
        r = scales * (b - A @ x)
        y = np.sign(r) * np.where(r > 0, quantile, 1 - quantile) * (abs(r) / abs(r).max()) ** (min(p, 1e9) - 1)
    verdict = small.Design.load(A, scales, False).check(b, (p, quantile), limits.for_kernels, 1.0, (x, y, mu))
    if verdict is not None:

        def root(x):
            r = scales * (b - A @ x)
            tilted = r * np.where(r > 0, 2 * quantile, 2 - 2 * quantile) ** (1 / p if p < np.inf else 1)
            size = abs(tilted).max() * np.linalg.norm(tilted / abs(tilted).max(), p)
            degree = p if p < np.inf else 1
            return size if ridge is None else (size**degree + ridge @ x**2) ** (1 / degree)

        assert root(x) * (1 - verdict[1]) <= root(result.x) * (1 + 1e-12)


def test_a_claim_near_the_optimum_gets_about_its_true_gap():
    A, b = np.ones((4, 1)), np.array([0.0, 1, 2, 7])
    claim = np.array([2.1]), np.array([-1.0, -1, 1, 1]), np.zeros(0)
    size, gap, *_ = small.Design.load(A, np.zeros(0), False).check(b, (1, 0.5), small.CoefficientTerms(), 1.0, claim)
    assert (size, gap) == pytest.approx((8.2, 0.2 / 8.2))


@pytest.mark.parametrize("p", POWERS)
def test_ordinary_problems_are_proven_by_the_compiled_route(p):
    cases = [(seed, kind, *problem(seed, kind)) for seed in range(25) for kind in ORDINARY]
    assert len([(seed, kind) for seed, kind, A, b, keywords in cases if not quickly(A, b, p, keywords)]) <= 2


@pytest.mark.parametrize("p", [1, 1.5, 4, np.inf])
@pytest.mark.parametrize("ridge", [0, 3.0])
def test_every_field_is_that_of_the_general_route(p, ridge):
    rng = np.random.default_rng(7)
    A = rng.normal(size=(80, 4))
    b, rows = A @ [-2, 1, 1, 3] + rng.normal(size=80), [[0, 1, 1, 0], [0, 0, 0, 1]]
    limits = {"bounds": (-1, np.inf), "constraints": [LinearConstraint(rows, [1, -np.inf], [1, 2])], "ridge": ridge}
    keywords = {"weights": rng.uniform(1, 2, 80), "quantile": 0.7, **limits}
    result, general = quickly(A, b, p, keywords), lpmodel.fit(A, b, p, "specialized", tol=1e-12, **keywords)
    for field in ("x", "residuals", "norm", "objective", "dual", "bound_multipliers", "constraint_multipliers"):
        np.testing.assert_allclose(getattr(result, field), getattr(general, field), rtol=1e-4, atol=1e-5, err_msg=field)
    assert (result.x[0] == -1, result.rank, result.iterations) == (general.x[0] < -0.999, 4, len(result.history))


def test_a_response_of_zeros_is_fitted_exactly():
    result = quickly(np.vander(np.arange(5.0), 2), np.zeros(5), 1.5, {})
    assert (result.x.tolist(), result.norm, result.gap) == ([0, 0], 0, 0)


@pytest.mark.parametrize("p", [1, 1.5, np.inf])
@pytest.mark.parametrize("tiny", [1e-9, 1e-12, 1e-14, 1e-18])
def test_a_breach_that_hides_behind_a_fixed_coefficient_is_not_accepted(p, tiny):
    """The limits say that x[0] ≤ 0, but x[0] = 5 breaks them only in the last digits."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(30, 2))
    limits = {"bounds": ([-np.inf, 1], [np.inf, 1]), "constraints": LinearConstraint([[tiny, 1]], -np.inf, 1)}
    b = A @ [5, 1] + rng.normal(size=30)
    result = lpmodel.fit(A, b, p, **limits)
    assert (result.success, result.x[1]) == (True, 1)
    assert result.norm == pytest.approx(np.linalg.norm(b - A[:, 1], p), rel=1e-8)


def test_a_constraint_whose_value_overflows_does_not_count_as_met():
    row = Constraint(np.array([[1e300, 1e300]]), np.zeros(1), np.full(1, np.inf))
    limits = SmallLimits(CoefficientTerms(None, np.full(2, -np.inf), np.full(2, np.inf), (row,)))
    with np.errstate(all="ignore"):
        assert limits.are_met_up_to_rounding(np.array([[-1e10, 1], [2, -1]]), np.ones((2, 2))).tolist() == [False, True]
