"""Tall and wide problems with limits and penalties are proven without the interior-point method, and agree with it."""

import dask.array as da
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, nnls
from sklearn.linear_model import ElasticNet, QuantileRegressor

import lpmodel
from lpmodel import huber, linear, loss, minimize, norm
from lpmodel.engine import attempts, plan, tuning
from lpmodel.engine.solvers import interior, screening
from lpmodel.engine.solvers.simplex import folding

RNG = np.random.default_rng(11)
A = np.c_[np.ones(30_000), RNG.normal(size=(30_000, 3))]
B = A @ [1, -1, 2, 0] + RNG.standard_t(3, len(A))
DUMMIES = np.c_[A, np.eye(3)[np.arange(len(A)) % 3]]
# Rare groups, of which one has only small residuals and one only large ones, and noise that grows with a column.
RARE = np.c_[A, np.arange(len(A))[:, None] % 3000 == [0, 1]]
UNEVEN = RARE @ [1, -1, 2, 0, 5, -5] + RNG.normal(size=len(A)) * np.exp(A[:, 1] + RARE[:, 4:] @ [-8, 3])
POSITIVE, SUM = {"bounds": (0, np.inf)}, {"constraints": LinearConstraint([[1, 1, 1, 1], [0, 1, 0, 1]], [1, 0], [1, 9])}


def coded(seed, m=30_000, n=8):
    """Dummies from common to rare, and whole numbers to fit, of which a third end with a zero residual."""
    rng = np.random.default_rng(seed)
    design = np.c_[np.ones(m), rng.random((m, n - 1)) < np.geomspace(0.5, 0.002, n - 1)]
    return design, np.round(design @ rng.normal(size=n) + rng.standard_t(3, m))


TALL = {
    **{f"x >= 0 at p = {p}": (loss(A, B, p), POSITIVE) for p in (1, 1.5, 2, 6, 400, np.inf)},
    **{f"constraints at p = {p}": (norm(A, B, p, quantile=0.8), SUM) for p in (1, 1.2, np.inf)},
    **{f"ridge at p = {p}": (loss(A, B, p) + 30 * loss(p=2), {}) for p in (1, 1.5, np.inf)},
    **{f"lasso at p = {p}": (2000 * norm(p=1) + loss(A, B, p), {}) for p in (1, 2, 3)},
    "lasso on all dummies": (loss(DUMMIES, B, 2) + 2000 * norm(p=1), {}),
    "elastic net and a cost": (loss(A, B, 1) + 90 * norm(p=1) + loss(p=2) + linear([0, 900, 0, 0]), POSITIVE),
    "Huber": (huber(A, B, 1.345, weights=RNG.exponential(size=len(B))), {}),
    "narrow Huber": (huber(A, B, 1e-3) + norm(p=1), POSITIVE),
    **{f"rare groups and uneven noise at p = {p}": (loss(RARE, UNEVEN, p), {}) for p in (1, 6, 20)},
    "rare groups at a quantile": (loss(RARE, UNEVEN, 1, quantile=0.9, weights=1 + A[:, 2] ** 2), {}),
    "extreme quantile": (loss(A, B, 1, quantile=0.01), {}),
    **{f"tail at {q}": (loss(RARE, UNEVEN, 1, quantile=q), {}) for q in (1e-6, 0.002, 0.999)},
    "tail of sorted rows": (loss(A[B.argsort()], np.sort(B), 1, quantile=0.995), {}),
    "tail with weights": (loss(A, B, 1, quantile=0.999, weights=np.maximum(A[:, 1], 0) ** 4), POSITIVE),
    "tail with a ridge": (loss(A, B, 1, quantile=0.001) + loss(p=2), {}),
    "tail without an intercept": (loss(A[:, 1:], B, 1, quantile=0.999), {}),
    "tail of an exact fit": (loss(A, A @ [1, 2, 3, 4], 1, quantile=0.001) + norm(p=1), {}),
    **{f"coded data at {q}": (loss(*coded(0), 1, quantile=q), {}) for q in (0.001, 0.05, 0.25, 0.5)},
    "coded data with a ridge": (loss(*coded(1), 1) + 100 * loss(p=2), {}),
    "expectile": (loss(A, B, 2, quantile=0.97), {}),
    "p near 1, wild weights": (loss(A, B, 1.01, weights=RNG.lognormal(0, 3, len(B))), {}),
    "outliers": (loss(A, B + 1e7 * (np.arange(len(B)) % 100 == 0), 1), {}),
    **{f"mostly zeros at {q}": (loss(A, np.maximum(B - A @ [2, -1, 2, 0], 0), 1, quantile=q), {}) for q in (0.5, 0.75)},
    "a lone outlier at a large p": (norm(A, np.r_[1e3, B[1:]], 500), {}),
    "ties": (loss(A.round(), B.round(), 1), POSITIVE),
}


def forbid(monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, lambda *arguments, **keywords: pytest.fail(f"{name} was needed"))


@pytest.mark.parametrize("name", TALL)
def test_tall(name, monkeypatch):
    objective, limits = TALL[name]
    expected = minimize(objective, "specialized", tol=1e-10, **limits)
    forbid(monkeypatch, interior, "solve")
    solution = minimize(objective, **limits)
    assert solution.success
    np.testing.assert_allclose(solution.objective, expected.objective, rtol=2e-8)
    assert solution.lower_bound <= expected.objective * (1 + 1e-12)
    assert max(solution.kkt) < 1e-4


@pytest.mark.parametrize("keywords", [{}, {"quantile": 0.25}, {"quantile": 0.999}, {"ridge": 100.0}], ids=str)
def test_ties_end_the_newton_steps_early(keywords, monkeypatch):
    monkeypatch.setattr(plan, "shortcuts", lambda _: [])
    results = [lpmodel.fit(*coded(seed, n=12), 1, **keywords) for seed in range(8)]
    assert all(result.success for result in results)
    assert max(result.iterations for result in results) <= 25


@pytest.mark.parametrize("keywords", [{}, {"ridge": 100.0}, POSITIVE], ids=str)
@pytest.mark.parametrize("m", [3000, 20_000, 60_000])
def test_ties_are_proven_whichever_route_takes_them(m, keywords):
    expected = lpmodel.fit(*coded(2, m), 1, "specialized", **keywords)
    np.testing.assert_allclose(lpmodel.fit(*coded(2, m), 1, **keywords).objective, expected.objective, rtol=2e-8)


@pytest.mark.parametrize("p", [1.5, 2])
def test_a_small_penalty_does_not_stall_the_interior_point_method_on_many_rows(p):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(100_000, 15))
    values = design @ rng.normal(size=15) + rng.standard_t(3, 100_000) * (rng.random(100_000) < 0.2)
    solution = minimize(norm(design, values, p) + 0.05 * 100_000 ** (1 / p) * norm(p=1), "specialized")
    assert solution.success
    assert solution.iterations <= 17


@pytest.mark.parametrize("p", [5, 8, 60])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_start_from_the_worst_rows_saves_newton_steps(p, lazy, monkeypatch):
    monkeypatch.setattr(plan, "shortcuts", lambda _: [])
    rng = np.random.default_rng(3)
    design = np.c_[np.ones(60_000), rng.normal(size=(60_000, 3)), np.arange(60_000) % 20_000 == 1]
    values = rng.standard_t(2, 60_000)
    expected = lpmodel.fit(design, values, p, "gncs")
    data = (da.from_array(design, (25_000, 5)), da.from_array(values, 25_000)) if lazy else (design, values)
    result = lpmodel.fit(*data, p)
    assert result.success
    np.testing.assert_allclose(result.norm, expected.norm, rtol=1e-8)
    assert result.iterations < expected.iterations


def test_a_working_set_never_outgrows_its_room(monkeypatch):
    room, solve = 3500, folding.solve_rows

    def checked(problem, penalties, Q, *others):
        assert len(Q) <= room + 1
        return solve(problem, penalties, Q, *others)

    monkeypatch.setattr(tuning, "MOST_WORKING_SET_VALUES", room * A.shape[1])
    monkeypatch.setattr(folding, "solve_rows", checked)
    monkeypatch.setattr(screening, "_approach", lambda problem, *others: [folding.Near(np.zeros(problem.k))])
    assert minimize(loss(A, B, 1, quantile=0.55)).success


def test_the_tail_of_dask_rows_is_fitted_as_in_memory(monkeypatch):
    expected = lpmodel.fit(A, B, 1, "specialized", quantile=0.999)
    forbid(monkeypatch, screening, "fit_absolute")
    result = lpmodel.fit(da.from_array(A, chunks=(7000, 4)), da.from_array(B, chunks=7000), 1, quantile=0.999)
    np.testing.assert_allclose(result.x, expected.x, rtol=1e-9)


@pytest.mark.parametrize("p", [1, 1.5, np.inf])
def test_dask_rows_take_the_same_routes(p, monkeypatch):
    expected = lpmodel.fit(A, B, p, ridge=1.0, **POSITIVE)
    forbid(monkeypatch, interior, "solve")
    result = lpmodel.fit(da.from_array(A, (8000, 4)), da.from_array(B, 8000), p, ridge=1.0, **POSITIVE)
    assert result.objective == pytest.approx(expected.objective, rel=2e-8)


WIDE = RNG.normal(size=(40, 900))
SIGNAL = WIDE[:, :5] @ [3, -2, 1, 1, -1] + 0.2 * RNG.normal(size=40)


@pytest.mark.parametrize("share", [1.0, 0.6])
@pytest.mark.parametrize("positive", [False, True])
def test_a_wide_elastic_net_is_scikit_learns(share, positive, monkeypatch):
    peer = ElasticNet(0.05, l1_ratio=share, fit_intercept=False, positive=positive, tol=1e-12, max_iter=10**5)
    objective = loss(WIDE, SIGNAL, 2) + 4 * share * norm(p=1) + 2 * (1 - share) * loss(p=2)
    forbid(monkeypatch, attempts.Run, "with_retries")
    solution = minimize(objective, **(POSITIVE if positive else {}))
    np.testing.assert_allclose(solution.x, peer.fit(WIDE, SIGNAL).coef_, atol=1e-7)
    assert ((solution.x == 0) == (peer.coef_ == 0)).all()


def test_a_wide_quantile_lasso_is_scikit_learns(monkeypatch):
    peer = QuantileRegressor(quantile=0.7, alpha=0.1).fit(WIDE, SIGNAL)
    penalty = 8 * norm(p=1, weights=np.arange(901) > 0)
    forbid(monkeypatch, attempts.Run, "with_retries")
    solution = minimize(loss(np.c_[np.ones(40), WIDE], SIGNAL, 1, quantile=0.7) + penalty)
    np.testing.assert_allclose(solution.x, np.r_[peer.intercept_, peer.coef_], atol=1e-7)


def test_wide_non_negative_least_squares(monkeypatch):
    forbid(monkeypatch, attempts.Run, "with_retries")
    result, (x, distance) = lpmodel.fit(WIDE**2, SIGNAL, 2, **POSITIVE), nnls(WIDE**2, SIGNAL)
    np.testing.assert_allclose(result.x, x, atol=1e-10)
    np.testing.assert_allclose(result.bound_multipliers, -result.residuals @ WIDE**2 / distance, atol=1e-10)


@pytest.mark.parametrize("seed", range(24))
def test_wide_problems_with_shifted_kinks_boxes_and_weights(seed):
    rng = np.random.default_rng(seed)
    rows = {"weights": rng.integers(0, 3, 40), "sigma": 10.0 ** rng.integers(-1, 2)}
    data = [loss(WIDE, SIGNAL, 2, **rows), norm(WIDE, SIGNAL, 1.5, **rows), huber(WIDE, SIGNAL, 0.3)][seed % 3]
    kinks = rng.normal(size=900) * (rng.random(900) < 0.02)
    penalty = loss(b=kinks, p=1, quantile=rng.uniform(0.3, 0.7), weights=rng.uniform(0.5, 2, 900))
    objective, bounds = penalty + data + seed % 2 * loss(b=0.01, p=2), (rng.choice([-np.inf, -0.5, 0], 900), 1.5)
    solution, expected = minimize(objective, bounds=bounds), minimize(objective, "specialized", bounds=bounds)
    assert solution.success
    assert solution.objective == pytest.approx(expected.objective, rel=2e-8)
