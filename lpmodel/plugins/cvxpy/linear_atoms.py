"""Apply CVXPY's affine atoms to arguments that have been read. All arrays are flattened in Fortran order.

CVXPY's own compiler turns every matrix into sparse triplets, which takes longer than the fit. So the common atoms are
followed here, and CVXPY differentiates the others.
"""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.atom import Atom

from .affine import Affine, Block, dense, stack, total
from .refusal import Refusal, name_of

Read = Callable[[cp.Expression], Affine]

_REARRANGEMENTS = (index, special_index, cp.reshape, transpose, Promote, broadcast_to, Hstack, Vstack, Concatenate)
# How closely a Jacobian must reproduce its atom's value.
_AGREEMENT = 1e-9


def matrix_of(expression: cp.Expression) -> Block:
    """The value of a constant expression, not copied."""
    value = expression.value
    if value is None:
        raise Refusal(f"{name_of(expression)} with no value")
    return sp.csr_array(value, dtype=np.float64) if sp.issparse(value) else np.asarray(value, dtype=np.float64)


def constant(expression: cp.Expression) -> np.ndarray:
    """The entries of a constant expression."""
    return dense(matrix_of(expression)).ravel(order="F")


def spread(values: np.ndarray, shape: tuple[int, ...], wider: tuple[int, ...]) -> np.ndarray:
    """NumPy's broadcasting, between flattened arrays."""
    return np.broadcast_to(values.reshape(shape, order="F"), wider).ravel(order="F")


def broadcast(read: Read, argument: cp.Expression, shape: tuple[int, ...]) -> Affine:
    if argument.shape == shape:
        return read(argument)
    return read(argument).take(spread(np.arange(argument.size), argument.shape, shape))


def groups_of(atom: Atom) -> np.ndarray:
    """For an atom that reduces along axes, the entry of the result that each entry of its argument goes to."""
    shape, axis = atom.args[0].shape, getattr(atom, "axis", None)
    reduced = range(len(shape)) if axis is None else [each % len(shape) for each in np.atleast_1d(axis)]
    kept = tuple(1 if each in reduced else length for each, length in enumerate(shape))
    return spread(np.arange(atom.size), kept, shape)


def summed(values: Affine, groups: np.ndarray, count: int) -> Affine:
    if count == 1:
        return values.mapped(np.ones((1, len(values))))
    return values.mapped(sp.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), (count, len(groups))))


def apply(atom: Atom, read: Read) -> Affine:
    kind, args = type(atom), atom.args
    if kind is AddExpression:
        return total([broadcast(read, arg, atom.shape) for arg in args])
    if kind is NegExpression:
        return -read(args[0])
    if kind in (cp.real, cp.conj) or isinstance(atom, Wrap):
        return read(args[0])
    if kind is Sum:
        return summed(read(args[0]), groups_of(atom), atom.size)
    if kind in _REARRANGEMENTS:
        return _rearranged(atom, read)
    if isinstance(atom, MulExpression | DivExpression):
        return _product(atom, read)
    if not atom.is_atom_affine():
        raise Refusal(f"the atom {name_of(atom)}")
    return _differentiated(atom, read)


def _rearranged(atom: Atom, read: Read) -> Affine:
    """Apply the atom to the numbers of its arguments' entries, to see where each one goes."""
    labels, first = [], 0
    for arg in atom.args:
        labels.append(np.arange(first, first + arg.size).reshape(arg.shape, order="F"))
        first += arg.size
    rows = np.asarray(atom.numeric(labels), dtype=np.intp).ravel(order="F")  # type: ignore[attr-defined]
    return (read(atom.args[0]) if len(labels) == 1 else stack([read(arg) for arg in atom.args])).take(rows)


def _product(atom: Atom, read: Read) -> Affine:
    left, right = atom.args
    if isinstance(atom, DivExpression):
        if not right.is_constant():
            raise Refusal("a division by a variable")
        return broadcast(read, left, atom.shape).times(1 / spread(constant(right), right.shape, atom.shape))
    known, unknown = (left, right) if left.is_constant() else (right, left)
    if not known.is_constant():
        raise Refusal(f"a product of variables ({name_of(atom)})")
    if isinstance(atom, cp.multiply):
        return broadcast(read, unknown, atom.shape).times(spread(constant(known), known.shape, atom.shape))
    if not (1 <= left.ndim <= 2 and 1 <= right.ndim <= 2):
        return _differentiated(atom, read)
    matrix = constant(known)[None] if known.ndim == 1 else matrix_of(known) if known is left else matrix_of(known).T
    copies = unknown.size // matrix.shape[1]
    if copies > 1:
        same = sp.eye_array(copies)
        matrix = sp.kron(same, matrix, format="csr") if known is left else sp.kron(matrix, same, format="csr")
    return read(unknown).mapped(matrix)


def _differentiated(atom: Atom, read: Read) -> Affine:
    """Any other affine atom, through CVXPY's Jacobian of that one atom."""
    inner = {place: read(arg) for place, arg in enumerate(atom.args) if not arg.is_constant()}
    stand_ins = {place: cp.Variable(atom.args[place].shape) for place in inner}
    alone = atom.copy([stand_ins.get(place, arg) for place, arg in enumerate(atom.args)])

    def value_at(points: dict[int, np.ndarray]) -> np.ndarray:
        for place, point in points.items():
            stand_ins[place].save_value(point.reshape(stand_ins[place].shape, order="F"))
        return constant(alone)

    origin = value_at({place: np.zeros(stand_ins[place].size) for place in inner})
    random = np.random.default_rng(0)
    probe = {place: random.uniform(-1, 1, stand_ins[place].size) for place in inner}
    probed = value_at(probe)
    jacobians = _jacobians(alone, stand_ins)

    # A wrong Jacobian would have us prove the optimum of another problem, so it must reproduce the atom's value.
    predicted = origin + sum(jacobians[place] @ probe[place] for place in inner)
    size = np.abs(origin) + sum(abs(jacobians[place]) @ np.abs(probe[place]) for place in inner)
    if (np.abs(probed - predicted) > _AGREEMENT * size).any():
        raise Refusal(f"the atom {name_of(atom)}, whose gradient in CVXPY does not match its value")
    return total([part.mapped(jacobians[place]) for place, part in inner.items()]).shifted(origin)


def _jacobians(atom: Atom, stand_ins: dict[int, cp.Variable]) -> dict[int, sp.csr_array]:
    try:
        gradients = atom.grad
    except NotImplementedError:
        gradients = {}
    jacobians = {}
    for place, variable in stand_ins.items():
        gradient = gradients.get(variable)
        if gradient is None:
            raise Refusal(f"the atom {name_of(atom)}, which has no gradient in CVXPY")
        if not sp.issparse(gradient):
            gradient = np.reshape(gradient, (variable.size, atom.size))
        jacobians[place] = sp.csr_array(gradient.T, dtype=np.float64)
    return jacobians
