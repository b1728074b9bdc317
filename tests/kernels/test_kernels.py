"""The compiled loops against NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.polynomial.chebyshev import chebvander

from lpmodel.engine.linalg.fingerprints import fingerprint
from lpmodel.engine.linalg.rows import ChebyshevMatrix, split_into_blocks
from lpmodel.kernels import hashing, norms
from lpmodel.problem.losses import Norm, norm

rng = np.random.default_rng(0)
t = rng.uniform(-1, 1, 1300)
V = chebvander(t, 6)


def raised(values, exponent):
    powers = values.copy()
    norms.raise_to(powers, exponent)
    return powers


@pytest.mark.parametrize("p", [1.0001, 1.5, 3, 6, 8, 9, 16, 50])
def test_powers_are_as_accurate_as_their_logarithm_allows(p):
    logs = np.linspace(-500, 500, 20_001) / max(p - 1, 1)
    error = raised(np.exp(logs), p - 1) / np.exp(logs) ** (p - 1) - 1
    assert (np.abs(error) <= 5e-16 * (1 + np.abs(logs) * (p - 1))).all()


@pytest.mark.parametrize("p", [1.0, 1.7, 2.0, 300.0, np.inf])
@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
def test_norms_join_without_overflow(p, scale):
    joined = Norm.of(scale * t[:100], p) + Norm.of(np.zeros(3), p) + Norm.of(scale * t[100:], p)
    assert joined.value == pytest.approx(scale * np.linalg.norm(t, p), rel=1e-14)
    assert np.isnan(norm(np.r_[t, np.nan], p))
    assert np.isnan((Norm.of(t, p) + Norm.of(np.array([np.nan]), p)).value)


@pytest.mark.parametrize(
    "A", [V, np.asfortranarray(V), V.astype(np.longdouble), sp.csr_array(V), ChebyshevMatrix(t, 7)], ids=type
)
@pytest.mark.parametrize("scale", [None, rng.random(1300)], ids=["plain", "scaled"])
def test_every_kind_of_block_has_the_same_products(A, scale):
    block = split_into_blocks(A, scale)[0].open()
    M, x, y = V if scale is None else scale[:, None] * V, rng.normal(size=7), rng.normal(size=1300)
    d = np.maximum(y, 0)
    found = [block.dot(x), block.tdot(y), block.gram(d), block.gram(), block.rows([3, 9]), *block.audit(abs(x), y)]
    expected = [M @ x, y @ M, M.T * d @ M, M.T @ M, M[[3, 9]], abs(M) @ abs(x), y @ M, abs(y) @ abs(M)]
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-11)


@pytest.mark.parametrize("n", [1, 2, 3, 7, 8, 9, 12, 13, 16, 20, 47, 48, 49, 70, 127])
@pytest.mark.parametrize("m", [1, 33, 4099])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("gap", [0, 3])
def test_dense_products_of_every_width_are_exact_on_integers(m, n, order, gap):
    around = np.full((m + gap) * (n + gap) + 32, np.nan)  # which a read beyond the rows would bring in
    M = around[16:-16].reshape((m + gap, n + gap), order=order)[:m, :n]
    M[:], x, y = rng.integers(-9, 10, (m, n)), 1.0 * rng.integers(-9, 10, n), 1.0 * rng.integers(-3, 4, m)
    block, d = split_into_blocks(M)[0], np.maximum(y, 0) ** 2
    found = [block.dot(x), block.tdot(y), block.gram(d), block.gram(0 * d), block.gram(), *block.audit(abs(x), y)]
    expected = [M @ x, y @ M, M.T * d @ M, np.zeros((n, n)), M.T @ M, abs(M) @ abs(x), y @ M, abs(y) @ abs(M)]
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("shape", [(3, 1), (9, 8), (17, 9), (300, 23)])
@pytest.mark.parametrize("view", [np.s_[:, :], np.s_[::-2, 1:], np.s_[:, ::2]])
def test_distinct_rows_are_found_in_any_view(shape, view):
    rows = rng.normal(size=(shape[0], shape[1] + 1))
    A = rows[rng.integers(shape[0], size=2 * shape[0])][view]
    numbering, numbers = hashing.RowNumbering(shape[0]), np.empty(len(A), np.intp)
    distinct = np.empty((A.shape[1] + 1, shape[0]))
    assert numbering.add(A, A[:, 0], numbers, distinct)
    assert numbering.count == len(np.unique(A, axis=0))
    np.testing.assert_array_equal(distinct.T[numbers], np.c_[A, A[:, 0]])


def test_two_rows_with_one_hash_are_not_merged():
    def mixed(word):
        word = (word ^ (word >> 32)) * 0xBF58476D1CE4E5B9 % 2**64
        return word ^ (word >> 32)

    table = np.array([[1, 0], [2, (mixed(1) - mixed(2)) % 2**64]], np.uint64).view(float)
    assert not hashing.RowNumbering(4).add(table[:, :1], table[:, 1], np.empty(2, np.intp), np.empty((2, 4)))


@pytest.mark.parametrize("p", [1.0, 1.5, 3.0, 8.0])
@pytest.mark.parametrize("nan", [np.nan, -np.nan])
def test_a_power_of_nan_is_nan_in_every_lane_of_a_loop(p, nan):
    for values in np.where(np.eye(37), nan, 4.0):
        np.testing.assert_allclose(raised(values, p - 1), np.where(np.isnan(values), np.nan, 4 ** (p - 1)))


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.longdouble, bool])
def test_a_fingerprint_ignores_the_order_in_memory(dtype):
    M = (V > 0 if dtype is bool else V).astype(dtype)
    spaced = np.repeat(M, 2, axis=1)[:, ::2]
    assert fingerprint(M) == fingerprint(np.asfortranarray(M)) == fingerprint(spaced)
    assert fingerprint(M[:, 1]) == fingerprint(M[:, 1].copy())


@pytest.mark.parametrize("form", [np.asarray, sp.coo_array])
def test_a_fingerprint_notices_the_least_change(form):
    M, changed = np.round(8 * V[:12]) + 0.5, []
    for i, j in np.ndindex(M.shape):
        for value in (-M[i, j], np.nextafter(M[i, j], 99)):
            changed.append(M.copy())
            changed[-1][i, j] = value
    changed += [np.roll(M, 1, axis=0), M[::-1], M[:, ::-1], -M, 2 * M]
    assert len({fingerprint(form(matrix)) for matrix in (M, *changed)}) == len(changed) + 1
