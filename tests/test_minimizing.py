"""minimize and quantiles, against closed forms, other solvers and finite differences."""

import pickle

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import INF, noisy
from scipy.optimize import LinearConstraint, brentq, isotonic_regression, linprog, nnls
from sklearn.linear_model import ElasticNet, Lasso, QuantileRegressor

import lpmodel
from lpmodel import InfeasibleError, UnboundedError, certify, huber, linear, loss, minimize, norm
from validation.stress import examine

A, b = noisy(60, 5)
V = np.array([3.0, -0.4, 0.0, 1.2, -2.5, 0.9])
WEIGHTS, SIGMA = np.arange(60) % 3, np.linspace(0.5, 2, 60)
ONES = np.ones((1, 5))

ours = pytest.mark.parametrize("backend", ["auto", "specialized"])
quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)


def differences(n, order=1):
    return sp.csr_array(np.diff(np.eye(n), order, axis=0))


def soft(v, threshold):
    return np.sign(v) * np.maximum(abs(v) - threshold, 0)


def check_loss(r, quantile):
    return np.maximum(quantile * r, (quantile - 1) * r).sum()


def assert_optimum(solution, expected, rel=1e-7):
    size = sum(abs(term.value) for term in solution.terms)
    assert (solution.status, solution.success) == ("optimal", True)
    assert solution.objective == pytest.approx(expected, abs=rel * size)
    assert solution.lower_bound <= expected + 1e-2 * rel * size
    assert 0 <= solution.gap <= 1e-8


L1_THRESHOLD = brentq(lambda t: abs(soft(V, t)).sum() - 2, 0, 3)
CLOSED_FORMS = {
    "soft threshold": (loss(b=V) + 2 * norm(p=1), {}, soft(V, 1)),
    "elastic net": (loss(b=V) + 2 * norm(p=1) + 3 * loss(), {}, soft(V, 1) / 4),
    "block threshold": (loss(b=V) + 2 * norm(p=2), {}, V * (1 - 1 / np.linalg.norm(V))),
    "block threshold to zero": (loss(b=V) + 20 * norm(p=2), {}, 0 * V),
    "largest entries": (loss(b=V) + 4 * norm(p=INF), {}, V - soft(V, L1_THRESHOLD)),
    "one-sided penalty": (loss(b=V) + norm(p=1, quantile=0), {}, np.where(V > 0, soft(V, 1), V)),
    "huber penalty": (loss(b=V) + huber(delta=1), {}, np.where(abs(V) <= 2, V / 2, soft(V, 1))),
    "linear shift": (loss(b=V) + linear(np.arange(6)), {}, V - np.arange(6) / 2),
    "box": (loss(b=V), {"bounds": (-1, 1)}, V.clip(-1, 1)),
    "cube": (loss(b=V), {"constraints": norm(p=INF) <= 1}, V.clip(-1, 1)),
    "ball": (loss(b=V), {"constraints": norm(p=2) <= 2}, 2 * V / np.linalg.norm(V)),
    "squared ball": (loss(b=V), {"constraints": 3 * loss(p=2) <= 12}, 2 * V / np.linalg.norm(V)),
    "diamond": (loss(b=V), {"constraints": norm(p=1) <= 2}, soft(V, L1_THRESHOLD)),
    "slack limit": (loss(b=V) + loss(), {"constraints": [norm() <= 100, norm() <= INF]}, V / 2),
    "limit of zero": (loss(b=V), {"constraints": norm(differences(6)) <= 0}, np.full(6, V.mean())),
    "isotonic": (loss(b=V), {"constraints": loss(differences(6), p=1, quantile=1) <= 0}, isotonic_regression(V).x),
    "linear over a ball": (linear(V), {"constraints": norm() <= 1}, -V / np.linalg.norm(V)),
    "a term below a line": (linear([-1.0]), {"constraints": loss() <= linear([3.0])}, [3]),
    "linear from below": (loss(b=V), {"constraints": linear(np.ones(6)) >= V.sum() + 6}, V + 1),
    "two terms in a limit": (linear([-1.0]), {"constraints": loss() + norm(p=1) <= 6}, [2]),
}


@ours
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name, backend):
    objective, limits, x = CLOSED_FORMS[name]
    solution = minimize(objective, backend, **limits)
    assert solution.success
    assert solution.x == pytest.approx(x, abs=5e-4)
    assert certify(objective, x=solution.x, **limits).optimal


@ours
@pytest.mark.parametrize("quantile", [0.01, 0.26, 0.51, 0.93])
def test_sample_quantiles_and_expectiles(quantile, backend):
    ones = np.ones((60, 1))
    expectile = brentq(lambda x: np.where(b > x, quantile, 1 - quantile) @ (b - x), b.min(), b.max())
    for p, expected in ((1, np.quantile(b, quantile, method="inverted_cdf")), (2, expectile)):
        assert minimize(loss(ones, b, p, quantile=quantile), backend).x == pytest.approx([expected], abs=1e-3)
        assert lpmodel.fit(ones, b, p, backend, quantile=quantile).x == pytest.approx([expected], abs=1e-3)
    between = quantile * b.max() + (1 - quantile) * b.min()
    assert lpmodel.fit(ones, b, INF, backend, quantile=quantile).x == pytest.approx([between], abs=1e-6)


@ours
@pytest.mark.parametrize("shape", [(60, 12), (20, 50)])
@pytest.mark.parametrize("ratio", [1, 0.5])
def test_lasso_and_elastic_net_match_scikit_learn(shape, ratio, backend):
    X, y = noisy(*shape, seed=1)
    model = Lasso(0.4) if ratio == 1 else ElasticNet(0.4, l1_ratio=ratio)
    x = model.set_params(fit_intercept=False, tol=1e-14, max_iter=10**6).fit(X, y).coef_
    objective = loss(X, y) / (2 * len(y)) + 0.4 * ratio * norm(p=1) + 0.2 * (1 - ratio) * loss()
    solution = minimize(objective, backend)
    assert_optimum(solution, np.mean((y - X @ x) ** 2) / 2 + 0.4 * ratio * abs(x).sum() + 0.2 * (1 - ratio) * x @ x)
    assert certify(objective, x=x).optimal
    if backend == "auto":
        assert 0 < np.count_nonzero(x) < len(x)
        np.testing.assert_array_equal(solution.x == 0, x == 0)


@ours
@pytest.mark.parametrize("quantile", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("alpha", [0, 0.1])
def test_quantile_regression_matches_scikit_learn(quantile, alpha, backend):
    x = QuantileRegressor(quantile=quantile, alpha=alpha, fit_intercept=False).fit(A, b).coef_
    solution = minimize(loss(A, b, 1, quantile=quantile) / 120 + alpha * norm(p=1), backend)
    assert_optimum(solution, check_loss(b - A @ x, quantile) / 60 + alpha * abs(x).sum())
    if backend == "auto":
        np.testing.assert_array_equal(solution.x == 0, x == 0)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, lambda A: da.from_array(A, (25, 5))])
def test_a_quantile_in_fit_and_certify(form):
    x = QuantileRegressor(quantile=0.8, alpha=0, fit_intercept=False).fit(A, b, WEIGHTS).coef_
    result = lpmodel.fit(form(A), b, 1, weights=WEIGHTS, quantile=0.8)
    assert result.norm == result.objective == pytest.approx(2 * check_loss(WEIGHTS * (b - A @ x), 0.8), rel=1e-8)
    assert np.asarray(result.dual) @ b == pytest.approx(result.norm, rel=1e-7)
    assert certify(form(A), b, 1, x, weights=WEIGHTS, quantile=0.8).optimal
    assert certify(form(A), b, 1, x, weights=WEIGHTS, quantile=0.8, dual=result.dual).optimal
    assert not certify(form(A), b, 1, x, weights=WEIGHTS, quantile=0.2).optimal
    assert not certify(form(A), b, 1, x, weights=WEIGHTS, quantile=0.2, dual=result.dual).optimal


def test_a_quantile_in_polyfit():
    t = np.linspace(-1, 1, 60)
    expected = QuantileRegressor(quantile=0.8, alpha=0, fit_intercept=False).fit(np.vander(t, 3), b)
    curve = lpmodel.polyfit(2000 + 10 * t, b, 2, 1, quantile=0.8)
    assert curve(2000 + 10 * t) == pytest.approx(expected.predict(np.vander(t, 3)), abs=1e-6)


@ours
@pytest.mark.parametrize("seed", range(3))
def test_linear_programs_match_highs(seed, backend):
    random = np.random.default_rng(seed)
    G, c = random.normal(size=(8, 5)), random.normal(size=5)
    expected = linprog(c, G, np.ones(8), ONES, [0.5], bounds=(-2, 2))
    constraints = [LinearConstraint(G, -INF, 1), LinearConstraint(ONES, 0.5, 0.5)]
    solution = minimize(linear(c), backend, bounds=(-2, 2), constraints=constraints)
    assert_optimum(solution, expected.fun)
    assert solution.constraint_multipliers[0] == pytest.approx(expected.ineqlin.marginals, abs=1e-6)
    assert solution.constraint_multipliers[1] == pytest.approx(expected.eqlin.marginals, abs=1e-6)
    assert solution.bound_multipliers == pytest.approx(expected.lower.marginals + expected.upper.marginals, abs=1e-6)


def test_coefficients_at_a_bound_are_exactly_there():
    X, y = noisy(40, 15, seed=2)
    expected = nnls(X, y)[0]
    np.testing.assert_array_equal(minimize(loss(X, y), bounds=(0, INF)).x == 0, expected == 0)
    x = minimize(loss(b=V) + norm(p=1), bounds=(-0.1, 0.7001)).x
    np.testing.assert_array_equal(x[[0, 1, 2, 4]], [0.7001, 0, 0, -0.1])


def test_a_penalty_beyond_the_largest_useful_one_gives_all_zeros():
    largest = 2 * abs(A.T @ b).max()
    assert not minimize(loss(A, b) + 1.001 * largest * norm(p=1)).x.any()
    assert np.count_nonzero(minimize(loss(A, b) + 0.999 * largest * norm(p=1)).x) == 1


SIDES = np.sign(b)[:, None] * A
BESIDE_CVXPY = {
    "weighted huber": (
        huber(A, b, 0.8, weights=WEIGHTS, sigma=SIGMA) + norm(p=1),
        lambda x: WEIGHTS @ cp.huber((b - A @ x) / SIGMA, 0.8) + cp.norm1(x),
    ),
    "square-root lasso": (norm(A, b) + 2 * norm(p=1), lambda x: cp.norm2(b - A @ x) + 2 * cp.norm1(x)),
    "support vectors": (
        loss(SIDES, 1, p=1, quantile=1) + loss(),
        lambda x: 2 * cp.sum(cp.pos(1 - SIDES @ x)) + cp.sum_squares(x),
    ),
    "four powers": (
        norm(A, b, 3) + 0.1 * loss(A, -b, 1.5) + norm(p=INF) + loss(b=1, p=4),
        lambda x: (
            cp.pnorm(b - A @ x, 3) + 0.1 * cp.sum(cp.abs(b + A @ x) ** 1.5) + cp.norm_inf(x) + cp.sum((1 - x) ** 4)
        ),
    ),
    "groups": (
        loss(A, b) + 40 * norm(np.eye(5)[:2]) + 90 * norm(np.eye(5)[2:]),
        lambda x: cp.sum_squares(b - A @ x) + 40 * cp.norm2(x[:2]) + 90 * cp.norm2(x[2:]),
    ),
    "trend filter": (
        loss(b=b.cumsum()) + 10 * norm(differences(60, 2), p=1),
        lambda x: cp.sum_squares(b.cumsum() - x) + 10 * cp.norm1(cp.diff(x, 2)),
    ),
}


@ours
@pytest.mark.parametrize("name", BESIDE_CVXPY)
def test_sums_match_cvxpy(name, backend):
    objective, expression = BESIDE_CVXPY[name]
    solution = minimize(objective, backend)
    x = cp.Variable(len(solution.x))
    cp.Problem(cp.Minimize(expression(x))).solve("CLARABEL")
    assert_optimum(solution, expression(x).value, rel=1e-6)
    x.value = solution.x
    assert solution.objective == pytest.approx(expression(x).value, rel=1e-12)


def slope(solve, step=1e-4):
    return (solve(step).objective - solve(-step).objective) / (2 * step)


TERMS = {
    "loss 1": lambda A, b: loss(A, b, 1, quantile=0.7, weights=WEIGHTS),
    "loss 1.5": lambda A, b: 2 * loss(A, b, 1.5, sigma=SIGMA),
    "loss 3": lambda A, b: loss(A, b, 3, quantile=0.2) / 10,
    "norm 2": lambda A, b: 7 * norm(A, b, 2, weights=WEIGHTS),
    "norm inf": lambda A, b: 9 * norm(A, b, INF, sigma=SIGMA),
    "huber": lambda A, b: 3 * huber(A, b, 0.6, weights=WEIGHTS, sigma=SIGMA),
}


@ours
@pytest.mark.parametrize("penalty", [0, 4])
@pytest.mark.parametrize("name", TERMS)
def test_each_dual_is_the_derivative_by_its_b(name, penalty, backend):
    def solve(first=0.0, second=0.0):
        objective = TERMS[name](A, b + first * along) + penalty * loss(b=second * V[:5], p=1.5)
        return minimize(objective, backend, tol=1e-11)

    along = np.cos(np.arange(60))
    data, prior = solve().terms
    assert data.dual @ along == pytest.approx(slope(solve), rel=1e-3)
    assert prior.dual @ V[:5] == pytest.approx(slope(lambda step: solve(0, step)), rel=1e-3, abs=1e-5)
    assert A.T @ data.dual + prior.dual == pytest.approx(np.zeros(5), abs=1e-6)


@ours
@pytest.mark.parametrize("penalty", [0, 0.5])
@pytest.mark.parametrize("name", TERMS)
def test_multipliers_are_the_derivatives_by_their_limits(name, penalty, backend):
    def solve(moves):
        constraints = [
            2 * loss(np.eye(5)[1:3], p=3) <= 0.01 + moves[0] / 10,
            LinearConstraint(ONES, 3 + moves[1], 3 + moves[1]),
            norm(p=1) <= 50,
            linear([0, 0, 0, 1, 0]) <= -2 + moves[2],
        ]
        objective = TERMS[name](A, b) + penalty * norm(p=1)
        return minimize(objective, backend, bounds=([2 + moves[3], *[-INF] * 4], 9), constraints=constraints, tol=1e-10)

    solution = solve(np.zeros(4))
    (cubes,), (total,), (slack,), (line,) = solution.constraint_multipliers
    expected = [slope(lambda step, unit=unit: solve(step * unit)) for unit in np.eye(4)]
    assert [cubes / 10, total, line, solution.bound_multipliers[0]] == pytest.approx(expected, rel=2e-3, abs=1e-3)
    assert cubes < 0
    assert slack == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "left",
    [norm(p=1), 3 * norm(p=INF), loss(), huber(delta=0.1), norm(p=1) + loss(), norm() + linear(V[:5] / 9)],
    ids=str,
)
def test_a_limit_and_a_penalty_at_its_multiplier_give_the_same_point(left):
    def solve(step):
        return minimize(loss(A, b), constraints=left <= 0.3 + step, tol=1e-11)

    solution = solve(0)
    ((multiplier,),) = solution.constraint_multipliers
    assert multiplier == pytest.approx(slope(solve), rel=1e-3)
    assert minimize(loss(A, b) + -multiplier * left).x == pytest.approx(solution.x, abs=1e-3)


@ours
@pytest.mark.parametrize(
    ("limit", "total", "multiplier"),
    [(linear([1, 1]) >= 6, 6, 3), (linear([1, 1]) >= 1, 3, 0), (linear([1, 1]) == 1, 1, -2)],
    ids=str,
)
def test_a_linear_term_is_limited_from_below_or_fixed(limit, total, multiplier, backend):
    solution = minimize(loss(b=[1, 2]), backend, constraints=limit, tol=1e-12)
    assert solution.x.sum() == pytest.approx(total, abs=1e-5)
    assert solution.constraint_multipliers[0] == pytest.approx([multiplier], abs=1e-4)


@ours
def test_a_limit_of_zero_makes_the_counted_residuals_vanish(backend):
    solution = minimize(loss(b=V), backend, constraints=norm(np.eye(6)[:2], p=1) <= 0)
    assert solution.x == pytest.approx(np.r_[0, 0, V[2:]], abs=1e-6)
    assert solution.constraint_multipliers[0] == pytest.approx([-2 * abs(V[:2]).max()], rel=1e-5)
    assert_optimum(minimize(loss(b=V), backend, constraints=loss(quantile=1) <= 0), (V[V < 0] ** 2).sum())


@ours
@pytest.mark.parametrize("seed", range(6, 10))
def test_least_squares_posed_with_one_bound_on_each_square(seed, backend):
    rng, unit = np.random.default_rng(seed), np.eye(8)
    design, y = rng.normal(size=(6, 2)), 3 * rng.normal(size=6)
    squares = [loss([design[i] @ unit[:2]], y[i]) <= linear(unit[2 + i]) for i in range(6)]
    solution = minimize(linear(unit[2:].sum(axis=0)), backend, constraints=squares)
    assert_optimum(solution, np.linalg.lstsq(design, y)[1][0])


def test_what_a_solution_holds(capsys):
    parts, seen = [huber(A, b, sigma=SIGMA), linear(V[:5]), 0 * loss(A, -b), 3 * norm(p=1)], []
    solution = pickle.loads(pickle.dumps(minimize(sum(parts), callback=seen.append, verbose=True)))
    x, (robust, cost, idle, penalty) = solution.x, solution.terms
    assert [term.formula for term in solution.terms] == list(map(str, parts))
    assert [cost.value, idle.value, penalty.value] == pytest.approx([V[:5] @ x, 0, 3 * abs(x).sum()])
    assert sum(term.value for term in solution.terms) == pytest.approx(solution.objective, rel=1e-14)
    np.testing.assert_allclose([robust.residuals, idle.residuals], [b - A @ x, -b - A @ x], atol=1e-13)
    assert (cost.residuals, cost.dual, solution.constraint_multipliers) == (None, None, ())
    assert not idle.dual.any()
    assert not solution.bound_multipliers.any()
    assert max(solution.kkt) < 1e-6
    assert list(solution.history) == seen
    assert len(capsys.readouterr().out.splitlines()) >= solution.iterations == len(seen) > 0
    assert seen[-1].norm == pytest.approx(solution.objective, rel=1e-6)
    assert repr(solution).startswith("Solution(status='optimal'")


@pytest.mark.parametrize(
    ("limit", "status"), [({"max_iter": 2}, "iteration_limit"), ({"time_limit": 1e-9}, "time_limit")]
)
def test_an_early_stop_warns_and_keeps_a_true_bound(limit, status):
    objective = loss(A, b, 1.2, quantile=0.9) + 3 * norm(p=3) + linear(V[:5])
    with pytest.warns(lpmodel.ConvergenceWarning, match=next(iter(limit))) as caught:
        early = minimize(objective, **limit)
    assert (early.status, early.success, caught[0].filename) == (status, False, __file__)
    assert early.lower_bound <= minimize(objective).objective <= early.objective
    size = sum(abs(term.value) for term in early.terms)
    assert early.gap == pytest.approx((early.objective - early.lower_bound) / size)


@pytest.mark.parametrize("x0", [np.zeros(5), np.full(5, -1e6)])
def test_the_start_does_not_change_the_answer(x0):
    objective, limits = huber(A, b) + norm(p=1), {"bounds": (0, INF), "constraints": norm() <= 0.5}
    assert_optimum(minimize(objective, x0=x0, **limits), minimize(objective, **limits).objective)


@ours
@pytest.mark.parametrize("in_limit", [False, True])
def test_every_kind_of_storage_in_one_objective(tmp_path, in_limit, backend):
    def solve(lazy, mapped, sparse, lazy_b):
        robust = huber(lazy, lazy_b, weights=WEIGHTS)
        others = loss(mapped, -b, 1, quantile=0.8) + norm(sparse, p=1) + loss(A[:9], b[:9], 3) / 50
        return minimize(others, backend, constraints=robust <= 200) if in_limit else minimize(robust + others, backend)

    single = A.astype(np.float32)
    np.save(tmp_path / "A.npy", single)
    mapped = np.load(tmp_path / "A.npy", mmap_mode="r")
    mixed = solve(da.from_array(A, (25, 2)), mapped, differences(5), da.from_array(b, 17))
    assert_optimum(mixed, solve(A, single.astype(float), differences(5).toarray(), b).objective)
    expected = -b - single @ mixed.x if in_limit else b - A @ mixed.x
    np.testing.assert_allclose(mixed.terms[0].residuals, expected, atol=1e-12)


def test_dask_terms_with_different_chunks_and_a_scalar_b():
    def objective(first, second):
        return loss(first, 1.0, 1, quantile=1, weights=2) + norm(second, b[:40], sigma=SIGMA[:40]) + 0 * norm(first)

    lazy = objective(da.from_array(SIDES, (25, 5)), da.from_array(A[:40], (13, 5)))
    solution = minimize(lazy)
    assert_optimum(solution, minimize(objective(SIDES, A[:40])).objective)
    assert certify(lazy, x=solution.x).optimal


def test_certify_judges_any_point():
    objective, best = loss(b=V) + 2 * norm(p=1), soft(V, 1)
    optimum = np.sum((V - best) ** 2) + 2 * abs(best).sum()
    poor = certify(objective, x=V)
    assert (poor.feasible, poor.optimal, poor.objective) == (True, False, pytest.approx(2 * abs(V).sum()))
    assert optimum * (1 - 1e-7) <= poor.lower_bound <= optimum * (1 + 1e-14)
    assert poor.gap == pytest.approx(1 - optimum / poor.objective)
    assert certify(objective, x=best).optimal
    assert not certify(objective, x=best + 1e-6).optimal
    for limits in ({"bounds": (0, INF)}, {"constraints": norm(p=1) <= abs(best).sum() - 1e-5}):
        outside = certify(objective, x=best, **limits)
        assert (outside.feasible, outside.optimal) == (False, False)


LEAST = np.linalg.lstsq(A, b)[1][0]
# Each can be met for room > 0, and not for room < 0.
TIGHT = {
    "rows": lambda room: {"constraints": [LinearConstraint(ONES, 1, INF), LinearConstraint(2 * ONES, -INF, 2 + room)]},
    "rows and bounds": lambda room: {"bounds": (0, 1), "constraints": LinearConstraint(ONES, 5 - room, INF)},
    "linear terms": lambda room: {"constraints": [linear(ONES[0]) >= 1, linear(ONES[0]) <= 1 + room]},
    "ball and bounds": lambda room: {"bounds": (1, INF), "constraints": norm() <= 5**0.5 + room},
    "diamond and plane": lambda room: {"constraints": [norm(p=1) <= 1 + room, LinearConstraint(ONES, 1, 1)]},
    "two balls": lambda room: {"constraints": [norm() <= 1, norm(b=[3, 0, 0, 0, 0]) <= 2 + room]},
    "least squares": lambda room: {"constraints": loss(A, b) <= LEAST * (1 + room)},
    "huber": lambda room: {"bounds": (2, INF), "constraints": huber(delta=1) <= 15 + room},
    "two terms": lambda room: {"constraints": norm(p=1) + norm(b=1, p=1) <= 5 + room},
    "term and line": lambda room: {"constraints": loss() + linear(2 * ONES[0]) <= -5 + room},
    "near zero": lambda room: {"constraints": norm(p=3) <= room},
}


@ours
@pytest.mark.parametrize("room", [1e-1, 1e-5])
@pytest.mark.parametrize("name", TIGHT)
def test_limits_are_called_contradictory_only_when_they_are(name, room, backend):
    objective = loss(A, b, 1) + norm()
    with pytest.raises(InfeasibleError):
        minimize(objective, backend, **TIGHT[name](-room))
    assert minimize(objective, backend, **TIGHT[name](room)).success


@pytest.mark.parametrize("name", TIGHT)
def test_limits_with_no_room_are_not_called_contradictory(name):
    with lpmodel.fitting.no_convergence_warning():
        solution = minimize(loss(A, b, 1) + norm(), **TIGHT[name](1e-14 if name == "least squares" else 0))
    assert solution.kkt.primal < 1e-6


FIRST = np.eye(5)[0]
TWINS = np.c_[A[:, :4], A[:, 0]]
# Each is unbounded for excess > 0, and has a minimum for excess < 0.
STEEP = {
    "norm 1": lambda excess: (norm(b=1, p=1) + (1 + excess) * linear(FIRST), {}),
    "norm 2": lambda excess: (norm(b=1) + (1 + excess) * linear(ONES[0] / 5**0.5), {}),
    "norm inf": lambda excess: (norm(b=V[:5], p=INF) + (1 + excess) * linear(ONES[0] / 5), {}),
    "huber": lambda excess: (huber(b=1, delta=1) + (2 + excess) * linear(FIRST), {}),
    "quantile": lambda excess: (loss(np.ones(60), b, 1, quantile=0.75) + (1 + excess) * linear([90]), {}),
    "one-sided square": lambda excess: (loss(b=1, quantile=1) - excess * linear(ONES[0]), {}),
    "orthant": lambda excess: (linear([1, 1, -excess]), {"bounds": (1, INF)}),
    "wedge": lambda excess: (linear([1, -1 - excess]), {"bounds": (0, INF), "constraints": linear([-1, 1]) <= 1}),
    "cone": lambda excess: (linear([-1 - excess, 1]), {"constraints": norm([[1, 0]], 1) <= linear([0, 1])}),
    "null direction": lambda excess: (loss(TWINS, b) + norm(p=1) + (1 + excess) * linear([1, 0, 0, 0, -1]), {}),
}


@ours
@pytest.mark.parametrize("excess", [1e-1, 1e-5])
@pytest.mark.parametrize("name", STEEP)
def test_an_objective_is_called_unbounded_only_when_it_is(name, excess, backend):
    objective, limits = STEEP[name](excess)
    with pytest.raises(UnboundedError, match="coefficient"):
        minimize(objective, backend, **limits)
    objective, limits = STEEP[name](-excess)
    assert minimize(objective, backend, **limits).success


@pytest.mark.parametrize("name", [name for name in STEEP if name not in ("norm 2", "norm inf")])
def test_a_level_ray_is_not_called_unbounded(name):
    objective, limits = STEEP[name](0)
    with lpmodel.fitting.no_convergence_warning():
        assert np.isfinite(minimize(objective, **limits).objective)


@pytest.mark.parametrize(
    "objective", [linear([1.0]), loss(TWINS, b) + linear(FIRST), loss(A[:2], b[:2], 3) + linear(V[:5])], ids=str
)
def test_a_direction_that_no_term_sees_is_unbounded(objective):
    with pytest.raises(UnboundedError):
        minimize(objective)


def test_a_faint_square_bounds_the_objective():
    assert_optimum(minimize(1e-12 * loss() + linear([1.0, -2.0])), -1.25e12)


def test_contradictory_limits_come_before_an_unbounded_objective():
    with pytest.raises(InfeasibleError):
        minimize(linear([1, 0]), constraints=[linear([0, 1]) <= 0, linear([0, 1]) >= 1])


@st.composite
def sums(draw):
    """For each term: its kind, p, quantile, factor, design and response."""
    kinds = st.tuples(
        st.sampled_from([loss, norm]),
        st.sampled_from([1, 1.3, 2, 4, INF]),
        st.sampled_from([0.1, 0.5, 0.8]),
        st.sampled_from([0.01, 1, 30]),
    )
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    parts = []
    for kind in draw(st.lists(kinds, min_size=1, max_size=3)):
        rows = random.integers(5, 20)
        parts.append((*kind, random.normal(size=(rows, 3)), random.standard_t(3, rows)))
    return parts


def build(parts, columns=1.0, shift=(0, 0, 0)):
    return sum(k * term(X * columns, y + X @ shift, p, quantile=q) for term, p, q, k, X, y in parts)


def by_definition(parts, x):
    total = 0.0
    for term, p, quantile, factor, X, y in parts:
        r = y - X @ x
        tilt = np.where(r > 0, 2 * quantile, 2 - 2 * quantile)
        value = (tilt * abs(r)).max() if p == INF else (tilt @ abs(r) ** p) ** (1 / p if term is norm else 1)
        total += factor * value
    return total


@quick
@given(sums())
def test_no_nearby_point_is_below_the_bound(parts):
    solution = minimize(build(parts))
    assert_optimum(solution, by_definition(parts, solution.x), rel=1e-10)
    steps = np.random.default_rng(0).normal(size=(60, 3)) * np.geomspace(1e-7, 1, 60)[:, None]
    assert min(by_definition(parts, solution.x + step) for step in steps) >= solution.lower_bound


@quick
@given(sums(), st.sampled_from([1e-30, 1e-3, 1e40]))
def test_units_shifts_and_order_do_not_change_the_optimum(parts, factor):
    expected = minimize(build(parts)).objective
    assert_optimum(minimize(factor * build(parts[::-1], [1e-6, 1, 1e7], [5, -3, 100])), factor * expected)


@quick
@given(sums(), st.sampled_from([1, 2, 3, INF]), st.sampled_from([1e-3, 0.1, 10]))
def test_a_limit_on_a_norm_holds_and_only_raises_the_optimum(parts, p, limit):
    solution = minimize(build(parts), constraints=norm(p=p) <= limit)
    assert np.linalg.norm(solution.x, p) <= limit * (1 + 1e-9)
    assert minimize(build(parts)).lower_bound <= solution.objective <= by_definition(parts, np.zeros(3)) * (1 + 1e-8)


@pytest.mark.parametrize("seed", [100648, 103842, 104319])
def test_multipliers_that_overshoot_beside_a_cost_are_iterated_on(seed):
    assert examine(seed, "sums")[0] == "proven"
