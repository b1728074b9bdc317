"""The padded products against NumPy, and the active-set method against planted optima."""

import numpy as np
import pytest

from lpmodel.kernels import active_set, padded
from lpmodel.kernels.pieces import EXTRA_ROWS, HIGH, LOW, TARGET, Y


def padded_copy(matrix):
    copy = padded.zeros(*matrix.shape)
    copy[:, : matrix.shape[1]] = matrix
    return copy


@pytest.mark.parametrize(("n", "m"), [(1, 1), (3, 33), (9, 256), (22, 1300)])
def test_products(n, m):
    rng = np.random.default_rng(m)
    C, (y, w), z = padded_copy(rng.normal(size=(n, m))), padded_copy(rng.random((2, m))), rng.normal(size=n)
    H, out, product, Q = padded.zeros(n, n), 0 * y, padded.zeros(1, n)[0], 0 * C
    padded.combine(C, z, out, 0)
    padded.project(C, y, product)
    for start in range(0, m, padded.TILE):
        padded.add_gram(C, start, w[start : start + padded.TILE], H)
    for start in range(0, len(w), padded.TILE):
        padded.transform(padded.inverse_root(H), C, Q, start)
    np.testing.assert_allclose(out, z @ C, atol=1e-13)
    np.testing.assert_allclose(product[:n], C @ y, atol=1e-12)
    np.testing.assert_allclose(H[:, :n], np.tril(C * w @ C.T), atol=1e-11)
    np.testing.assert_allclose(Q * w @ Q.T, np.eye(n), atol=1e-12)
    assert C.ctypes.data % 64 == 0


@pytest.mark.parametrize("seed", range(30))
def test_a_planted_optimum_with_limits_kinks_and_repeated_pieces(seed):
    rng = np.random.default_rng(seed)
    k, count = rng.integers(1, 12), rng.integers(1, 40)
    M, root, best = rng.normal(size=(k, count)), rng.normal(size=(k + 2, k)), rng.normal(size=k)
    M[:, -1] = M[:, 0]
    low, high = np.array([(-np.inf, 0.0), (-1.0, 2.0), (-np.inf, np.inf)])[rng.choice(3, count, p=[0.5, 0.45, 0.05])].T
    residuals = np.where(rng.random(count) < 0.4, 0, rng.normal(size=count))
    residuals = np.where(high == np.inf, 0, np.where(low == -np.inf, np.abs(residuals), residuals))
    y = np.where(residuals > 0, high, np.where(residuals < 0, low, -rng.random(count)))
    pieces, H, step = padded.zeros(k + EXTRA_ROWS, count), root.T @ root, padded.zeros(1, k)[0]
    pieces[:k, :count], pieces[[TARGET, LOW, HIGH], :count] = M, (best @ M + residuals, low, high)
    pull = H @ best - M @ y
    assert active_set.quadratic_step(padded_copy(H), padded_copy(pull[None])[0], pieces, 1e-14, step)
    np.testing.assert_allclose(step[:k], best, atol=1e-10)
    np.testing.assert_allclose(H @ best, pull + M @ pieces[Y, :count], atol=1e-9)


def test_contradictory_limits_are_not_solved():
    pieces = padded_copy(np.array([[1, -1], [-1, -1], [-np.inf, -np.inf], [0, 0], [0, 0]]))
    assert not active_set.quadratic_step(padded_copy(np.eye(1)), np.zeros(8), pieces, 0.0, np.zeros(8))
