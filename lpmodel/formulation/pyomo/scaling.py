"""The units in which IPOPT sees a model.

IPOPT's tolerances are absolute, so it calls any point optimal when the objective is tiny, and may never finish when
it is huge. Each ℓp term is therefore put in units of its typical residual.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.suffix import SuffixFinder

from ...problem.powers import loss_degree
from ..norms import p_mean
from .nlp import Nlp
from .term import Term, power

# A unit that is wrong by less than this factor costs no accuracy that matters.
_SLACK = 20.0
# Residuals that vanish say nothing about their scale, so it shrinks by at most this factor at a time.
_LARGEST_SHRINK = 1e-6
# Rounding is about 1e-15 of a residual's operands, and IPOPT resolves 1e-11 of a unit. Finer units only chase noise.
_ROUNDING_ROOM = 1e-4
# Residuals below this share of their operands are an exact fit.
_EXACT = 1e-13
# So are residuals below this share of their scale and of their start: their operands may vanish with them.
_VANISHED = 1e-20
# A derivative below this, in IPOPT's units, comes too near its tolerance.
_WEAKEST = 1e-6
# The p-th power of a scale must stay between this and its reciprocal.
_LARGEST_POWER = 1e250


class Units(NamedTuple):
    """IPOPT sees each variable, each constraint and the objective divided by its unit."""

    variables: np.ndarray
    constraints: np.ndarray
    objective: float


class Scaling:
    """Chooses units from each term's scale, and revises the scales from the residuals at a point.

    The first scales are those the terms were given, unless the residuals start larger. Those of the `measured` terms
    come from the residuals alone.
    """

    def __init__(
        self, declared: list[np.ndarray], nlp: Nlp, start: np.ndarray, measured: Collection[Term] = ()
    ) -> None:
        self._nlp, self._places = nlp, nlp.places
        self._declared = declared
        self._scales = [place.term.scale for place in self._places]
        sizes = self._sizes(start)
        self._zeros = [_VANISHED * min(scale, size or scale) for scale, size in zip(self._scales, sizes, strict=True)]
        for i, size in enumerate(sizes):
            if size < np.inf:
                self._set_scale(i, max(size, self._scales[i]))
        if measured:
            self._measure(start, sizes, measured)

    def _measure(self, x: np.ndarray, sizes: list[float], terms: Collection[Term]) -> None:
        for i, (place, size, magnitude) in enumerate(zip(self._places, sizes, self._magnitudes(x), strict=True)):
            exact = size <= max(_EXACT * magnitude, self._zeros[i])
            scale = _ROUNDING_ROOM * magnitude if exact else _finest(size, magnitude, place.term.p)
            if place.term in terms and 0 < scale < np.inf:
                self._set_scale(i, scale)

    @property
    def scales(self) -> list[float]:
        """The present scale of each term."""
        return list(self._scales)

    def _set_scale(self, i: int, scale: float) -> None:
        term = self._places[i].term
        room = power(_LARGEST_POWER, 1 / loss_degree(term.p))
        self._scales[i] = float(np.clip(scale, term.scale / room, term.scale * room))

    def _sizes(self, x: np.ndarray) -> list[float]:
        """The p-mean of each term's weighted residuals, read from the split constraints."""
        gaps, padded = np.append(self._nlp.equality_gaps(x), 0.0), np.append(x, 0.0)
        return [
            p_mean(place.term.row_factors() * (padded[place.u] - padded[place.v] - gaps[place.split]), place.term.p)
            for place in self._places
        ]

    def _dependence(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows, columns and magnitudes of the residuals' derivatives with respect to the user's variables."""
        rows, columns = self._nlp.jacobian_structure
        split = np.isin(rows, np.concatenate([place.split for place in self._places]))
        own = np.isin(columns, np.concatenate([np.r_[place.u, place.v] for place in self._places]))
        entries = np.abs(self._nlp.jacobian(x))
        kept = split & ~own & np.isfinite(entries)
        return rows[kept], columns[kept], entries[kept]

    def _operands(self, x: np.ndarray) -> np.ndarray:
        """The size of what each residual adds up, which decides its rounding."""
        rows, columns, entries = self._dependence(x)
        return np.bincount(rows, entries * np.abs(x[columns]), minlength=len(self._nlp.constraints) + 1)

    def _magnitudes(self, x: np.ndarray) -> list[float]:
        """The p-mean of each term's weighted operands."""
        operands = self._operands(x)
        return [p_mean(place.term.row_factors() * operands[place.split], place.term.p) for place in self._places]

    def units(self, x: np.ndarray) -> Units:
        # Each array has a spare last entry, which takes what is written to position −1.
        variables, constraints = np.ones(len(x) + 1), np.ones(len(self._nlp.constraints) + 1)
        typical, shares, objective = np.append(x, 0.0), np.zeros(len(x) + 1), 1.0
        for (term, u, v, level, split, links), scale in zip(self._places, self._scales, strict=True):
            variables[u] = variables[v] = constraints[split] = term.row_units(scale)
            typical[u] = typical[v] = term.row_units(scale) / 2
            unit = scale if term.p == np.inf else power(scale / term.scale, term.p)
            variables[level] = constraints[links] = unit
            # At p = ∞ all rows share the one derivative with respect to the level.
            typical[level], shares[level] = (unit, 1 / len(u)) if term.p == np.inf else (len(u) * unit, 1)
            shares[u] = 1
        if self._places:
            constraints = np.maximum(constraints, _ROUNDING_ROOM * self._operands(x))
            self._follow_residuals(x, variables, constraints)
            self._follow_measures(typical[:-1], variables, constraints)
            objective = self._objective_unit(typical[:-1], (shares * variables)[:-1])
        chosen = (variables[:-1], constraints[:-1], np.array([objective]))
        variables, constraints, last = (np.where(d > 0, d, c) for d, c in zip(self._declared, chosen, strict=True))
        return Units(variables, constraints, float(last[0]))

    def _follow_residuals(self, x: np.ndarray, variables: np.ndarray, constraints: np.ndarray) -> None:
        """Bring the unit of each variable in a residual near the step that changes that residual by its unit."""
        rows, columns, entries = self._dependence(x)
        steps = np.full(len(variables), np.inf)
        np.minimum.at(steps, columns, constraints[rows] / entries)
        used = steps < np.inf
        largest = max(1.0, _WEAKEST * constraints[rows].max(initial=0.0))
        # Units grow only reluctantly: IPOPT moves a start that is within a hundredth of a unit from a bound.
        steps = np.minimum(steps, np.clip(_WEAKEST * steps, 1.0, largest))
        variables[used] = steps[used]

    def _follow_measures(self, typical: np.ndarray, variables: np.ndarray, constraints: np.ndarray) -> None:
        """Give units to the user's constraints on a loss, a norm, u or v."""
        rows, columns = self._nlp.jacobian_structure
        own_columns = np.concatenate([np.r_[place.u, place.v, place.level] for place in self._places])
        own_rows = np.concatenate([np.r_[place.split, place.links] for place in self._places])
        users = np.setdiff1d(rows[np.isin(columns, own_columns)], own_rows)
        if users.size:
            units = _ROUNDING_ROOM * np.abs(self._nlp.bodies(typical))
            np.maximum.at(units, rows, np.abs(self._nlp.jacobian(typical)) * variables[columns])
            constraints[users] = np.where((units > 0) & (units < np.inf), units, 1.0)[users]

    def _objective_unit(self, typical: np.ndarray, steps: np.ndarray) -> float:
        """The objective's change per unit of a typical residual; not much below its other terms, though."""
        used = steps > 0
        slope = np.max(np.abs(self._nlp.gradient(typical)[used]) * steps[used], initial=0.0)
        per_row = abs(self._nlp.objective(typical)) / sum(len(place.u) for place in self._places)
        return float(np.fmax(slope, min(per_row, 1.0))) if 0 < slope < np.inf else 1.0

    def revise(self, x: np.ndarray, units: Units, converged: bool) -> bool:
        """Take the scales from the residuals at x, and say whether that calls for another run."""
        if not self._places:
            return False
        magnitudes, changes = self._magnitudes(x), []
        for i, (place, size) in enumerate(zip(self._places, self._sizes(x), strict=True)):
            p, old = loss_degree(place.term.p), self._scales[i]
            if max(_EXACT * magnitudes[i], self._zeros[i]) < size < np.inf:
                finest = _finest(size, magnitudes[i], place.term.p)
                self._set_scale(i, max(finest, _LARGEST_SHRINK * old))
                changes.append((p, power(finest / old, p)))
        if not converged:
            return any(not 1 / _SLACK < change < _SLACK for _, change in changes)
        shrunk = [p for p, change in changes if change < 1 / _SLACK]
        # A linear term keeps its accuracy in any units, as long as the objective does.
        return bool(shrunk) and (max(shrunk) > 1 or self.units(x).objective < units.objective / _SLACK)


def _finest(size: float, magnitude: float, p: float) -> float:
    """The smallest useful scale. The loss per row, size^p, is known to size^(p−1) times the rounding."""
    return float(size * max(_ROUNDING_ROOM * magnitude / size, 1.0) ** (1 / loss_degree(p)))


def declared_units(model: BlockData, nlp: Nlp) -> list[np.ndarray]:
    """The units that the model's own ``scaling_factor`` suffixes ask for, and zero elsewhere."""
    groups = (nlp.variables, nlp.constraints, nlp.objectives or [model])
    if all(suffix.local_name != "scaling_factor" for suffix in model.component_objects(pyo.Suffix, active=True)):
        return [np.zeros(len(group)) for group in groups]
    finder = SuffixFinder("scaling_factor", context=model)
    return [np.array([abs(1 / (finder.find(component) or np.inf)) for component in group]) for group in groups]
