"""GNCS, IRLS, the fractional barrier, the ellipsoid method and SRP."""

import numpy as np
import pytest
from problems import INF, noisy, norm, planted

import lpmodel


@pytest.mark.parametrize("backend", ["gncs", "irls", "fractional", "ellipsoid"])
@pytest.mark.parametrize("p", [1.1, 1.5, 2, 3, 50, 1000])
def test_planted_optimum(backend, p):
    A, b, x = planted(p, n=3)
    result = lpmodel.fit(A, b, p, backend)
    assert (result.status, result.backend) == ("optimal", backend)
    assert result.norm == pytest.approx(norm(b - A @ x, p), rel=1e-8)


@pytest.mark.parametrize("p", [1, INF])
@pytest.mark.parametrize("n", [1, 3])
def test_ellipsoid_without_a_gradient(p, n):
    A, b, x = planted(p, n=n)
    np.testing.assert_allclose(lpmodel.fit(A, b, p, "ellipsoid").x, x, atol=1e-7)


@pytest.mark.parametrize(
    ("p", "slope", "intercept", "value"),
    [(1, 1, 0, 5), (1.2, 0.86343, 0.13768, 4.9047), (1.6, 0.42249, 0.70521, 4.0324), (2, 0.28571, 0.95238, 3.4503)],
)
def test_ellipsoid_reproduces_the_published_table(p, slope, intercept, value):
    result = lpmodel.fit(
        np.vander(np.arange(6), 2), [0, 1, 2, 3, 4, 0], p, "ellipsoid", center=[0, 0], radius=3, tol=1e-13
    )
    np.testing.assert_allclose(result.x, [slope, intercept], atol=5e-6)
    assert result.norm == pytest.approx(value, abs=5e-5)


def test_ellipsoid_says_when_the_ball_misses_the_optimum():
    with pytest.warns(lpmodel.ConvergenceWarning, match="outside the given ball"):
        lpmodel.fit(*noisy(), 1.5, "ellipsoid", center=[50, 50, 50, 50], radius=1e-3)


def test_the_ellipsoid_method_proves_a_start_that_is_already_the_optimum():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        A, b = 1.0 * rng.integers(-3, 4, (8, 2)), 1.0 * rng.integers(-9, 10, 8)
        assert lpmodel.fit(A, b, 2, "ellipsoid").x == pytest.approx(np.linalg.lstsq(A, b)[0], abs=1e-9)


def test_a_fixed_order_minimises_another_norm_and_says_so():
    A, b = noisy()
    with pytest.warns(lpmodel.ConvergenceWarning, match="minimises the ℓ1.8 norm"):
        result = lpmodel.fit(A, b, 1.1, "fractional", order=0.3, anneal=False)
    assert result.status == "inaccurate"
    assert norm(result.residuals, 1.8) == pytest.approx(lpmodel.fit(A, b, 1.8).norm, rel=1e-8)
    assert result.norm == pytest.approx(norm(result.residuals, 1.1))


@pytest.mark.parametrize("order", [0, 1.5, "half"])
def test_order_is_checked(order):
    with pytest.raises(lpmodel.InputError, match="order"):
        lpmodel.fit(*noisy(), 1.5, "fractional", order=order)


def test_srp_reaches_the_closed_form_at_the_predicted_rate():
    (A, b), ridge = noisy(30), 4.0
    exact, square = np.linalg.solve(A.T @ A + ridge * np.eye(4), b @ A), np.linalg.norm(A, 2) ** 2
    np.testing.assert_allclose(lpmodel.fit(A, b, 2, "srp", ridge=ridge).x, exact, atol=1e-4)
    with pytest.warns(lpmodel.ConvergenceWarning):
        early, late = (lpmodel.fit(A, b, 2, "srp", ridge=ridge, max_iter=steps).x - exact for steps in (30, 40))
    assert (np.linalg.norm(late) / np.linalg.norm(early)) ** 0.1 == pytest.approx(
        square / (square + 2 * ridge), rel=1e-4
    )


def test_srp_gives_the_range_of_theta():
    A, b = noisy(30)
    most = 2 * 4 / (4 + np.linalg.norm(A, 2) ** 2)
    assert lpmodel.fit(A, b, 2, "srp", ridge=4, theta=0.5 * most).success
    with pytest.raises(lpmodel.InputError, match=rf"\(0, {most:.6g}\)"):
        lpmodel.fit(A, b, 2, "srp", ridge=4, theta=1.01 * most)
    with pytest.raises(lpmodel.InputError, match="one ridge > 0"):
        lpmodel.fit(A, b, 2, "srp")
