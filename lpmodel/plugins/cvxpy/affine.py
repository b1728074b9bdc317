"""Read an affine CVXPY expression as matrix @ x + offset, with all arrays flattened in Fortran order.

CVXPY's own compiler turns every matrix into sparse triplets, which takes longer than the fit. So sums and
products with constants are followed here, with dense data left dense, and CVXPY differentiates the other atoms.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.elementwise.power import Power

from ...formulation.cvxpy.errors import NotRecognisedError

# CVXPY's `Expression` does not declare the `args` that all its subclasses have.
Node = Any


class Affine(NamedTuple):
    """Σ blocks[variable.id] @ variable + offset. Each block is a NumPy or a SciPy sparse array."""

    blocks: dict[int, Any]
    offset: np.ndarray


def constant(expression: cp.Expression) -> np.ndarray:
    """The entries of an expression without variables."""
    value: Any = expression.value
    return np.asarray(value.toarray() if sp.issparse(value) else value, dtype=np.float64).ravel(order="F")


def read(expression: Node) -> Affine:
    """The coefficients of a real affine expression, at the Parameters' current values."""
    if not expression.variables():
        return Affine({}, constant(expression))
    if isinstance(expression, cp.Variable):
        return Affine({expression.id: sp.eye_array(expression.size, format="csr")}, np.zeros(expression.size))

    kind, args = type(expression), expression.args
    elementwise = all(arg.shape == expression.shape for arg in args)
    if kind is AddExpression and elementwise:
        return _sum([read(arg) for arg in args])
    if kind in (cp.real, cp.conj) or (isinstance(expression, Power) and expression.p.value == 1):
        return read(args[0])
    if kind is NegExpression:
        return _scaled(np.full(expression.size, -1.0), read(args[0]))
    if kind is cp.multiply and elementwise:
        factor, other = args if args[1].variables() else args[::-1]
        if not factor.variables():
            return _scaled(constant(factor), read(other))
    if kind is DivExpression and elementwise and not args[1].variables():
        return _scaled(1 / constant(args[1]), read(args[0]))
    if kind is MulExpression and args[0].ndim == 2 and args[0].shape[1] == args[1].size and not args[0].variables():
        return _product(args[0].value, args[1])
    return _differentiated(expression)


def _sum(parts: list[Affine]) -> Affine:
    blocks: dict[int, Any] = {}
    for part in parts:
        for key, block in part.blocks.items():
            blocks[key] = blocks[key] + block if key in blocks else block
    return Affine(blocks, np.sum([part.offset for part in parts], axis=0))


def _scaled(factors: np.ndarray, inner: Affine) -> Affine:
    return Affine({key: block * factors[:, None] for key, block in inner.blocks.items()}, factors * inner.offset)


def _product(matrix: Any, vector: cp.Expression) -> Affine:
    matrix = sp.csr_array(matrix) if sp.issparse(matrix) else np.asarray(matrix, dtype=np.float64)
    if isinstance(vector, cp.Variable):
        return Affine({vector.id: matrix}, np.zeros(matrix.shape[0]))
    inner = read(vector)
    return Affine({key: _chain(matrix, block) for key, block in inner.blocks.items()}, matrix @ inner.offset)


def _chain(outer: Any, inner: Any) -> Any:
    """outer @ inner, kept sparse where a dense product would be mostly zeros."""
    if sp.issparse(outer) and outer.nnz < outer.shape[0] / 4:
        inner = sp.csr_array(inner)
    if sp.issparse(inner) and inner.nnz < inner.shape[1] / 4:
        outer = sp.csr_array(outer)
    return outer @ inner


def _differentiated(atom: Node) -> Affine:
    """Any other affine atom, through CVXPY's Jacobian of that one atom."""
    inner = {index: read(arg) for index, arg in enumerate(atom.args) if arg.variables()}
    stand_ins = {index: cp.Variable(atom.args[index].shape) for index in inner}
    alone = atom.copy([stand_ins.get(index, arg) for index, arg in enumerate(atom.args)])

    def value_at(points: dict[int, np.ndarray]) -> np.ndarray:
        for index, point in points.items():
            stand_ins[index].save_value(point.reshape(stand_ins[index].shape, order="F"))
        return constant(alone)

    offset = value_at({index: part.offset for index, part in inner.items()})
    origin = value_at({index: np.zeros(stand_ins[index].size) for index in inner})
    random = np.random.default_rng(0)
    probe = {index: random.uniform(-1, 1, stand_ins[index].size) for index in inner}
    probed = value_at(probe)
    jacobians = _jacobians(atom, alone, stand_ins)

    # A wrong Jacobian would have us prove the optimum of another problem, so it must reproduce the atom's value.
    predicted = origin + sum(jacobians[index] @ probe[index] for index in inner)
    size = np.abs(origin) + sum(abs(jacobians[index]) @ np.abs(probe[index]) for index in inner)
    if (np.abs(probed - predicted) > 1e-9 * size).any():
        raise NotRecognisedError.about("an atom whose gradient in CVXPY does not match its value", atom)

    chained = [
        Affine({key: _chain(jacobians[index], block) for key, block in part.blocks.items()}, offset)
        for index, part in inner.items()
    ]
    return Affine(_sum(chained).blocks, offset)


def _jacobians(atom: cp.Expression, alone: cp.Expression, stand_ins: dict[int, cp.Variable]) -> dict[int, Any]:
    try:
        gradients = alone.grad
    except NotImplementedError:
        gradients = {}
    jacobians = {}
    for index, variable in stand_ins.items():
        gradient = gradients.get(variable)
        if gradient is None:
            raise NotRecognisedError.about("an atom that has no gradient in CVXPY", atom)
        if not sp.issparse(gradient):
            gradient = np.reshape(gradient, (variable.size, atom.size))
        jacobians[index] = sp.csr_array(gradient.T)
    return jacobians


def assemble(affine: Affine, variables: list[cp.Variable]) -> Any:
    """One matrix with the variables' columns side by side: dense, unless most of it would be zeros."""
    rows = len(affine.offset)
    blocks = [affine.blocks.get(variable.id, sp.csr_array((rows, variable.size))) for variable in variables]
    stored = sum(block.nnz if sp.issparse(block) else block.size for block in blocks)
    if stored < rows * sum(variable.size for variable in variables) / 4:
        return sp.hstack([sp.csr_array(block) for block in blocks], format="csr")
    dense = [block.toarray() if sp.issparse(block) else block for block in blocks]
    return dense[0] if len(dense) == 1 else np.hstack(dense)
