"""Degenerate points, limits on effort and bad input: what `curve_fit` must not call a success."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import lpmodel

pytestmark = pytest.mark.filterwarnings("error")

T = np.linspace(0, 10, 41)
NOISE = 0.02 * np.random.default_rng(0).standard_normal(len(T))


def rise(t, a, k):
    return a * (1 - np.exp(-k * t))


def bump(t, a, c):
    return a * np.exp(-((t - c) ** 2) / 2)


Y = rise(T, 5, 0.4) + NOISE


def unproven(match, *arguments, **keywords):
    with pytest.warns(lpmodel.ConvergenceWarning, match=match) as caught:
        result = lpmodel.curve_fit(*arguments, **keywords)
    assert [(str(warning.message), warning.filename) for warning in caught] == [(result.message, __file__)]
    assert not result.success
    return result


@pytest.mark.parametrize("p", [1, 2, np.inf])
@pytest.mark.parametrize("p0", [[0, 0], [1, 1e4]], ids=["saddle at zero", "plateau"])
def test_a_start_without_slope_is_left(p0, p):
    np.testing.assert_allclose(lpmodel.curve_fit(rise, T, Y, p0, p=p).x, [5, 0.4], rtol=0.02)


@pytest.mark.parametrize("p", [1.5, 2])
def test_a_saddle_of_full_rank_is_left(p):
    result = lpmodel.curve_fit(bump, T - 5, bump(T, 1, 2.5) + bump(T, 1, 7.5), [1, 0], p=p)
    assert abs(result.x[1]) == pytest.approx(2.5, abs=0.02)


def test_a_model_that_does_not_depend_on_a_parameter():
    unproven("does not depend on a, c here", bump, T, Y, [1, 1000], p=1, bounds=([0, 500], np.inf))


def test_parameters_that_run_off_to_infinity():
    unproven(
        "infinity, with no minimum in v, k",
        lambda t, v, k: v * t / (k + t),
        T,
        T + 0.01 * T**2,
        p=2,
        bounds=(0, np.inf),
    )


def test_redundant_parameters_unless_a_constraint_or_an_exact_fit_settles_them():
    def f(t, a, b):
        return (a + b) * t

    best = lpmodel.fit(T, Y, 1).norm
    assert unproven("do not determine a, b separately", f, T, Y, p=1).norm == pytest.approx(best)
    settled = lpmodel.curve_fit(f, T, Y, p=1, constraints=LinearConstraint([[1, -2]], 0, 0))
    assert settled.success and settled.norm == pytest.approx(best)
    exact = lpmodel.curve_fit(f, T, 3 * T, p=1)
    assert exact.success and "do not determine a, b" in exact.message


def test_a_flat_minimum_far_from_the_start_is_no_runaway():
    result = lpmodel.curve_fit(lambda t, a: a, np.arange(4), [0, 0.1, 9, 9.5], [1e5], p=1)
    assert result.success and result.norm == pytest.approx(18.4)


def test_a_wrong_jacobian_proves_nothing():
    def jac(t, a, k):
        return np.column_stack([1 - np.exp(-k * t), a * np.exp(-k * t)])

    assert unproven("not the derivative of f with respect to k", rise, T, Y, p=2, jac=jac).status == "failed"


def test_a_region_that_only_shrank_proves_nothing():
    unproven("No step lowers", lambda t, a: np.where(a < 0.5, a * t, np.nan), T, T, [0.1], p=1)


@pytest.mark.parametrize(
    ("limit", "status"),
    [({"max_iter": 0}, "iteration_limit"), ({"max_iter": 1}, "iteration_limit"), ({"time_limit": 0}, "time_limit")],
)
def test_limits_on_effort(limit, status):
    result = unproven(f"raise {next(iter(limit))}", rise, T, Y, [1, 1], p=1, **limit)
    assert (result.status, result.iterations) == (status, limit.get("max_iter", 0))
    assert np.abs(Y - result(T)).sum() <= np.abs(Y - rise(T, 1, 1)).sum()


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"f": "rise"}, "f must be a function"),
        ({"f": lambda t, *x: t}, "pass p0"),
        ({"f": lambda t, a: t[1:]}, r"one value per row of ydata \(41\)"),
        ({"f": lambda t, a: 1j * t}, "what f returns must hold real numbers"),
        ({"f": lambda t, a: np.log(a - t)}, r"NaN or infinity in row 4 at the start \(a = 1\)"),
        ({"xdata": np.r_[T[1:], np.nan]}, r"xdata has NaN or infinity at \[40\]"),
        ({"ydata": np.r_[np.inf, Y[1:]]}, "ydata has NaN or infinity in row 0"),
        ({"ydata": []}, "ydata must be a vector"),
        ({"p0": [1, 2, 3]}, "cannot be called with xdata and 3 parameter"),
        ({"p0": [1, np.nan]}, "p0 has NaN"),
        ({"p0": [1, 2], "bounds": (0, 1)}, "k = 2 is not between 0 and 1"),
        ({"bounds": (1, 1)}, "nothing to fit"),
        ({"p": 0.5}, "p must be at least 1"),
        ({"sigma": np.eye(41)}, "covariance matrix"),
        ({"weights": -1}, "weights is negative"),
        ({"quantile": 1}, "strictly between"),
        ({"constraints": LinearConstraint([[1, 1, 1]], 0, 1)}, "3 columns, but f has 2"),
        ({"constraints": {"type": "eq"}}, "must be a scipy.optimize.LinearConstraint"),
        ({"jac": True}, "jac must be a function"),
        ({"jac": lambda t, a, k: np.ones((2, 41))}, r"jac must return shape \(41, 2\)"),
        ({"max_iter": -1}, "max_iter"),
    ],
)
def test_bad_input(change, complaint):
    with pytest.raises(lpmodel.InputError, match=complaint):
        lpmodel.curve_fit(**{"f": rise, "xdata": T, "ydata": Y, "p": 1} | change)


def test_limits_that_contradict():
    with pytest.raises(lpmodel.InfeasibleError):
        lpmodel.curve_fit(rise, T, Y, p=1, bounds=(0, 1), constraints=LinearConstraint([[1, 1]], 3, 4))
