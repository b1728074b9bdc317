"""Fits against published values, closed forms, planted optima and another solver."""

import numpy as np
import pytest
import statsmodels.datasets as data
from problems import INF, POWERS, by_highs, noisy, norm, planted

import lpmodel

ROUTES = [
    {"backend": "auto"},
    {"backend": "specialized"},
    {"backend": "specialized", "method": "primal-dual"},
    {"backend": "specialized", "method": "barrier"},
]
every_route = pytest.mark.parametrize("route", ROUTES, ids=lambda route: "-".join(route.values()))


@every_route
def test_stack_loss_at_p_1(route):
    table = data.stackloss.load_pandas()
    result = lpmodel.fit(np.c_[np.ones(21), table.exog], table.endog, 1, **route)
    np.testing.assert_allclose(result.x, [-39.68985507, 0.83188406, 0.57391304, -0.06086957], atol=1e-8, rtol=0)
    assert result.norm == pytest.approx(42.08115942, abs=1e-8)


def test_engel_at_p_1():
    table = data.engel.load_pandas().data
    result = lpmodel.fit(np.c_[np.ones(len(table)), table.income], table.foodexp, 1)
    np.testing.assert_allclose(result.x, [81.48225, 0.5601806], rtol=1e-7)


@every_route
@pytest.mark.parametrize(("p", "published"), [(1, [1.0014, 2.0035, 1.4960]), (INF, [1.0049, 2.0149, 1.4822])])
def test_nag_examples(route, p, published):
    t = np.arange(5) / 5
    result = lpmodel.fit(np.c_[np.exp(t), np.exp(-t), np.ones(5)], [4.501, 4.360, 4.333, 4.418, 4.625], p, **route)
    np.testing.assert_allclose(result.x, published, atol=5e-5, rtol=0)


@pytest.mark.parametrize("backend", ["auto", "specialized"])
def test_longley_has_ten_of_the_certified_digits(backend):
    table = data.longley.load_pandas()
    result = lpmodel.fit(np.c_[np.ones(16), table.exog], table.endog, 2, backend)
    np.testing.assert_allclose(result.x[[0, 1, 6]], [-3482258.63459582, 15.0618722713733, 1829.15146461355], rtol=1e-10)


@every_route
@pytest.mark.parametrize("p", POWERS)
def test_planted_optimum_is_recovered(route, p):
    A, b, x = planted(p)
    result = lpmodel.fit(A, b, p, **route)
    assert result.status == "optimal"
    assert result.norm == pytest.approx(norm(b - A @ x, p), rel=1e-8)
    if p > 1.05 or p == 1:  # just above 1 the planted residuals leave the objective nearly flat
        np.testing.assert_allclose(result.x, x, atol=1e-12 if p in (1, INF) else 1e-3)


@pytest.mark.parametrize(("p", "centre"), [(1, np.median), (2, np.mean), (INF, lambda b: (b.min() + b.max()) / 2)])
def test_location_has_its_closed_form(p, centre):
    b = np.random.default_rng(1).lognormal(size=101)
    assert lpmodel.fit(np.ones(101), b, p).x[0] == pytest.approx(centre(b), rel=1e-13)


@pytest.mark.parametrize("backend", ["auto", "specialized"])
@pytest.mark.parametrize("m", [200, 20_000])
def test_the_size_of_an_outlier_does_not_move_the_l1_fit(backend, m):
    A, b = noisy(m)
    fits = [lpmodel.fit(A, b + size * (np.arange(m) == 7), 1, backend).x for size in (1e3, 1e9, 1e15)]
    np.testing.assert_allclose(fits[1:], [fits[0]] * 2, atol=1e-9, rtol=0)


@every_route
@pytest.mark.parametrize("p", [1, INF])
def test_heavy_ties_agree_with_highs(route, p):
    rng = np.random.default_rng(3)
    A, b = np.c_[np.ones(300), rng.integers(0, 2, (300, 4))], rng.integers(1, 6, 300)
    assert lpmodel.fit(A, b, p, **route).norm == pytest.approx(by_highs(A, b, p)[0], rel=1e-8)


@pytest.mark.parametrize("p", [1, 1.5, 8, INF])
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_extreme_units(p, scale):
    A, b = noisy()
    usual = lpmodel.fit(A, b, p)
    assert lpmodel.fit(A, scale * b, p).norm == pytest.approx(scale * usual.norm, rel=1e-8)
    assert lpmodel.fit(A * [1, scale, 1, 1], b, p).norm == pytest.approx(usual.norm, rel=1e-8)
    assert lpmodel.fit(A, b, p, sigma=1 / scale).norm == pytest.approx(scale * usual.norm, rel=1e-8)


@pytest.mark.parametrize("p", [1 + 1e-12, 1e6, 1e15, 1e300])
def test_extreme_powers_approach_their_limits(p):
    A, b = noisy()
    assert lpmodel.fit(A, b, p).norm == pytest.approx(by_highs(A, b, 1 if p < 2 else INF)[0], rel=1e-5)


@pytest.mark.parametrize("p", [1, 1.5, 2, INF])
def test_rank_deficient_fit_is_the_shortest(p):
    A, b = noisy()
    A = np.c_[A, 3 * A[:, 1] - A[:, 0], np.zeros(len(A))]
    with pytest.warns(lpmodel.PrecisionWarning, match="Columns 0, 1, 4 depend"):
        result = lpmodel.fit(A, b, p)
    assert result.rank == 4
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, A @ result.x)[0], atol=1e-12)


@pytest.mark.parametrize("p", [1, 3, INF])
def test_wide_and_zero_designs(p):
    rng = np.random.default_rng(0)
    A, b = rng.random((6, 40)), rng.random(6)
    np.testing.assert_allclose(lpmodel.fit(A, b, p).x, np.linalg.lstsq(A, b)[0], atol=1e-12)
    nothing = lpmodel.fit(np.zeros((6, 2)), b, p)
    assert (nothing.rank, nothing.status, list(nothing.x)) == (0, "optimal", [0, 0])
    assert nothing.norm == pytest.approx(norm(b, p))


def test_rank_is_not_cut_short_on_a_tall_ill_conditioned_design():
    rng = np.random.default_rng(0)
    Q = rng.normal(size=(50_000, 3))
    A, b = np.c_[Q[:, :2], Q[:, 0] + 1e-12 * Q[:, 2]], Q[:, 2] + rng.normal(size=50_000)
    result = lpmodel.fit(A, b, 1.5)
    assert result.rank == 3
    assert result.norm == pytest.approx(lpmodel.fit(Q, b, 1.5).norm, rel=1e-4)


def tall_design(kind, m=30_000):
    rng = np.random.default_rng(5)
    A, b = noisy(m, 5)
    if kind == "sorted rows and rare dummies":
        A = np.c_[A[np.argsort(A[:, 1])], np.arange(m)[:, None] % 10_000 == np.arange(8)]
        return A, A.sum(axis=1) + 40 * A[:, -1] + np.exp(A[:, 1]) * rng.normal(size=m)
    if kind == "ties":
        return np.c_[np.ones(m), rng.integers(0, 3, (m, 4))], rng.integers(0, 20, m)
    if kind == "mostly exact":
        return A, A.sum(axis=1) + 100 * rng.normal(size=m) * (rng.random(m) < 0.1)
    return (A * rng.standard_cauchy((m, 1)), b) if kind == "leverage" else (A, b)


@pytest.mark.parametrize("p", [1, INF])
@pytest.mark.parametrize("kind", ["ordinary", "sorted rows and rare dummies", "ties", "mostly exact", "leverage"])
def test_screening_gives_the_interior_point_answer_every_time(kind, p):
    A, b = tall_design(kind)
    screened = lpmodel.fit(A, b, p)
    assert screened.norm == pytest.approx(lpmodel.fit(A, b, p, "specialized").norm, rel=1e-8)
    np.testing.assert_array_equal(screened.x, lpmodel.fit(A, b, p).x)


@pytest.mark.parametrize("p", [1.03, 1.2, 2, 3.5])
@pytest.mark.parametrize("kind", ["ordinary", "sorted rows and rare dummies", "ties", "mostly exact", "leverage"])
def test_the_newton_route_gives_the_interior_point_answer(kind, p):
    A, b = tall_design(kind)
    assert lpmodel.fit(A, b, p).norm == pytest.approx(lpmodel.fit(A, b, p, "specialized").norm, rel=1e-8)


@pytest.mark.parametrize("kind", ["bootstrap weights", "wild weights", "mostly zero", "counts"])
def test_screening_copes_with_weights_and_ties_without_the_interior_point_method(kind, monkeypatch):
    rng, (A, b), weights = np.random.default_rng(0), noisy(60_000, 5), None
    if kind.endswith("weights"):
        weights = rng.poisson(1, 60_000) if kind == "bootstrap weights" else np.exp(3 * rng.normal(size=60_000))
    elif kind == "mostly zero":
        b = np.where(rng.random(60_000) < 0.7, 0, np.exp(b / 9))
    else:
        A = np.c_[A[:, 0], rng.integers(0, 3, (60_000, 4))]
        b = rng.poisson(np.exp(A.sum(axis=1) / 8))
    expected = lpmodel.fit(A, b, 1, "specialized", weights=weights)
    monkeypatch.delattr("lpmodel.engine.solvers.interior.solve")
    assert lpmodel.fit(A, b, 1, weights=weights).norm == pytest.approx(expected.norm, rel=1e-10)
