"""The per-row formulas and the sparse and compensated products, against NumPy and exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from lpmodel.engine.linalg.matrices import csr_parts, lower_gram
from lpmodel.engine.linalg.precise import Precise, product, sparse_product, transposed_product
from lpmodel.kernels import banded, descent, interior, norms, smoothing, sparse

M = 613
exact = np.vectorize(Fraction, otypes=[object])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("p", [1, 1.5, 4, np.inf])
def test_an_interior_point_direction_solves_the_linearised_conditions(p, rng):
    alpha, a, c, mu, kappa, dkappa = 1 / p, 0.7, 1.3, 0.2, 0.1, -0.3
    point, changes, fitted = tuple(rng.uniform(0.5, 2, (4, M))), tuple(np.zeros((4, M))), rng.normal(size=M)
    defect, D, w, base, per_mu, y, r = np.empty((7, M))
    interior.linearise(point, kappa, (alpha, a, c), defect, D, w)
    interior.right_side(point, defect, changes, 0.0, (alpha, a, c), base, per_mu)
    interior.expand(point, defect, changes, fitted, dkappa, (mu, 0.0), (alpha, a, c))
    (u, v, z_u, z_v), (du, dv, dz_u, dz_v) = point, changes
    s, g = a * u + c * v, (z_u + z_v) / (a + c)
    assert_allclose(du - dv, -fitted, atol=1e-13)
    assert_allclose([u * z_u + du * z_u + u * dz_u, v * z_v + dv * z_v + v * dz_v], mu, atol=1e-12)
    in_logarithms = alpha * (dz_u + dz_v) / (a + c) / g - (1 - alpha) * (a * du + c * dv) / s
    assert_allclose(in_logarithms, dkappa + kappa - alpha * np.log(g) + (1 - alpha) * np.log(s), atol=1e-12)
    before = u - v
    interior.advance(point, changes, (1.0, 1.0, 0.0), (alpha, a, c), y, r)
    assert_allclose(r, before - fitted, atol=1e-13)
    assert_allclose(y, base + mu * per_mu - D * fitted + w * dkappa, atol=1e-12)


@pytest.mark.parametrize("p", [1, 1.5, 30])
def test_the_interior_start_is_central(p, rng):
    r, (u, v, z_u, z_v) = rng.normal(size=M), np.empty((4, M))
    interior.start(r, (u, v, z_u, z_v), 2.0, 3.0, (1 / p, 1.0, 1.0))
    assert_allclose([u - v, u + v], [r, (abs(r) ** p + 2**p) ** (1 / p)], atol=1e-10)
    assert_allclose([u * z_u, (z_u + z_v) / 2], [v * z_v, 3 * ((u + v) / 2) ** (p - 1)], rtol=1e-9)


@pytest.mark.parametrize("p", [1, 1.4, 2, 3.5])
def test_the_newton_model_has_the_gradient_and_curvature_of_the_smoothed_loss(p, rng):
    r, (g, w, y), h = rng.normal(size=M), np.zeros((3, M)), 0.1 if p < 2 else 0.0
    value = smoothing.linearise((r, g, w, y), np.ones(M), (p, 1.0, h, 1.0, False), 0.0)[0]
    s = np.hypot(r, h)
    assert_allclose(g, r * s ** (p - 2), rtol=1e-13)
    assert_allclose(w, s ** (p - 2) * (1 + (p - 2) * (r / s) ** 2), rtol=1e-5)
    assert value == pytest.approx(abs(r) @ s ** (p - 1))


def test_the_newton_model_of_a_huber_loss(rng):
    r, (g, w, y), thresholds = rng.normal(size=M), np.zeros((3, M)), rng.uniform(0.5, 1, M)
    smoothing.linearise_huber((r, g, w, y), np.ones(M), (1, 1.0, 0.0, 0.0, False), thresholds)
    assert_allclose([g, w], [np.clip(r / thresholds, -1, 1), 1 / np.maximum(abs(r), thresholds)], rtol=1e-8)


@pytest.mark.parametrize("p", [1.2, 3.0])
def test_a_trial_of_a_line_search(p, rng):
    (r, d), g = rng.normal(size=(2, M)), np.empty(M)
    found, moved = descent.try_length(r, d, 0.4, 2.0, p, g), r - 0.4 * d
    assert_allclose(g, np.sign(moved) * abs(moved / 2) ** (p - 1), rtol=1e-11)
    assert found == pytest.approx((moved @ g, d @ g, d**2 @ (g / moved), abs(moved).max()))


@pytest.mark.parametrize("p", [1, 1.5, 6])
def test_the_gradient_meets_the_optimality_conditions(p, rng):
    r = rng.normal(size=M)
    size = np.linalg.norm(r, p)
    y = np.sign(r) * abs(r / size) ** (p - 1)
    assert norms.kkt_sums(r, y, 1.0, (p, (1.0, 1.0), size, 1.0)) == pytest.approx((0, 0, size, abs(y).sum()), abs=1e-11)
    assert norms.kkt_sums(r, y, 1.5, (p, (1.0, 1.0), size, 1.0))[0] == pytest.approx(size / 2)


def sparse_matrix(rng, shape, index_type):
    A = sp.random_array(shape, density=0.3, format="csr", random_state=rng)
    A.indptr, A.indices = A.indptr.astype(index_type), A.indices.astype(index_type)
    return A


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_sparse_products(index_type, rng):
    A, x, y = sparse_matrix(rng, (40, 9), index_type), rng.normal(size=9), rng.normal(size=40)
    sparse.times(csr_parts(A), x, fitted := np.empty(40))
    sparse.transposed_times(csr_parts(A), y, pull := np.empty(9))
    assert_allclose(np.r_[fitted, pull], np.r_[A @ x, y @ A], atol=1e-13)
    assert_allclose(lower_gram(A, y), np.tril(A.toarray().T * y @ A.toarray()), atol=1e-13)


def test_column_counts_are_those_of_the_cholesky_factor(rng):
    A = sp.random_array((30, 30), density=0.04, random_state=rng)
    K = sp.csr_array(A + A.T + 30 * sp.eye_array(30))
    sparse.column_counts(csr_parts(K), np.inf, counts := np.empty(30))
    assert counts.tolist() == (np.count_nonzero(np.linalg.cholesky(K.toarray()), axis=0) - 1).tolist()


@pytest.mark.parametrize("form", ["C", "F", np.int32, np.int64])
@pytest.mark.parametrize("columns", [(), (1,), (11,)])
def test_compensated_products_have_thirty_digits(form, columns, rng):
    A = np.asarray(rng.normal(size=(70, 9)), order=form) if form in ("C", "F") else sparse_matrix(rng, (70, 9), form)
    entries = exact(sp.csr_array(A).toarray())
    x, y = (Precise(rng.normal(size=shape), 1e-17 * rng.normal(size=shape)) for shape in [(9, *columns), 70])
    for found, expected in [
        (product(A, x), entries @ (exact(x.high) + exact(x.low))),
        (transposed_product(A, y), (exact(y.high) + exact(y.low)) @ entries),
        (y * 0.1, (exact(y.high) + exact(y.low)) * Fraction(0.1)),
    ]:
        assert abs(exact(found.high) + exact(found.low) - expected).max() < 1e-29


def test_a_product_of_sparse_matrices_is_rounded_once(rng):
    A, B = sparse_matrix(rng, (20, 30), np.int32), sparse_matrix(rng, (30, 7), np.int64)
    expected = (exact(A.toarray()) @ exact(B.toarray())).astype(float)
    assert sparse_product(A, Precise(B, 0 * B)).toarray().tolist() == expected.tolist()


def test_a_banded_system_with_zeros_on_its_diagonal(rng):
    n = 25
    D = sp.csr_array(sp.diags_array([-1.0, 2.0], offsets=[0, 1], shape=(n - 1, n)))
    diagonal, units, rhs = np.r_[rng.random(n), np.zeros(n - 1)], rng.uniform(0.5, 1, 2 * n - 1), rng.random(2 * n - 1)
    lu = banded.BandedLu(np.r_[0 : 2 * n : 2, 1 : 2 * n - 1 : 2], 1)
    assert lu.factor(csr_parts(D), diagonal * units**2, units)
    lu.solve(solution := rhs.copy())
    assert_allclose((sp.block_array([[None, D.T], [D, None]]) + np.diag(diagonal)) @ solution, rhs, atol=1e-7)
