"""Recognise a CVXPY objective as  factor·‖r‖_p^exponent + Σ ridge·x² + offset,  or say what else it holds."""

from dataclasses import dataclass, field, replace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.pnorm import Pnorm

from ...formulation.cvxpy.errors import NotRecognisedError
from ...formulation.cvxpy.terms import LpTerm
from ...problem.problem import exponent
from .affine import Node, constant, read


@dataclass(frozen=True)
class Misfit:
    """factor·‖residual‖_p^exponent, with `weights` and `sigma` as in `fit`. `term` is the LpTerm it came from."""

    residual: cp.Expression
    p: float
    exponent: float = 1.0
    factor: float = 1.0
    weights: np.ndarray | None = None
    sigma: np.ndarray | None = None
    term: LpTerm | None = None

    @property
    def quantile(self) -> float:
        return 0.5 if self.term is None else self.term.quantile

    @property
    def orientation(self) -> float:
        """The residual over `fit`'s b − A x. CVXPY's users write A x − b, but a tilt must keep its own side."""
        return -1.0 if self.quantile == 0.5 else 1.0

    @property
    def is_loss(self) -> bool:
        """Whether this is a multiple of the data term of F, to which a ridge term can be added."""
        return self.exponent == exponent(self.p)


@dataclass(frozen=True)
class Objective:
    """sign·(misfit + Σ ridge[variable.id]·variable² + offset), where sign is −1 when maximising."""

    misfit: Misfit
    sign: float
    offset: float
    ridge: dict[int, np.ndarray] = field(default_factory=dict)


def recognise(objective: cp.Minimize | cp.Maximize) -> Objective:
    sign = -1.0 if isinstance(objective, cp.Maximize) else 1.0
    offset, misfits = 0.0, []
    for factor, summand in _summands(objective.expr, sign):
        if not summand.variables():
            offset += factor * constant(summand).item()
        elif factor != 0:
            misfit = _misfit(summand)
            if not 0 < factor < np.inf:
                what = "a maximised norm" if factor < 0 else f"a norm multiplied by {factor}"
                raise NotRecognisedError.about(what, summand)
            misfits.append(replace(misfit, factor=factor * misfit.factor))
    if not misfits:
        raise NotRecognisedError.about("an objective that does not depend on the variables", objective)
    if len(misfits) == 1:
        return Objective(misfits[0], sign, offset)

    penalties = [_ridge(misfit) for misfit in misfits]
    main = next((index for index, penalty in enumerate(penalties) if penalty is None), 0)
    del penalties[main]
    ridge: dict[int, np.ndarray] = {}
    for penalty in penalties:
        if penalty is None or not misfits[main].is_loss:
            raise NotRecognisedError.about(
                "a sum of terms, other than Σ|r|^p or max|r| plus sum_squares of variables", objective.expr
            )
        ridge |= {key: ridge.get(key, 0) + values for key, values in penalty.items()}
    return Objective(misfits[main], sign, offset, ridge)


def _summands(expression: Node, factor: float) -> list[tuple[float, cp.Expression]]:
    """A scalar expression as Σ factor·summand."""
    args = expression.args
    if not expression.variables() or hasattr(expression, "lp_term") or any(arg.size != 1 for arg in args):
        return [(factor, expression)]
    if isinstance(expression, AddExpression | Sum | cp.reshape | cp.max):
        return [summand for arg in args for summand in _summands(arg, factor)]
    if isinstance(expression, NegExpression):
        return _summands(args[0], -factor)
    if product := _constant_multiple(expression):
        return _summands(product[1], factor * product[0].item())
    return [(factor, expression)]


def _constant_multiple(expression: cp.Expression) -> tuple[np.ndarray, cp.Expression] | None:
    """(c, e) if the expression is c·e entry by entry, written as a product or a quotient."""
    if not isinstance(expression, MulExpression | DivExpression):
        return None
    left, right = expression.args
    entry_by_entry = type(expression) is not MulExpression and left.shape == right.shape
    if not (entry_by_entry or left.size == right.size == 1):
        return None
    if not right.variables():
        return (1 / constant(right) if isinstance(expression, DivExpression) else constant(right)), left
    if not left.variables() and isinstance(expression, MulExpression):
        return constant(left), right
    return None


def _misfit(atom: cp.Expression) -> Misfit:
    """A scalar expression that is a power of a norm."""
    if term := getattr(atom, "lp_term", None):
        exponent = 1.0 if atom is term.norm else term.p
        return Misfit(term.scaled, term.p, exponent, float(np.float64(term.scale) ** exponent), term=term)
    if isinstance(atom, Pnorm):
        # `p` is the fraction that CVXPY rounded it to.
        return Misfit(_residual(atom.args[0]), _power(atom.original_p, atom))
    if isinstance(atom, cp.norm1 | cp.norm_inf):
        return Misfit(_residual(atom.args[0]), 1.0 if isinstance(atom, cp.norm1) else np.inf)
    if isinstance(atom, cp.quad_over_lin) and not atom.args[1].variables() and constant(atom.args[1]).item() > 0:
        return Misfit(_residual(atom.args[0]), 2.0, 2.0, 1 / constant(atom.args[1]).item())
    if isinstance(atom, Power) and (hasattr(atom.args[0], "lp_term") or not atom.args[0].is_affine()):
        base, power = _misfit(atom.args[0]), _power(atom.p.value, atom)
        return replace(base, exponent=base.exponent * power, factor=float(np.float64(base.factor) ** power))
    if isinstance(atom, cp.max):
        residual, power, weights = _entries(atom.args[0])
        if weights is None:
            return Misfit(residual, np.inf, power)
        return Misfit(residual, np.inf, power, weights=weights, sigma=np.where(weights, weights, 1) ** (-1 / power))
    if type(atom) is MulExpression:  # an inner product, since it is a scalar
        atom = cp.sum(cp.multiply(*_aligned(*atom.args)))
    residual, power, weights = _entries(atom.args[0] if isinstance(atom, Sum) else atom)
    return Misfit(residual, power, power, weights=weights)


def _aligned(left: cp.Expression, right: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
    """The two sides of an inner product, with the constant one given the shape of the other."""
    weights, entries = (left, right) if right.variables() else (right, left)
    return cp.reshape(weights, entries.shape, order="F"), entries


def _entries(expression: Node) -> tuple[cp.Expression, float, np.ndarray | None]:
    """(r, power, weights) if the entries of the expression are weights·|r|^power."""
    args = expression.args
    if isinstance(expression, cp.abs) or (isinstance(expression, cp.norm1) and expression.size == args[0].size):
        return _residual(args[0]), 1.0, None
    if isinstance(expression, Power):
        power = _power(expression.p.value, expression)
        if not args[0].is_affine():
            residual, inner, weights = _entries(args[0])
            return residual, inner * power, None if weights is None else weights**power
        # For other powers CVXPY may add the constraint r ≥ 0.
        if power > 1 and np.log2(power).is_integer():
            return _residual(args[0]), power, None
        raise NotRecognisedError.about("a power without abs, which is not a norm", expression)
    if product := _constant_multiple(expression):
        residual, power, weights = _entries(product[1])
        if not (product[0] >= 0).all():
            raise NotRecognisedError.about("negative weights", expression)
        return residual, power, product[0] if weights is None else product[0] * weights
    raise NotRecognisedError.about("this part of the objective as an ℓp norm", expression)


def _residual(expression: cp.Expression) -> cp.Expression:
    if not expression.is_affine():
        raise NotRecognisedError.about("a norm of something that is not affine", expression)
    return expression


def _power(value: object, atom: cp.Expression) -> float:
    power = np.asarray(value, dtype=np.float64).item()
    if not power >= 1:
        raise NotRecognisedError.about("a power below 1", atom)
    return power


def _ridge(misfit: Misfit) -> dict[int, np.ndarray] | None:
    """The coefficients of the variables' squares, if the misfit is nothing but their sum."""
    if misfit.term is not None or not misfit.p == misfit.exponent == 2:
        return None
    blocks, offset = read(misfit.residual)
    if offset.any() or np.max(sum((block != 0).sum(axis=1) for block in blocks.values())) > 1:
        return None
    weights = misfit.factor * (np.ones(len(offset)) if misfit.weights is None else misfit.weights)
    return {key: sp.csr_array(block).power(2).T @ weights for key, block in blocks.items()}
