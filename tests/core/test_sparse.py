"""Sparse designs, with a dense and with a sparse Gram matrix."""

import numpy as np
import pytest
import scipy.sparse as sp
from problems import INF
from scipy.optimize import LinearConstraint

import lpmodel
from lpmodel.design import rows


def grids(side, copies=1):
    """The incidence matrix of separate square grids."""
    path, eye = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side)), sp.eye_array(side)
    return sp.block_diag([sp.vstack([sp.kron(path, eye), sp.kron(eye, path)])] * copies, format="csr")


@pytest.fixture(params=["dense Gram", "sparse Gram"])
def either_gram(request, monkeypatch):
    if request.param == "sparse Gram":
        monkeypatch.setattr(rows, "DENSE_GRAM_COLUMNS", 0)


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
def test_sparse_agrees_with_dense(either_gram, p, keywords):
    A, b = grids(9, 2), np.random.default_rng(0).normal(size=288)
    sparse, dense = lpmodel.fit(A, b, p, **keywords), lpmodel.fit(A.toarray(), b, p, **keywords)
    assert sparse.objective == pytest.approx(dense.objective, rel=1e-7)
    assert sparse.rank == dense.rank


def test_the_shortest_solution_with_uneven_columns(either_gram):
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


def test_contradictory_limits(either_gram):
    with pytest.raises(lpmodel.InfeasibleError):
        lpmodel.fit(grids(4), np.ones(24), 1.5, bounds=(0, 1), constraints=LinearConstraint(np.ones(16), 17, 17))


def test_a_long_path_keeps_its_slow_modes_and_loses_its_mean():
    n = 50_000
    steps = np.random.default_rng(0).normal(size=(3, n - 1))
    A = sp.vstack([sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))] * 3)
    result = lpmodel.fit(A, steps.ravel(), 1)
    assert result.norm == pytest.approx(np.abs(steps - np.median(steps, axis=0)).sum(), rel=1e-8)
    assert abs(result.x.mean()) < 1e-6
