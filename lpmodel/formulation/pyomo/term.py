"""The u−v form of one ℓp term, and the record of it that a block keeps.

With c = weights^(1/p) / sigma, u − v = r for u, v ≥ 0, and s = above·u + below·v, where the quantile sets the tilt:

    p = 1         norm = Σ c·s
    p = ∞         norm = level,   c·s ≤ level
    otherwise     norm = scale·level^(1/p),   level = Σ (c·s/scale)^p

The variable `level` keeps the Hessian sparse: that of (Σ …)^(1/p) is dense.

With physical units, u and v carry the residuals' unit. A Var has only one, so where the rows' units differ u and v are
pure numbers, and each row multiplies them by its own.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression, SumExpression
from pyomo.core.expr.numvalue import NumericValue

from ...errors import InputError
from ...problem.checking import row_scale
from ...problem.powers import tilt_of
from ..norms import p_mean
from .arguments import Data
from .growth import require_current
from .physical import Unit, common, in_unit, units_of

Value: TypeAlias = NumericValue | float

# Added to both u and v at the start, in units of `scale`. Interior-point methods stall when started near zero.
_MARGIN = 0.15
# At p = ∞ the level starts this many times above the largest row, so that no link starts on its limit.
_HEADROOM = 1.1


class _Unstated(float):
    """A number that the user did not choose."""


DEFAULT_SCALE = _Unstated(1.0)


def power(base: float, exponent: float) -> float:
    """base^exponent, which overflows to inf where Python's operator raises."""
    with np.errstate(over="ignore", under="ignore", divide="ignore"):
        return float(np.float64(base) ** exponent)


def value_or_zero(expression: Value) -> float:
    """The present value of an expression that may be undefined there, or hold variables with no value."""
    try:
        value = pyo.value(expression, exception=False)
    except (ArithmeticError, ValueError):
        return 0.0
    return 0.0 if value is None or isinstance(value, complex) or not np.isfinite(value) else float(value)


class Term:
    """Adds the components to a block, and remembers them.

    This is an attribute of a plain Block and not a subclass, because Pyomo moves the contents of a block that a
    rule returns into a plain one.
    """

    # For a pickled term that has none of its own.
    quantile = 0.5
    _own_units: Sequence[Unit] = ()
    _scale_was_passed = False

    def __init__(
        self,
        block: BlockData,
        residuals: dict[Hashable, Value],
        start: np.ndarray,
        p: float,
        quantile: float,
        weights: Data,
        sigma: Data,
        scale: float,
        ridge: list[tuple[Value, Value]],
    ) -> None:
        self.residuals, self.p, self.quantile, self.scale = list(residuals.values()), p, quantile, float(scale)
        self._scale_was_passed = not isinstance(scale, _Unstated)
        self.weights, self.sigma, self.ridge = weights.detached(), sigma.detached(), ridge
        self.level: VarData | None = None
        self.links: list[ConstraintData] = []
        c = self.row_factors()
        margin = self.margins(self.scale)
        u, v = np.maximum(start, 0) + margin, np.maximum(-start, 0) + margin
        self._add_split(block, residuals, u, v)
        above, below = self.tilt
        data_loss, norm = self._add_measures(block, c * (above * u + below * v))
        block.loss = pyo.Expression(expr=data_loss + pyo.quicksum(factor * x**2 for factor, x in ridge))
        block.norm = pyo.Expression(expr=norm)
        self.loss, self.norm = block.loss, block.norm
        self._as_built = [(component, component.expr) for component in (self.loss, self.norm, *self.links)]
        block._lpmodel_term = self
        block.residual_norm = self.residual_norm

    def _add_split(self, block: BlockData, residuals: dict[Hashable, Value], u: np.ndarray, v: np.ndarray) -> None:
        keys = list(residuals)
        block.rows = pyo.Set(initialize=keys, dimen=_dimension(keys))
        units = units_of(self.residuals)
        shared = common(units)
        self._own_units = units if shared is None and any(unit is not None for unit in units) else ()
        for name, start in (("u", u), ("v", v)):
            values = dict(zip(keys, start.tolist(), strict=True))
            block.add_component(name, pyo.Var(block.rows, domain=pyo.NonNegativeReals, initialize=values, units=shared))
        self.u, self.v = list(block.u.values()), list(block.v.values())
        differences = self._in_own_units([u - v for u, v in zip(self.u, self.v, strict=True)])
        rows = zip(keys, differences, self.residuals, strict=True)
        block.split = pyo.Constraint(block.rows, rule={key: difference - r == 0 for key, difference, r in rows})
        self.split = list(block.split.values())

    def _in_own_units(self, per_row: list[NumericValue]) -> list[NumericValue]:
        return list(map(in_unit, per_row, self._own_units)) if self._own_units else per_row

    def _add_measures(self, block: BlockData, sizes: np.ndarray) -> tuple[NumericValue, NumericValue]:
        """The expressions for the data's part of the loss and for the norm. `sizes` is c·s at the start."""
        p, factors = self.p, self._in_own_units(self._symbolic_factors())
        if p == 1:
            above, below = self.tilt
            parts = (((c * above, u), (c * below, v)) for c, u, v in zip(factors, self.u, self.v, strict=True))
            total = LinearExpression([MonomialTermExpression(part) for pair in parts for part in pair])
            return total, total
        rows = list(zip(factors, self.sizes(), strict=True))
        (unit,) = units_of([factors[0] * self.u[0]])
        if p == np.inf:
            start = _HEADROOM * sizes.max()
            self.level = block.level = pyo.Var(domain=pyo.NonNegativeReals, initialize=start, units=unit)
            links = (c * s - block.level <= 0 for c, s in rows)
            block.link = pyo.Constraint(block.rows, rule=dict(zip(block.rows, links, strict=True)))
            self.links = list(block.link.values())
            return block.level, block.level
        scale = in_unit(self.scale, unit)
        total = SumExpression([(c / scale * s) ** p for c, s in rows])
        start = min(len(rows) * power(p_mean(sizes, p) / self.scale, p), np.finfo(float).max)
        self.level = block.level = pyo.Var(domain=pyo.NonNegativeReals, initialize=start)
        block.link = pyo.Constraint(expr=block.level - total == 0)
        self.links = [block.link]
        return in_unit(power(self.scale, p), unit, p) * total, scale * block.level ** (1 / p)

    @property
    def tilt(self) -> tuple[float, float]:
        """The factors on u and on v."""
        return tilt_of(self.p, self.quantile)

    def sizes(self) -> list[NumericValue]:
        """s, as expressions."""
        above, below = self.tilt
        return [above * u + below * v for u, v in zip(self.u, self.v, strict=True)]

    def sizes_at(self, residuals: np.ndarray) -> np.ndarray:
        """c·s for these residuals, where u or v is zero."""
        return self.row_factors() * np.where(residuals > 0, *self.tilt) * np.abs(residuals)

    def _symbolic_factors(self) -> list[Value]:
        """c, as numbers or as expressions that follow mutable weights and sigma."""
        if self.weights.symbols is None and self.sigma.symbols is None:
            return list(self.row_factors().tolist())
        m = len(self.residuals)
        # The ceiling is 1 for w > 0 and 0 for w = 0. Solver interfaces do not all take Expr_if.
        weights = self.weights.entries(m, 1)
        roots = (pyo.ceil(w / (1 + w)) if self.p == np.inf else w ** (1 / self.p) for w in weights)
        return [root / sigma for root, sigma in zip(roots, self.sigma.entries(m, 1), strict=True)]

    def row_factors(self) -> np.ndarray:
        """c, at the present values of weights and sigma."""
        m = len(self.residuals)
        factors = row_scale(self.weights.current(), self.sigma.current(), m, self.p)
        return np.ones(m) if factors is None else np.asarray(factors)

    def row_units(self, scale: float) -> np.ndarray:
        """The size of each residual whose weighted size is `scale`."""
        c = self.row_factors()
        return scale / np.where(c > 0, c, c.max())

    def margins(self, scale: float) -> np.ndarray:
        """What to add to both u and v for a start."""
        # At large p the margin multiplies the loss by about exp(2·margin·p), and Newton's method removes one e a step.
        return (_MARGIN if self.p == np.inf else min(_MARGIN, 2 / self.p)) * self.row_units(scale)

    def level_at(self, u: np.ndarray, v: np.ndarray) -> float:
        """The least `level` that goes with these u and v, for p > 1."""
        above, below = self.tilt
        mean = p_mean(self.row_factors() * (above * u + below * v), self.p)
        return mean if self.p == np.inf else len(u) * power(mean / self.scale, self.p)

    @property
    def scale_is_stated(self) -> bool:
        return self._scale_was_passed or self.scale != DEFAULT_SCALE

    def residual_norm(self) -> float:
        """The weighted ℓp norm of the residuals at the variables' present values, whatever u and v hold."""
        require_current(self.loss.parent_block())
        values = [pyo.value(residual, exception=False) for residual in self.residuals]
        if None in values:
            raise InputError("the residuals have no value yet: solve the model first")
        return p_mean(self.sizes_at(np.array(values, dtype=float)), self.p) * len(values) ** (1 / self.p)

    def variables(self) -> list[VarData]:
        return [*self.u, *self.v] + ([] if self.level is None else [self.level])

    def is_as_built(self) -> bool:
        """Whether the loss, the norm and the constraints on `level` still hold the expressions they were given."""
        return all(component.expr is expression for component, expression in self._as_built)


def _dimension(keys: list[Hashable]) -> int | None:
    lengths = {len(key) if isinstance(key, tuple) else 1 for key in keys}
    return lengths.pop() if len(lengths) == 1 else None


def term_of(block: BlockData) -> Term:
    """The term of a block that one of the builders made."""
    return block._lpmodel_term


def terms_of(model: BlockData) -> Iterator[Term]:
    """The terms of a model's active blocks."""
    for block in model.block_data_objects(active=True):
        if hasattr(block, "_lpmodel_term"):
            yield term_of(block)


def require_attached(variables: list[VarData], model: BlockData) -> None:
    """Refuse the u and v of a block outside the model. Nothing ties them to the data, so they would go to zero."""
    for component in {id(owner := variable.parent_component()): owner for variable in variables}.values():
        # A component holds its block weakly, so a block that was never assigned may be gone.
        block = None if component is None else component.parent_block()
        if block is None or (hasattr(block, "_lpmodel_term") and block.model() is not model.model()):
            raise InputError(
                "the model uses a block or variable that is not part of it. Assign it first, as in "
                "model.fit = lp_block(...), and then use model.fit.loss"
            )
