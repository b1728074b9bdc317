"""Read CVXPY expressions, at the Parameters' current values, as affine functions of unknowns and convex pieces."""

from collections.abc import Callable, Collection

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm

from ...formulation.cvxpy.terms import LpTerm
from . import convex, linear_atoms
from .affine import Affine
from .linear_atoms import broadcast, constant, groups_of, matrix_of, summed
from .pieces import Hubers, Norms, Powers, is_affine, value_of
from .quadratic import square_root
from .refusal import Refusal, name_of


class Reader:
    """Reads each shared subexpression once.

    Attributes
    ----------
    sizes
        Of the unknowns met so far: the variables by their ids, and those added here by negative numbers.
    nested
        The unknowns that stand inside the argument of an atom that is not affine.
    whole
        The `lp_term`s to read as functions of their residuals, with no u and v.
    """

    def __init__(self, whole: Collection[LpTerm] = ()) -> None:
        self.sizes: dict[int, int] = {}
        self.nested: set[int] = set()
        self.whole = whole
        # Each expression is kept so that no other can take its id.
        self._known: dict[int, tuple[cp.Expression, Affine]] = {}

    def unknown(self, size: int) -> Affine:
        """A vector of new unknowns."""
        key = -1 - len(self.sizes)
        self.sizes[key] = size
        return Affine.of(key, size)

    def __call__(self, expression: cp.Expression) -> Affine:
        if id(expression) not in self._known:
            self._known[id(expression)] = expression, self._read(expression)
        return self._known[id(expression)][1]

    def summands(self, scalar: cp.Expression, factor: float) -> list[tuple[float, Affine]]:
        """factor·scalar as a sum of multiples. A factor written outside a sum is thus kept apart from its weights."""
        if isinstance(scalar, Atom) and not (scalar.is_constant() or hasattr(scalar, "lp_term")):
            args = scalar.args
            if isinstance(scalar, AddExpression):
                return [summand for arg in args for summand in self.summands(arg, factor)]
            if isinstance(scalar, NegExpression):
                return self.summands(args[0], -factor)
            if isinstance(scalar, MulExpression | DivExpression) and args[0].size == args[1].size == 1:
                if args[1].is_constant():
                    number = constant(args[1])[0]
                    return self.summands(args[0], factor / number if type(scalar) is DivExpression else factor * number)
                if args[0].is_constant() and isinstance(scalar, MulExpression):
                    return self.summands(args[1], factor * constant(args[0])[0])
        return [(factor, self(scalar))]

    def _read(self, expression: cp.Expression) -> Affine:
        if expression.is_constant():
            return Affine.constant(constant(expression))
        if isinstance(expression, cp.Variable):
            self.sizes[expression.id] = expression.size
            return Affine.of(expression.id, expression.size)
        if (term := getattr(expression, "lp_term", None)) and term in self.whole:
            return self._lp_term(term, 1.0 if expression is term.norm else term.p)
        if isinstance(expression, AffAtom):
            return linear_atoms.apply(expression, self)
        rule = next((rule for kind, rule in _RULES.items() if isinstance(expression, kind)), None)
        if rule is None or not isinstance(expression, Atom):
            raise Refusal(f"the atom {name_of(expression)}")
        try:
            for arg in expression.args:
                if not arg.is_constant():
                    self._argument(arg)
        except Refusal as refusal:
            refusal.within = refusal.within or name_of(expression)
            raise
        return rule(self, expression)

    def _argument(self, expression: cp.Expression) -> Affine:
        found = self(expression)
        self.nested.update(key for key in found.blocks if isinstance(key, int))
        return found

    def _lp_term(self, term: LpTerm, degree: float) -> Affine:
        sizes = Powers.of(self._argument(term.scaled), *term.tilt)
        piece = Norms(sizes, np.zeros(len(sizes), dtype=np.intp), 1, term.p, degree, term)
        return value_of(piece).times(float(np.float64(term.scale) ** degree))


def _unsigned(read: Reader, atom: Atom) -> Affine:
    """An affine or non-negative expression with the absolute value of the atom's argument."""
    argument = atom.args[0]
    found = read(argument)
    if is_affine(found) or convex.is_nonnegative(found) or argument.is_nonneg():
        return found
    if convex.is_nonnegative(-found) or argument.is_nonpos():
        return -found
    raise Refusal(f"{name_of(atom)} of something that is neither affine nor of one sign")


def _number(expression: cp.Expression, atom: Atom, role: str) -> float:
    if not expression.is_constant():
        raise Refusal(f"{name_of(atom)} with a variable {role}")
    return float(constant(expression)[0])


def _at_least_one(p: float, atom: Atom) -> float:
    if not p >= 1:
        raise Refusal(f"{name_of(atom)} with a power below 1")
    return p


def _abs(read: Reader, atom: Atom) -> Affine:
    found = _unsigned(read, atom)
    return value_of(Powers.of(found)) if is_affine(found) else found


def _power(read: Reader, atom: Power) -> Affine:
    p, base = _at_least_one(_number(atom.p, atom, "power"), atom), atom.args[0]
    if p == 1:
        return read(base)
    # At other powers CVXPY may add the constraint base ≥ 0, depending on the cones it chooses.
    if not (np.log2(p).is_integer() or base.is_nonneg() or convex.is_nonnegative(read(base))):
        raise Refusal(f"power {p:g} of something that may be negative, without abs or pos")
    return convex.power(_unsigned(read, atom), p)


def _norm(read: Reader, atom: Atom, p: float, degree: float = 1.0) -> Affine:
    found, groups = _unsigned(read, atom), groups_of(atom)
    sizes = convex.magnitude(found)
    if p == degree and not is_affine(sizes.residual):
        return summed(found if p == 1 else convex.power(found, p), groups, atom.size)
    return convex.norms(sizes, groups, atom.size, p, degree)


def _pnorm(read: Reader, atom: Pnorm) -> Affine:
    # `atom.p` is the fraction that CVXPY rounded it to.
    return _norm(read, atom, _at_least_one(float(atom.original_p), atom))


def _quad_over_lin(read: Reader, atom: Atom) -> Affine:
    divisor = _number(atom.args[1], atom, "denominator")
    if not divisor > 0:
        raise Refusal("quad_over_lin with a denominator that is not positive")
    return _norm(read, atom, 2.0, 2.0).times(1 / divisor)


def _quad_form(read: Reader, atom: Atom) -> Affine:
    vector, matrix = atom.args
    if not (matrix.is_constant() and is_affine(read(vector))):
        raise Refusal("quad_form, unless of an affine vector and a constant matrix")
    sign, root = square_root(matrix_of(matrix).reshape(vector.size, vector.size))
    sizes = Powers.of(read(vector).mapped(root))
    return convex.norms(sizes, np.zeros(len(sizes), dtype=np.intp), 1, 2.0, 2.0).times(sign)


def _huber(read: Reader, atom: cp.huber) -> Affine:
    delta, found = _number(atom.M, atom, "threshold"), _unsigned(read, atom)
    if not 0 < delta < np.inf:
        raise Refusal("huber with a threshold that is not positive and finite")
    sizes = convex.magnitude(found)
    if sizes.p == 1 and (sizes.above == sizes.below).all() and not sizes.dead.any():
        found = sizes.residual.times(sizes.above)
    return value_of(Hubers(found, delta))


def _maximum(read: Reader, atom: Atom, sign: float) -> Affine:
    return convex.maximum([broadcast(read, arg, atom.shape).times(sign) for arg in atom.args]).times(sign)


def _max(read: Reader, atom: Atom, sign: float) -> Affine:
    return convex.greatest(read(atom.args[0]).times(sign), groups_of(atom), atom.size).times(sign)


def _sum_largest(read: Reader, atom: cp.sum_largest) -> Affine:
    """The least k·t + Σ pos(e − t) over t. That holds only where it is minimised, as every piece must be."""
    values, groups = read(atom.args[0]), groups_of(atom)
    if not (isinstance(atom.k, int | float | np.number) and atom.k > 0):
        raise Refusal("sum_largest of a count that is not a positive number")
    if atom.k >= len(values) // atom.size:
        return summed(values, groups, atom.size)
    level = read.unknown(atom.size)
    excess = value_of(Powers.of(values - level.take(groups), below=0.0))
    return level.times(float(atom.k)) + summed(excess, groups, atom.size)


_RULES: dict[type, Callable[..., Affine]] = {
    cp.abs: _abs,
    Power: _power,
    Pnorm: _pnorm,
    cp.norm1: lambda read, atom: _norm(read, atom, 1.0),
    cp.norm_inf: lambda read, atom: _norm(read, atom, np.inf),
    cp.quad_over_lin: _quad_over_lin,
    QuadForm: _quad_form,
    cp.huber: _huber,
    cp.maximum: lambda read, atom: _maximum(read, atom, 1.0),
    cp.minimum: lambda read, atom: _maximum(read, atom, -1.0),
    cp.max: lambda read, atom: _max(read, atom, 1.0),
    cp.min: lambda read, atom: _max(read, atom, -1.0),
    cp.sum_largest: _sum_largest,
}
