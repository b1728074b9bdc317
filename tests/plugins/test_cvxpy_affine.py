"""The matrices read from a CVXPY expression reproduce CVXPY's own value of it."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from lpmodel.plugins.cvxpy.affine import Columns
from lpmodel.plugins.cvxpy.reader import Reader
from lpmodel.plugins.cvxpy.refusal import Refusal

RANDOM = np.random.default_rng(0)
M, S, c = RANDOM.normal(size=(4, 3)), sp.csc_matrix(np.triu(RANDOM.normal(size=(4, 3)))), RANDOM.normal(size=3)
x, X, t, column = cp.Variable(3), cp.Variable((3, 3)), cp.Variable(), cp.Variable((3, 1))
cube, weight = cp.Variable((2, 3, 3)), cp.Parameter(3, value=c)

EXPRESSIONS = {
    "regression": lambda: M @ x + t - 1,
    "sparse": lambda: S @ x - M @ (2 * x + c),
    "integers": lambda: np.arange(6).reshape(2, 3) @ x,
    "column": lambda: M @ column - np.ones((4, 1)),
    "row times matrix": lambda: x @ M.T + c @ x,
    "outer product": lambda: M[:, :1] @ cp.reshape(x, (1, 3), order="F"),
    "matrices": lambda: M @ X @ M.T,
    "sparse matrices": lambda: S @ X + cp.multiply(S, M @ X),
    "elementwise": lambda: cp.multiply(c, x) / c**2 - cp.multiply(x, c) / 3,
    "scalar times vector": lambda: t * c,
    "broadcast": lambda: X + x + column,
    "broadcast product": lambda: cp.multiply(c, X) / c[:, None],
    "parameters": lambda: cp.multiply(cp.exp(weight), x) + weight @ X - weight,
    "indexing": lambda: (M @ x)[::-2] + X[1, :2] + x[[2, 2]],
    "mask": lambda: X[np.eye(3, dtype=bool)],
    "stacks": lambda: cp.hstack([M @ x, c, t, cp.vec(cp.vstack([X, x]), order="C")]),
    "transpose": lambda: (M @ X).T + 1,
    "reshape": lambda: cp.reshape(M @ X, (2, 6), order="C"),
    "sums": lambda: cp.sum(X, axis=0) + cp.sum(X, axis=1) + cp.mean(x) + cp.trace(X),
    "differences": lambda: cp.diff(x + c, 2) + cp.cumsum(x),
    "cumulative": lambda: cp.cumsum(X, axis=1),
    "diagonals": lambda: cp.diag(x) + cp.diag(cp.diag(X)),
    "triangle": lambda: cp.upper_tri(X),
    "kronecker": lambda: cp.kron(M, X),
    "convolution": lambda: cp.convolve(c, x),
    "inner product": lambda: cp.vdot(c, x),
    "real part": lambda: cp.real(x),
    "first power": lambda: cp.power(x, 1),
    "three dimensions": lambda: cp.sum(cube, axis=0) + cube[1] + cube,
    "sums over two axes": lambda: cp.sum(cube, axis=(0, 2)) + cp.sum(cube, axis=-1, keepdims=True)[0, :, 0],
    "permuted axes": lambda: cp.transpose(cube, (1, 0, 2)),
    "concatenation": lambda: cp.concatenate([X, column, M[:3]], axis=1),
    "blocks": lambda: cp.bmat([[X, column], [M[:1], np.ones((1, 1))]]),
    "matrix times sparse": lambda: X @ S.T + x @ S.T,
    "batched product": lambda: M @ cube,
}


def read(expression):
    return Reader()(expression)


def assemble(affine, variables):
    return Columns({variable.id: variable.size for variable in variables}).matrix(affine)


def assert_read_correctly(expression):
    variables = [x, X, t, column, cube]
    affine = read(expression)
    random = np.random.default_rng(1)
    for variable in variables:
        variable.value = random.normal(size=variable.shape)
    point = np.concatenate([np.ravel(variable.value, order="F") for variable in variables])
    value = expression.value.toarray() if sp.issparse(expression.value) else expression.value
    found = assemble(affine, variables) @ point + affine.offset
    np.testing.assert_allclose(found, np.ravel(value, order="F"), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_each_atom(name):
    assert_read_correctly(EXPRESSIONS[name]())


STEPS = [
    lambda e: -e,
    lambda e: e.T,
    lambda e: e / 3 + t,
    lambda e: M[:3] @ e,
    lambda e: S[:3] @ e,
    lambda e: e @ M[1:],
    lambda e: e[::-1],
    lambda e: cp.multiply(c, e) - c,
    lambda e: e + x,
    lambda e: e - X,
    lambda e: cp.cumsum(e),
]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.sampled_from([0, 1]), st.lists(st.sampled_from(STEPS), max_size=6))
def test_compositions(start, steps):
    expression = (x, X)[start]
    for step in steps:
        expression = step(expression)
    assert_read_correctly(expression)


def test_dense_stays_dense_and_sparse_stays_sparse():
    slack, wide = cp.Variable(50_000), cp.Variable(50_000)
    tall = np.ones((50_000, 3))
    assert isinstance(assemble(read(tall @ x + t - 1), [x, t]), np.ndarray)
    assert assemble(read(tall @ x + slack), [x, slack]).nnz == 200_000
    assert assemble(read(tall @ wide[:3] - wide), [wide]).nnz <= 200_000


def test_a_wrong_gradient_is_refused(monkeypatch):
    monkeypatch.setattr(cp.cumsum, "_grad", lambda self, values: [sp.eye_array(3, format="csc")])
    with pytest.raises(Refusal, match="does not match"):
        read(cp.cumsum(x))
