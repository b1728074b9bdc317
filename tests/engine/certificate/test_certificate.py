"""The proof holds for what is optimal, and for nothing else."""

import numpy as np
import pytest
import scipy.sparse as sp
from problems import INF, POWERS, noisy, norm, planted
from scipy.optimize import LinearConstraint

import lpmodel
from lpmodel.engine.solvers import interior as specialized
from lpmodel.engine.solvers.contract import Candidate


@pytest.mark.parametrize("p", POWERS)
def test_the_dual_is_a_proof_that_anyone_can_check(p):
    A, b = noisy()
    result = lpmodel.fit(A, b, p)
    q = INF if p == 1 else 1 if p == INF else p / (p - 1)
    assert np.abs(result.dual @ A).max() < 1e-13 * np.abs(result.dual).sum()
    assert norm(result.dual, q) == pytest.approx(1, rel=1e-12)
    assert (b - A @ result.x) @ result.dual == pytest.approx(result.norm, rel=1e-8)
    assert lpmodel.certify(A, b, p, result.x, dual=result.dual).optimal


@pytest.mark.parametrize("p", POWERS)
def test_a_perturbed_x_is_rejected_with_its_true_gap(p):
    A, b, x = planted(p)
    best, certificate = norm(b - A @ x, p), lpmodel.certify(A, b, p, x + 0.1)
    assert lpmodel.certify(A, b, p, x).optimal
    assert not certificate.optimal
    assert best * (1 - 1e-9) <= certificate.lower_bound <= best * (1 + 1e-13)
    assert certificate.gap == pytest.approx(1 - best / norm(b - A @ (x + 0.1), p), abs=1e-9)


@pytest.mark.parametrize("p", [1, 1.5, 3, INF])
def test_a_forged_dual_proves_nothing_false(p):
    A, b, x = planted(p)
    wrong = x + 0.1
    r = b - A @ wrong
    # The gradient at the wrong point would "prove" it, but for Aᵀy = 0.
    gradient = np.sign(r) * (np.abs(r) == np.abs(r).max() if p == INF else np.abs(r) ** (p - 1))
    for forged in (gradient, 1e6 * gradient, r, A[:, 0], 0 * r):
        certificate = lpmodel.certify(A, b, p, wrong, dual=forged)
        assert not certificate.optimal
        assert certificate.lower_bound <= norm(b - A @ x, p) * (1 + 1e-13)


@pytest.mark.parametrize("size", [1e10, 1e14, 1e30])
@pytest.mark.parametrize("columns", [20, 1100], ids=["dense Gram", "sparse Gram"])
def test_a_huge_null_part_excuses_nothing(size, columns):
    rng = np.random.default_rng(0)
    dummies = sp.eye_array(columns, format="csr")[rng.integers(0, columns, 4000)]
    A, b = sp.hstack([np.ones((4000, 1)), dummies, rng.integers(2010, 2020, (4000, 1))]), rng.normal(size=4000)
    best, null = lpmodel.fit(A, b, 1.5), size * np.r_[1, -np.ones(columns), 0]
    assert abs(best.x @ null) < 1e-6 * size * np.linalg.norm(best.x)
    assert not lpmodel.certify(A, b, 1.5, null).optimal
    assert lpmodel.certify(A, b, 1.5, best.x + null, dual=best.dual).lower_bound <= best.norm * (1 + 1e-12)
    assert lpmodel.fit(A, b, 1.5, x0=null).norm == pytest.approx(best.norm, rel=1e-8)


@pytest.mark.filterwarnings("ignore::lpmodel.ConvergenceWarning")
@pytest.mark.parametrize("p", [1, 1.5, INF])
@pytest.mark.parametrize("fill", [1e17, 1e20, 9.97e36])
def test_a_direction_hidden_behind_one_huge_row_is_not_proven_away(p, fill):
    A, noise = noisy(100, 3)[0], np.random.default_rng(1).normal(size=100)
    b = A @ [1, 3, -3] + 0.1 * noise
    A[0, 1:] = fill
    result, reachable = lpmodel.fit(A, b, p), norm(b - 1 - 3 * (A[:, 1] - A[:, 2]), p)
    assert result.rank == 3
    assert result.norm * (1 - result.gap) <= reachable
    assert result.norm <= reachable if result.success else "extreme rows" in result.message


def test_a_point_below_the_optimum_is_infeasible_however_small_its_violation():
    A, b = noisy(40, 3)
    b, tie = b + A @ [1e7, -1e7, 0], LinearConstraint([1, 1, 0], 3, 3)
    best, free = lpmodel.fit(A, b, 1.5, constraints=tie), lpmodel.fit(A, b, 1.5)
    assert lpmodel.certify(A, b, 1.5, best.x, constraints=tie).optimal
    for share in (1e-3, 2e-7):
        assert not lpmodel.certify(A, b, 1.5, best.x + share * (free.x - best.x), constraints=tie).feasible


def test_an_infeasible_point_is_not_optimal():
    A, b = noisy()
    x = lpmodel.fit(A, b, 1.5).x
    certificate = lpmodel.certify(A, b, 1.5, x, constraints=LinearConstraint(np.ones(4), x.sum() + 1e-6, INF))
    assert not certificate.feasible
    assert not certificate.optimal


@pytest.mark.parametrize(
    "keywords", [{}, {"ridge": 3.0}, {"bounds": (-0.2, 0.2)}, {"ridge": 3.0, "bounds": (0, 1)}], ids=str
)
@pytest.mark.parametrize("p", [1, 1.5, 4, INF])
def test_a_lying_backend_gets_no_bound_above_the_optimum(monkeypatch, p, keywords):
    A, b = noisy()
    power = 1 if p == INF else p
    best = lpmodel.fit(A, b, p, **keywords).objective ** (1 / power)
    rng, honest = np.random.default_rng(0), specialized.iterate

    def lying(point, method, monitor, crossover, may_restart):
        true = honest(point, method, monitor.inner())
        z = true.z + 0.05 * rng.normal(size=len(true.z))
        y = true.y[0] * rng.uniform(0.5, 3) + 0.01 * rng.normal(size=len(b))
        return Candidate(
            z, [y, *(3 * other for other in true.y[1:])], 5 * true.inequality * rng.normal(size=len(true.inequality))
        )

    monkeypatch.setattr(specialized, "iterate", lying)
    with pytest.warns(lpmodel.ConvergenceWarning, match="Not proven"):
        result = lpmodel.fit(A, b, p, "specialized", **keywords)
    assert result.status == "inaccurate"
    assert (1 - result.gap) * result.objective ** (1 / power) <= best * (1 + 1e-12)


@pytest.mark.parametrize("p", POWERS)
def test_kkt_residuals_are_small_only_at_the_optimum(p):
    A, b = noisy()
    assert max(lpmodel.fit(A, b, p, "specialized").kkt) < 1e-6
    with pytest.warns(lpmodel.ConvergenceWarning):
        assert max(lpmodel.fit(A, b, p, "specialized", x0=np.full(4, 5.0), max_iter=0).kkt) > 1e-2


def test_rounding_that_rivals_the_data_excuses_nothing():
    A, b = noisy(100, 2)
    A[:, 1] = 1 + 1e-13 * A[:, 1]
    assert not lpmodel.certify(A, b, 1.5, [3e13, -3e13]).optimal
