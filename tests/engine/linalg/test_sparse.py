"""Sparse designs, by the dense and by the sparse route."""

import numpy as np
import pytest
import scipy.sparse as sp
from problems import INF
from scipy.optimize import LinearConstraint, isotonic_regression

import lpmodel
from lpmodel.engine.workspace import workspace
from lpmodel.engine.workspace.layout import Layout


def grids(side, copies=1):
    """The incidence matrix of separate square grids."""
    path, eye = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side)), sp.eye_array(side)
    return sp.block_diag([sp.vstack([sp.kron(path, eye), sp.kron(eye, path)])] * copies, format="csr")


@pytest.fixture(params=[Layout.DENSE, Layout.SPARSE], ids=lambda layout: layout.name)
def either_layout(request, monkeypatch):
    def chosen(problem, limits):
        return request.param if problem.terms and sp.issparse(problem.terms[0].A) else Layout.DENSE, None

    monkeypatch.setattr(workspace, "choose_layout", chosen)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "bsr"])
@pytest.mark.parametrize("kind", [sp.csr_array, sp.csr_matrix])
def test_every_format(form, kind):
    A = grids(4).astype(np.int32)
    b = np.sin(np.arange(A.shape[0]))
    assert lpmodel.fit(kind(A).asformat(form), b, 3).norm == pytest.approx(
        lpmodel.fit(A.toarray(), b, 3).norm, rel=1e-8
    )


def test_repeated_entries_add_up_and_stay_in_the_users_matrix():
    A = sp.csr_array(([1.0, 2.0, 1.0], [0, 0, 0], [0, 2, 3]), shape=(2, 1))
    assert lpmodel.fit(A, [6, 2], 1.5).x == pytest.approx([2])
    assert A.nnz == 3


KEYWORDS = {
    "plain": {},
    "weights": {"weights": np.arange(288) % 4, "sigma": 1 + np.arange(288) % 3},
    "ridge": {"ridge": 0.3},
    "bounds": {"bounds": (0, 0.5)},
    "equality": {"constraints": LinearConstraint(np.arange(162.0), 5, 5), "ridge": 0.1, "bounds": (-0.3, INF)},
    "increasing": {"constraints": LinearConstraint(grids(9, 2)[:40], 0, INF)},
}


@pytest.mark.parametrize("p", [1, 1.5, 2, 8, INF])
@pytest.mark.parametrize("keywords", KEYWORDS.values(), ids=KEYWORDS)
def test_sparse_agrees_with_dense(either_layout, p, keywords):
    A, b = grids(9, 2), np.random.default_rng(0).normal(size=288)
    sparse, dense = lpmodel.fit(A, b, p, **keywords), lpmodel.fit(A.toarray(), b, p, **keywords)
    assert sparse.objective == pytest.approx(dense.objective, rel=1e-7)
    assert sparse.rank == dense.rank


def test_the_shortest_solution_with_uneven_columns(either_layout):
    A = sp.hstack([grids(5, 2) * np.logspace(0, 2, 50), sp.csr_array((80, 1))])
    result = lpmodel.fit(A, np.cos(np.arange(80)), 1.5)
    assert result.rank == 48
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A.toarray(), A @ result.x)[0], atol=1e-9)


@pytest.mark.parametrize("p", [1, 1.5, 8, INF])
def test_a_planted_optimum_on_a_large_grid(p):
    """Residuals of ±1 that circulate around separate cells are optimal at every p."""
    side = 40
    A = grids(side)
    down, across = np.zeros((side - 1, side)), np.zeros((side, side - 1))
    down[::2, ::2], down[::2, 1::2], across[::2, ::2], across[1::2, ::2] = 1, -1, -1, 1
    r = np.r_[down.ravel(), across.ravel()]
    result = lpmodel.fit(A, A @ np.sin(np.arange(side**2)) + r, p, x0=np.zeros(side**2))
    assert result.rank == side**2 - 1
    assert result.norm == pytest.approx(np.linalg.norm(r, p), rel=1e-8)


def test_contradictory_limits(either_layout):
    with pytest.raises(lpmodel.InfeasibleError):
        lpmodel.fit(grids(4), np.ones(24), 1.5, bounds=(0, 1), constraints=LinearConstraint(np.ones(16), 17, 17))


def test_a_long_path_keeps_its_slow_modes_and_loses_its_mean():
    n = 50_000
    steps = np.random.default_rng(0).normal(size=(3, n - 1))
    A = sp.vstack([sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))] * 3)
    result = lpmodel.fit(A, steps.ravel(), 1)
    assert result.norm == pytest.approx(np.abs(steps - np.median(steps, axis=0)).sum(), rel=1e-8)
    assert abs(result.x.mean()) < 1e-6


@pytest.mark.parametrize("p", [1, 1.5, INF])
def test_times_and_their_squares_beside_many_dummies(p):
    rng = np.random.default_rng(0)
    dummies, b = sp.eye_array(1100, format="csr")[rng.integers(0, 1100, 5000)], rng.standard_t(3, 5000)
    year, second = rng.integers(-5, 5, 5000), rng.integers(0, 3600, 5000)
    raw = np.c_[np.ones(5000), 2015 + year, (2015 + year) ** 2, 1.7e9 + second]
    result, centred = (lpmodel.fit(sp.hstack([dummies, part]), b, p) for part in (raw, np.c_[year, year**2, second]))
    assert (result.norm, result.rank) == (pytest.approx(centred.norm, rel=1e-7), centred.rank)


@pytest.mark.parametrize("p", [1, 1.5])
def test_a_bound_on_the_free_levels_of_a_disconnected_graph_costs_nothing(p):
    rng, nodes = np.random.default_rng(0), sp.eye_array(1500, format="csr")
    heads = rng.integers(0, 1500, 2000)
    A, b = nodes[heads] - nodes[np.minimum(heads + rng.integers(1, 8, 2000), 1499)], rng.standard_t(3, 2000)
    assert lpmodel.fit(A, b, p, bounds=(0, INF)).norm == pytest.approx(lpmodel.fit(A, b, p).norm, rel=1e-8)


def test_isotonic_regression_and_tied_pairs():
    eye, b = sp.eye_array(3000, format="csr"), np.linspace(0, 1, 3000) + np.random.default_rng(0).normal(size=3000)
    steps = eye[1:] - eye[:-1]
    rising = lpmodel.fit(eye, b, 2, constraints=LinearConstraint(steps, 0, INF))
    assert rising.norm == pytest.approx(np.linalg.norm(b - isotonic_regression(b).x), rel=1e-8)
    for p, distance in ((1, np.sum), (INF, lambda gaps: gaps.max() / 2)):
        tied = lpmodel.fit(eye, b, p, constraints=LinearConstraint(steps[::2], 0, 0))
        assert tied.norm == pytest.approx(distance(np.abs(steps[::2] @ b)), rel=1e-8)


def test_two_constant_columns_count_once(either_layout):
    result = lpmodel.fit(sp.csr_array(np.ones((8759, 2))), np.full(8759, 4e27), INF)
    assert result.rank == 1
    np.testing.assert_allclose(result.x, 2e27, rtol=1e-14)


@pytest.mark.parametrize(("m", "n", "per_row"), [(210, 300, 3), (110, 440, 1.5), (90, 300, 6), (290, 320, 6)])
@pytest.mark.parametrize("repeated", [0, 20])
def test_many_dependent_columns_give_the_least_squares_fit(m, n, per_row, repeated):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        A = rng.normal(size=(m, n)) * (rng.random((m, n)) < per_row / n)
        A, b = np.r_[A, A[:repeated]], rng.normal(size=m + repeated)
        result = lpmodel.fit(sp.csr_array(A), b, 2)
        assert result.success
        assert result.norm == pytest.approx(np.linalg.norm(b - A @ np.linalg.lstsq(A, b)[0]), rel=1e-8, abs=1e-9)
