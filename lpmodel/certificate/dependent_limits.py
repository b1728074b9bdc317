"""Find the limits that depend on each other so nearly that a tolerated breach of them could be worth more than tol.

A solver need not notice them: its point and its multipliers are those of a problem with one limit fewer. So the breach
is mended by the shortest step that meets the tight limits. If that step is far longer than the breach and changes the
objective, the limits that make it so are reported.
"""

import numpy as np

from ..design.basis import Part, dense_basis
from ..design.columns import Columns
from ..design.coordinates import Coordinates, rows_in_frame
from ..design.equations import Equations
from ..design.executors import rows_of
from ..design.matrices import as_dense, as_sparse, inverse, lengths, scale_rows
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
# The most limits that go to the dense least-distance problem, and the most exact dependences that are set aside there.
_MOST_SUSPECTS, _MOST_EXACT = 200, 10
# A step of more than this many breaches is beyond what that problem can resolve.
_UNRESOLVED = 1e13


def dependent_limits(verdict: Verdict, coordinates: Coordinates) -> np.ndarray:
    """Which rows of the limits those are."""
    point = verdict.point
    C, lower, _ = point.prepared.limits
    found = np.zeros(len(lower), dtype=bool)
    if not (verdict.feasible and verdict.problem.constraints and excesses(point).any() and coordinates.frame.k):
        return found
    rows = rows_in_frame(point.prepared, coordinates.W, coordinates.precise)
    factors = inverse(lengths(rows, axis=1))
    breach = (factors * excesses(point)).max()
    if not 0 < breach < np.inf:
        return found
    # Each side of a limit reads sign·row·step ≥ needed, in units of the largest breach.
    needed = -np.array([point.above_lower, point.below_upper]) * factors / breach
    side, source = np.nonzero((needed >= -_TIGHT) & (factors > 0))
    needed = needed[side, source]
    sides = scale_rows(rows[source], (1 - 2 * side) * factors[source])
    suspects = _suspects(sides, needed, source)
    for _ in range(_MOST_EXACT):
        step, weights = _shortest_step(sides[suspects], needed[suspects])
        if step is not None and norm(step) < _AMPLIFICATION:
            break
        involved = np.unique(source[suspects[weights >= _INVOLVED * weights.max()]])
        if step is None and _depend_exactly(C[involved], verdict.problem.lower < verdict.problem.upper):
            # Such limits have no optimum but the one that was found, whatever the last digits of their sides are.
            suspects = suspects[source[suspects] != source[suspects[weights.argmax()]]]
            continue
        found[involved] = step is None or _changes_objective(verdict, breach * coordinates.displacement(step).high)
        break
    return found


def _suspects(sides: Matrix, needed: np.ndarray, source: np.ndarray) -> np.ndarray:
    """Among very many sides, those of the limits that a short least-squares step leaves the furthest from met."""
    if len(needed) <= _MOST_SUSPECTS:
        return np.arange(len(needed))
    # One side speaks for each limit: the broken one, if there is one.
    order = np.argsort(-needed, kind="stable")
    first = order[np.unique(source[order], return_index=True)[1]]
    equations = Equations(sides[first], np.zeros(len(first), dtype=bool))
    equations.update(np.ones(len(first)), diagonal=_AMPLIFICATION**-2)
    misses = np.abs(equations.solve(np.zeros(sides.shape[1]), np.maximum(needed[first], 0.0)).forces)
    worst = np.argsort(-misses)[: _MOST_SUSPECTS // 2]
    return np.flatnonzero(np.isin(source, source[first[worst[misses[worst] > _INVOLVED]]]))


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
