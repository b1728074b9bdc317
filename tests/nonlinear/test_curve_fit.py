"""Nonlinear fits against closed forms, planted optima, linear fits and SciPy."""

import math
import pickle

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import LinearConstraint

import lpmodel

pytestmark = pytest.mark.filterwarnings("error")

POWERS = [1, 1.5, 2, 4, np.inf]
T = np.linspace(0, 10, 61)
NOISE = np.random.default_rng(0).standard_normal(len(T))


def decay(t, a, k):
    return a * np.exp(-k * t)


def decay_jacobian(t, a, k):
    return np.column_stack([np.exp(-k * t), -a * t * np.exp(-k * t)])


def peak(t, height, centre, width, floor):
    return height * np.exp(-(((t - centre) / width) ** 2)) + floor


Y = decay(T, 3, 0.5) + 0.05 * NOISE


@pytest.mark.parametrize(("p", "centre"), [(1, 2.0), (2, 4.0), (np.inf, 6.0)])
def test_a_constant_is_the_median_the_mean_or_the_midrange(p, centre):
    result = lpmodel.curve_fit(lambda t, a: np.exp(a), np.arange(5), [1, 1.5, 2, 4.5, 11], p=p)
    assert result.status == "locally_optimal"
    assert result.x == pytest.approx([np.log(centre)], rel=1e-7)


@pytest.mark.parametrize("jac", [None, decay_jacobian])
def test_least_squares_agrees_with_scipy(jac):
    sigma = 1 + T
    expected = optimize.curve_fit(decay, T, Y, sigma=sigma, xtol=1e-14, ftol=1e-14)[0]
    result = lpmodel.curve_fit(decay, T, Y, p=2, sigma=sigma, jac=jac)
    np.testing.assert_allclose(result.x, expected, rtol=1e-6)
    np.testing.assert_array_equal(result.residuals, Y - result(T))
    assert result.norm == pytest.approx(np.linalg.norm(result.residuals / sigma))


@pytest.mark.parametrize("p", [1.2, 1.5, 3, 8])
def test_a_planted_optimum(p):
    # The gradient of the norm, sign(r)·|r|^(p − 1), is made orthogonal to the Jacobian.
    J = decay_jacobian(T, 3, 0.5)
    dual = NOISE - J @ np.linalg.lstsq(J, NOISE)[0]
    r = np.sign(dual) * np.abs(dual) ** (1 / (p - 1))
    result = lpmodel.curve_fit(decay, T, decay(T, 3, 0.5) + 0.1 * r / np.abs(r).max(), p=p, tol=1e-12)
    np.testing.assert_allclose(result.x, [3, 0.5], rtol=1e-6)


@pytest.mark.parametrize("p", POWERS)
@pytest.mark.parametrize("seed", range(2))
def test_a_linear_model_in_disguise_reaches_the_proven_optimum(seed, p):
    rng = np.random.default_rng(seed)
    A, rows = rng.standard_normal((40, 3)), rng.uniform(0.5, 2, (2, 40))
    b = A @ [1, 2, 3] + rng.standard_t(3, 40)
    options = {"weights": rows[0] * (rng.random(40) > 0.1), "sigma": rows[1], "quantile": rng.uniform(0.1, 0.9)}
    expected = lpmodel.fit(A, b, p, bounds=(-np.inf, np.sinh(1.5)), **options)
    result = lpmodel.curve_fit(lambda A, *x: A @ np.sinh(x), A, b, np.zeros(3), p=p, bounds=(-np.inf, 1.5), **options)
    assert result.success
    assert result.norm == pytest.approx(expected.norm, rel=2e-8)


@pytest.mark.parametrize("seed", range(10))
def test_no_neighbour_of_a_local_optimum_is_lower(seed):
    rng, p = np.random.default_rng(seed), POWERS[seed % 5]
    truth = rng.uniform([1, 3, 0.7, -1], [5, 7, 2, 1])
    y = peak(T, *truth) + 0.3 * rng.standard_normal(len(T))
    result = lpmodel.curve_fit(peak, T, y, truth * rng.uniform(0.85, 1.15, 4), p=p)
    polished = optimize.minimize(lambda x: np.linalg.norm(y - peak(T, *x), p), result.x, method="Nelder-Mead")
    assert result.success
    assert result.norm <= min(polished.fun * (1 + 1e-7), np.linalg.norm(y - peak(T, *truth), p))


def test_a_rational_minimax_fit_equioscillates():
    t = np.linspace(-1, 1, 401)
    result = lpmodel.curve_fit(
        lambda t, a, b, c, d, e: (a + b * t + c * t**2) / (1 + d * t + e * t**2), t, np.exp(t), [1, 1, 0, 0, 0], p="inf"
    )
    signs = np.sign(result.residuals[np.abs(result.residuals) >= result.norm * (1 - 1e-7)])
    assert result.success
    assert np.count_nonzero(np.diff(signs)) + 1 == 6


def test_a_minimum_that_only_curvature_holds():
    # No residual is zero there, so every linear step overshoots.
    angle = lpmodel.curve_fit(lambda t, a: np.array([np.cos(a), np.sin(a)]), None, [3, 3], [0.2], p=1)
    assert angle.success
    assert angle.x == pytest.approx([np.pi / 4], abs=1e-7)


@pytest.mark.parametrize("size", [30, 1e6, 1e30])
def test_a_decay_curve_is_recovered_from_a_fifth_of_gross_outliers(size):
    rng, t = np.random.default_rng(1), np.linspace(0, 10, 200)
    y, bad = decay(t, 3, 0.5), rng.choice(200, 40, replace=False)
    y[bad] += size * rng.uniform(0.5, 1, 40)
    result = lpmodel.curve_fit(decay, t, y, p=1)
    assert result.success
    np.testing.assert_allclose(result.x, [3, 0.5], rtol=1e-6)


def test_outliers_that_capture_least_squares_do_not_capture_the_fit():
    def bump(t, height, centre):
        return peak(t, height, centre, 1, 0)

    y = bump(T, 3, 4)
    y[38:41] += 100
    assert lpmodel.curve_fit(bump, T, y, [2, 5], p=2).x[1] == pytest.approx(T[39], abs=0.05)
    np.testing.assert_allclose(lpmodel.curve_fit(bump, T, y, [2, 5], p=1).x, [3, 4], rtol=1e-8)


@pytest.mark.parametrize("p", [1, 1.5, np.inf])
def test_bounds_are_met_exactly_and_never_crossed(p):
    seen = []

    def watched(t, a, k):
        seen.append((a, k))
        return decay(t, a, k)

    result = lpmodel.curve_fit(watched, T, Y, p=p, bounds=([0, 0], [2.5, 1]))
    fixed = lpmodel.curve_fit(decay, T, Y, p=p, bounds=([2.5, 0], [2.5, 1]))
    assert result.x[0] == fixed.x[0] == 2.5
    assert result.norm == pytest.approx(fixed.norm, rel=2e-8)
    assert np.all((np.array(seen) >= 0) & (np.array(seen) <= [2.5, 1]))


@pytest.mark.parametrize("p", [1, 2, np.inf])
@pytest.mark.parametrize("least", [3, -np.inf])
def test_a_constraint_equals_substitution(least, p):
    result = lpmodel.curve_fit(decay, T, Y, [5, 1], p=p, constraints=LinearConstraint([[1, 1]], least, 3))
    substituted = lpmodel.curve_fit(lambda t, k: decay(t, 3 - k, k), T, Y, [0.5], p=p)
    assert result.x.sum() == pytest.approx(3, rel=1e-9)
    assert result.norm == pytest.approx(substituted.norm, rel=2e-8)


@pytest.mark.parametrize("p", [1, 1.5, np.inf])
@pytest.mark.parametrize(("origin", "unit", "size"), [(1.7e9, 60, 1), (0, 1e-9, 1e12), (0, 1e9, 1e-20)])
def test_units_and_origins_do_not_matter(origin, unit, size, p):
    y = peak(T, 3, 4, 1, 0.5) + 0.05 * NOISE
    plain = lpmodel.curve_fit(peak, T, y, [1, 5, 2, 0], p=p)
    moved = lpmodel.curve_fit(peak, origin + unit * T, size * y, [size, origin + 5 * unit, 2 * unit, 0], p=p)
    assert moved.success
    assert moved.norm == pytest.approx(size * plain.norm, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("p", [1, 2, np.inf])
def test_terms_that_cancel(p, seed):
    t, y = 1.7e9 + 60 * T, T + 0.05 * np.random.default_rng(seed).standard_normal(len(T))
    result = lpmodel.curve_fit(lambda t, a, b: a + b * t, t, y, p=p)
    assert result.norm == pytest.approx(lpmodel.polyfit(t, y, 1, p).result.norm, rel=1e-6)


@pytest.mark.parametrize("p", POWERS)
def test_exact_data(p):
    result = lpmodel.curve_fit(peak, T, peak(T, 3, 4, 1, 0), [1, 5, 2, 1], p=p)
    assert result.success
    np.testing.assert_allclose(result.x, [3, 4, 1, 0], atol=1e-12)


@pytest.mark.parametrize("root", [np.sqrt, np.vectorize(math.sqrt)])
def test_an_undefined_trial_point_shortens_the_step(root):
    result = lpmodel.curve_fit(lambda t, a, c: a * root(t - c), T, 2 * np.sqrt(T + 0.01), [1, -5], p=1)
    np.testing.assert_allclose(result.x, [2, -0.01], rtol=1e-8)


def test_several_predictors_and_other_objects():
    grid = np.array([T, NOISE])
    y = 2 * np.exp(0.3 * NOISE) + T
    by_array = lpmodel.curve_fit(lambda x, a, b: a * np.exp(b * x[1]) + x[0], grid.tolist(), y, p=1)
    by_name = lpmodel.curve_fit(lambda x, a, b: a * np.exp(b * x["u"]) + x["t"], {"t": T, "u": NOISE}, y, p=1)
    np.testing.assert_allclose([by_array.x, by_name.x], [[2, 0.3]] * 2)


@pytest.mark.parametrize("f", [decay, lambda t, a, k: a * np.exp(-k * np.cumsum(np.full(len(t), 1e-3)))])
def test_tall_data_whether_or_not_rows_can_be_sampled(f):
    t = np.arange(1, 10_001) * 1e-3
    y = decay(t, 3, 0.5) + 0.1 * np.random.default_rng(0).standard_t(3, len(t))
    result = lpmodel.curve_fit(f, t, y, p=1)
    assert result.success
    assert lpmodel.fit(decay_jacobian(t, *result.x), result.residuals, 1).norm >= result.norm * (1 - 1e-8)


def test_the_result_is_a_picklable_curve(capsys):
    result = pickle.loads(pickle.dumps(lpmodel.curve_fit(decay, T, Y, p=1)))
    np.testing.assert_array_equal(result([0, 20]), decay(np.array([0, 20]), *result.x))
    assert (result.names, result.p, result.iterations) == (("a", "k"), 1, len(result.history))
    assert result.gap <= 1e-8
    assert repr(result).startswith("CurveResult(status='locally_optimal', p=1,")
    assert capsys.readouterr().out == ""


def test_verbose_prints_each_step(capsys):
    result = lpmodel.curve_fit(decay, T, Y, p=1, verbose=True)
    assert len(capsys.readouterr().out.splitlines()) == 1 + result.iterations
