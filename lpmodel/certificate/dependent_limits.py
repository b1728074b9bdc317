"""Find the limits that depend on each other so nearly that a tolerated breach of them could be worth more than tol.

A solver need not notice them: its point and its multipliers are those of a problem with one limit fewer. So the breach
is mended by the shortest step that meets the tight limits. If that step is far longer than the breach and changes the
objective, the limits that make it so are reported.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..design.basis import Part, dense_basis
from ..design.columns import Columns
from ..design.coordinates import Coordinates, rows_in_frame
from ..design.equations import Equations
from ..design.executors import rows_of
from ..design.matrices import as_dense, as_sparse, inverse, lengths, pattern, scale_rows
from ..design.sums import norm
from ..problem.kinds import Matrix
from ..problem.problem import times_power_of_two
from .limits import excesses
from .verdict import Verdict

# Limits depend on each other almost exactly if mending them takes a step this many times as long as their breach.
_AMPLIFICATION = 1e5
# An inequality is tight if its room is at most this many times the largest breach.
_TIGHT = 1e3
# A limit takes part in a dependence if it has this share of the largest weight in it.
_INVOLVED = 1e-6
# The most sides in one dense least-distance problem, and the most such problems.
_MOST_SUSPECTS, _MOST_GROUPS = 200, 20
# The most exact dependences that are set aside in one of them.
_MOST_EXACT = 10
# A step of more than this many breaches is beyond what that problem can resolve.
_UNRESOLVED = 1e13


class Sides(NamedTuple):
    """rows·step ≥ needed, for unit rows in the frame, in units of the largest breach. `source` has the limits."""

    rows: Matrix
    needed: np.ndarray
    source: np.ndarray


def dependent_limits(verdict: Verdict, coordinates: Coordinates) -> np.ndarray:
    """Which rows of the limits those are."""
    point = verdict.point
    found = np.zeros(len(point.above_lower), dtype=bool)
    if not (verdict.feasible and verdict.problem.constraints and excesses(point).any() and coordinates.frame.k):
        return found
    rows = rows_in_frame(point.prepared, coordinates.W, coordinates.precise)
    factors = inverse(lengths(rows, axis=1))
    breach = (factors * excesses(point)).max()
    if not 0 < breach < np.inf:
        return found
    needed = -np.array([point.above_lower, point.below_upper]) * factors / breach
    side, source = np.nonzero((needed >= -_TIGHT) & (factors > 0))
    needed = needed[side, source]
    sides = scale_rows(rows[source], (1 - 2 * side) * factors[source])
    for suspects in _suspects(sides, needed, source):
        group = Sides(sides[suspects], needed[suspects], source[suspects])
        found[_culprits(verdict, coordinates, group, breach)] = True
        if found.any():
            break
    return found


def _culprits(verdict: Verdict, coordinates: Coordinates, sides: Sides, breach: float) -> np.ndarray:
    """The numbers of the dependent limits among some sides, if mending them changes the objective."""
    C, free = verdict.point.prepared.limits.matrix, verdict.problem.lower < verdict.problem.upper
    for _ in range(_MOST_EXACT):
        step, weights = _shortest_step(sides.rows, sides.needed)
        if step is not None and norm(step) < _AMPLIFICATION:
            break
        involved = np.unique(sides.source[weights >= _INVOLVED * weights.max()])
        if step is not None:
            change = breach * coordinates.displacement(step).high
            return involved if _changes_objective(verdict, change) else involved[:0]
        if not _depend_exactly(C[involved], free):
            return involved
        # Exactly dependent limits say the same thing twice, whatever the last digits of their sides are.
        kept = np.flatnonzero(sides.source != sides.source[weights.argmax()])
        sides = Sides(*(part[kept] for part in sides))
    return sides.source[:0]


def _suspects(rows: Matrix, needed: np.ndarray, source: np.ndarray) -> Iterator[np.ndarray]:
    """Groups of sides to examine. Of very many, only those that a short least-squares step leaves unmet."""
    import scipy.sparse as sp
    from scipy.sparse.csgraph import connected_components

    if len(needed) <= _MOST_SUSPECTS:
        yield np.arange(len(needed))
        return
    # One side speaks for each limit: the broken one, if there is one.
    order = np.argsort(-needed, kind="stable")
    first = order[np.unique(source[order], return_index=True)[1]]
    equations = Equations(rows[first], np.zeros(len(first), dtype=bool))
    equations.update(np.ones(len(first)), diagonal=_AMPLIFICATION**-2)
    misses = np.abs(equations.solve(np.zeros(rows.shape[1]), np.maximum(needed[first], 0.0)).forces)
    order = np.argsort(-misses)
    unmet = first[order[misses[order] > _INVOLVED]]
    # Rows that share no coordinate cannot depend on each other.
    links = pattern(as_sparse(rows[unmet]))
    groups = connected_components(sp.block_array([[None, links], [links.T, None]]), directed=False)[1][: len(unmet)]
    for group in list(dict.fromkeys(groups))[:_MOST_GROUPS]:
        yield np.flatnonzero(np.isin(source, source[unmet[groups == group][: _MOST_SUSPECTS // 2]]))


def _shortest_step(sides: Matrix, needed: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """The shortest step with sides·step ≥ needed, or None if none is found; and each side's weight in deciding that.

    This is the least-distance problem of Lawson and Hanson, "Solving Least Squares Problems".
    """
    from scipy.optimize import nnls

    step = np.zeros(sides.shape[1])
    if not (needed > 0).any():
        return step, np.zeros(len(needed))
    touched = np.unique(as_sparse(sides).indices)
    system = np.vstack([as_dense(sides[:, touched]).T, needed])
    target = np.eye(1, len(system), len(touched))[0]
    try:
        weights, distance = nnls(system, target, maxiter=30 * len(needed))
    except RuntimeError:  # it cycles, as only dependent sides can make it
        return None, np.ones(len(needed))
    if not distance * _UNRESOLVED > max(weights.max(), 1.0):
        return None, weights
    # The step is the residual over its last entry, which equals its squared length and is all rounding if computed.
    step[touched] = (system @ weights)[:-1] / distance**2
    return step, weights


def _depend_exactly(rows: Matrix, free: np.ndarray) -> bool:
    """Whether these rows are linearly dependent in the free coefficients, to 27 digits."""
    rows = as_sparse(rows)
    touched = np.unique(rows.indices)
    columns = np.ascontiguousarray(rows[:, touched[free[touched]]].toarray().T)
    swept = rows_of(columns)
    part = Part(swept, 1.0, Columns(columns, swept, None, with_gram=False))
    basis = dense_basis([part], np.ones(columns.shape[1], dtype=bool), shortest=False)
    return basis.rank + basis.weak.shape[1] < columns.shape[1]


def _changes_objective(verdict: Verdict, change: np.ndarray) -> bool:
    here, there = verdict.point, verdict.at(verdict.x + change).point
    difference = times_power_of_two(there.value, there.exponent - here.exponent) - here.value
    return not abs(difference) <= verdict.tol * here.magnitude + verdict.rounding.most_exact_value
