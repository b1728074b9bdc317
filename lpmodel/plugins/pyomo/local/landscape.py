"""A model seen from the user's own variables, where each term's u, v and level just follow from its residuals."""

from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables

from ....formulation.pyomo.linear import Reader
from ....formulation.pyomo.nlp import Nlp, Place
from ....formulation.pyomo.term import Term, power
from ....problem.powers import loss_degree

# A constraint holds if it is off by no more than this share of its operands (or of 1), a little above IPOPT's aim.
_FEASIBLE = 1e-9
# Operands count only up to this: variables that have run off would otherwise excuse anything.
_LARGEST_OPERANDS = _FEASIBLE**-0.5
# Where a variable starts at zero and stays below this, nothing tells its size.
_ZERO = 1e-8


class Point(NamedTuple):
    """All the variables, the minimand there, and by how much each constraint is off."""

    x: np.ndarray
    value: float
    violations: np.ndarray


class Landscape:
    """Points are vectors of all the `Nlp`'s variables.

    Attributes
    ----------
    free, rows
        The positions of the user's variables that can move, and of the constraints on the user's variables alone.
    minimised
        The terms in the objective.
    fitted
        The terms whose residuals are the fit's: those in the objective, or all of them if it has none.
    is_fit
        Whether the objective is nothing but terms.
    is_nonlinear
        Whether any of the user's variables enters nonlinearly.
    """

    def __init__(self, model: BlockData, nlp: Nlp) -> None:
        self.nlp = nlp
        self._places = [place for place in nlp.places if _is_whole(place)]
        own = np.zeros(len(nlp.variables) + 1, dtype=bool)  # the spare entry takes position −1
        for place in nlp.places:
            own[np.r_[place.u, place.v, place.level]] = True
        self._own = own[:-1]
        self.free = np.flatnonzero(~self._own & (nlp.bounds[0] < nlp.bounds[1]))
        rows, columns = nlp.jacobian_structure
        self.rows = np.setdiff1d(np.arange(len(nlp.constraints)), rows[self._own[columns]])
        self.is_nonlinear = not all(self._own[side].all() for side in nlp.hessian_structure if len(side))

        factors, self.is_fit = _factors_in_objective(model, [place.term for place in self._places])
        self.minimised = list(factors)
        fitted = [place for place in self._places if place.term in factors or not factors]
        self.fitted = [place.term for place in fitted]
        self.splits = np.array([row for place in fitted for row in place.split], dtype=np.intp)
        self.factors = np.array([factors.get(t, 1.0) * c for t in self.fitted for c in t.row_factors()])

    def without_terms(self, x: np.ndarray) -> np.ndarray:
        """x with every u, v and level at zero."""
        return np.where(self._own, 0.0, x)

    def residuals(self, x: np.ndarray) -> np.ndarray:
        """The fit's weighted residuals, from the rows u − v − r = 0."""
        return -self.factors * self.nlp.equality_gaps(self.without_terms(x))[self.splits]

    def jacobians(self, x: np.ndarray) -> tuple[sp.csr_array, sp.csr_array]:
        """The derivatives of `residuals` and of `rows` with respect to the `free` variables."""
        whole = self._jacobian(x)[:, self.free]
        return sp.csr_array(sp.diags_array(-self.factors) @ whole[self.splits]), whole[self.rows]

    def pattern(self, rows: np.ndarray) -> sp.csr_array:
        """Ones wherever these constraints can have a derivative with respect to the `free` variables."""
        structure, shape = self.nlp.jacobian_structure, (len(self.nlp.constraints), len(self.nlp.variables))
        return sp.csr_array((np.ones(len(structure[0])), structure), shape)[rows][:, self.free]

    def _jacobian(self, x: np.ndarray) -> sp.csr_array:
        return sp.csr_array((self.nlp.jacobian(x), self.nlp.jacobian_structure), (len(self.nlp.constraints), len(x)))

    def completed(self, x: np.ndarray, margins: dict[Term, np.ndarray] | None = None) -> np.ndarray:
        """x within its bounds, with the least u, v and level that fit its residuals, or with u and v so much larger."""
        x = np.clip(x, *self.nlp.bounds)
        gaps = self.nlp.equality_gaps(self.without_terms(x))
        for term, u, v, level, split, _ in self._places:
            r, margin = np.where(np.isfinite(gaps[split]), -gaps[split], 0.0), margins[term] if margins else 0.0
            x[u], x[v] = np.maximum(r, 0) + margin, np.maximum(-r, 0) + margin
            if level[0] >= 0:
                x[level] = min(term.level_at(x[u] + margin, x[v] + margin), np.finfo(float).max)
        return np.clip(x, *self.nlp.bounds)

    def point(self, x: np.ndarray) -> Point:
        bodies, (lower, upper) = self.nlp.bodies(x), self.nlp.limits
        return Point(x, self.nlp.objective(x), np.maximum(np.maximum(lower - bodies, bodies - upper), 0.0))

    def feasible_point(self, x: np.ndarray) -> Point | None:
        """x completed, if the model allows that and has a value there."""
        point = self.point(self.completed(x))
        if not np.isfinite(point.value) or not np.isfinite(point.violations).all():
            return None
        operands = np.nan_to_num(abs(self._jacobian(point.x)) @ np.abs(point.x), posinf=0.0)
        return point if (point.violations <= _FEASIBLE * np.clip(operands, 1.0, _LARGEST_OPERANDS)).all() else None

    def magnitudes(self, x: np.ndarray) -> np.ndarray:
        """The size of each free variable: the larger of its value and its start, or 1 if both are zero."""
        now, start = np.abs(x[self.free]), np.abs(self.nlp.start[self.free])
        return np.where((start == 0) & (now < _ZERO), 1.0, np.maximum(now, start))

    def moved(self, x: np.ndarray, free: np.ndarray) -> np.ndarray:
        """x with these values for the free variables, as far as their bounds allow."""
        x = x.copy()
        x[self.free] = np.clip(free, *self.nlp.bounds[:, self.free])
        return x


def _is_whole(place: Place) -> bool:
    return bool(min(place.u.min(), place.v.min(), place.split.min()) >= 0)


def _factors_in_objective(model: BlockData, terms: list[Term]) -> tuple[dict[Term, float], bool]:
    """The factor that the objective puts on the residuals of each term in it, and whether it holds nothing else."""
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    if objective is None or not terms:
        return {}, False
    form = Reader(terms).in_measures(objective.expr)
    if form is None:
        used = {id(variable) for variable in identify_variables(objective.expr)}
        return {term: 1.0 for term in terms if any(id(variable) in used for variable in term.variables())}, False
    uses = [use for use in form.times(float(objective.sense)).uses if use.factor > 0]
    factors = {use.term: power(use.factor, 1 / loss_degree(use.term.p) if use.is_loss else 1.0) for use in uses}
    plain = not form.coefficients and len(uses) == len(form.uses) and not any(term.ridge for term in factors)
    return factors, bool(uses) and plain
