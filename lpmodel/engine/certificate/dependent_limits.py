"""Find the limits that depend on each other so nearly that a tolerated breach of them could be worth more than tol.

A solver need not notice them: its point and its multipliers are those of a problem with one limit fewer. So the breach
is mended by the shortest step that meets the tight limits. If that step is far longer than the breach and changes the
objective, the limits that make it so are reported.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...problem.kinds import Matrix
from ...problem.losses import norm
from ...problem.powers import times_power_of_two
from .. import tuning
from ..linalg.basis import Part, dense_directions
from ..linalg.columns import Columns
from ..linalg.equations import Equations
from ..linalg.executors import rows_of
from ..linalg.matrices import (
    as_dense,
    as_sparse,
    column_maxima,
    entry_counts,
    inverse,
    lengths,
    pattern,
    rows_where,
    scale_rows,
)
from ..workspace.basis import WorkingBasis
from ..workspace.building import limits_in_basis
from .tolerances import DEPENDENT_AMPLIFICATION
from .verdict import Verdict


class Breaches(NamedTuple):
    """Some limits, which a step mends if least ≤ rows·step ≤ most. The rows have unit length in the working basis."""

    numbers: np.ndarray
    rows: Matrix
    least: np.ndarray
    most: np.ndarray

    def take(self, chosen: np.ndarray) -> "Breaches":
        return Breaches(self.numbers[chosen], self.rows[chosen], self.least[chosen], self.most[chosen])


def dependent_limits(verdict: Verdict, basis: WorkingBasis) -> np.ndarray:
    """Which rows of the limits those are."""
    point = verdict.point
    found = np.zeros(len(point.above_lower), dtype=bool)
    if not (verdict.feasible and verdict.problem.constraints and point.limit_breaches.any() and basis.k):
        return found
    rows = limits_in_basis(point.workspace, basis.W, basis.is_precise)
    factors = inverse(lengths(rows, axis=1))
    unit = (factors * point.limit_breaches).max()  # the largest breach
    if not 0 < unit < np.inf:
        return found
    least = -point.above_lower * factors / unit
    most = point.below_upper * factors / unit
    tight = np.flatnonzero((factors > 0) & ((least >= -tuning.NEARLY_TIGHT) | (most <= tuning.NEARLY_TIGHT)))
    for group in _groups_to_examine(
        Breaches(tight, scale_rows(rows[tight], factors[tight]), least[tight], most[tight])
    ):
        found[_dependent_in(verdict, basis, group, unit)] = True
        if found.any():
            break
    return found


def _dependent_in(verdict: Verdict, basis: WorkingBasis, group: Breaches, unit: float) -> np.ndarray:
    """The numbers of the dependent limits in a group, if mending them changes the objective."""
    C = verdict.workspace.limits.matrix
    free = verdict.problem.free
    # In an orthogonal basis of the rows' span, the problem is no larger than their number.
    touched = np.flatnonzero(column_maxima(group.rows))
    transposed = as_dense(group.rows[:, touched]).T
    size = min(transposed.shape)
    factored, block_reflectors, _ = lapack.dgeqrt(min(size, tuning.QR_BLOCK), transposed)
    group = group._replace(rows=np.triu(factored[:size]).T)
    for _ in range(tuning.MOST_DEPENDENT_GROUPS):
        step, weights = _shortest_step(group)
        if step is not None and norm(step) < DEPENDENT_AMPLIFICATION:
            break
        involved = group.numbers[weights >= tuning.INVOLVED * weights.max()]
        if step is not None:
            z = np.zeros(basis.k)
            padded_step = np.pad(step, (0, len(touched) - size))[:, None]
            z[touched] = lapack.dgemqrt(factored[:, :size], block_reflectors, padded_step)[0][:, 0]
            return involved if _changes_objective(verdict, unit * basis.displacement(z).high) else involved[:0]
        if not _depend_exactly(C[involved], free):
            return involved
        # Exactly dependent limits say the same thing twice, whatever the last digits of their sides are.
        group = group.take(np.delete(np.arange(len(weights)), weights.argmax()))
    return group.numbers[:0]


def _groups_to_examine(tight: Breaches) -> Iterator[Breaches]:
    """Of very many limits, only those that a short least-squares step leaves unmet."""
    import scipy.sparse as sp
    from scipy.sparse.csgraph import connected_components

    count, k = tight.rows.shape
    if count <= tuning.MOST_DEPENDENT_LIMITS:
        yield tight
        return
    equations = Equations(tight.rows, np.zeros(count, dtype=bool))
    equations.update(np.ones(count), diagonal=DEPENDENT_AMPLIFICATION**-2)
    misses = np.abs(
        equations.solve(np.zeros(k), np.clip(0.0, tight.least, tight.most), enough=tuning.INVOLVED).multipliers
    )
    unmet = np.argsort(-misses)[: np.count_nonzero(misses > tuning.INVOLVED)]
    if not len(unmet):
        return
    # Rows that share no unknown cannot depend on each other.
    links = pattern(as_sparse(tight.rows[unmet]))
    groups = connected_components(sp.block_array([[None, links], [links.T, None]]), directed=False)[1][: len(unmet)]
    for group in list(dict.fromkeys(groups))[: tuning.MOST_DEPENDENT_GROUPS]:
        yield tight.take(unmet[groups == group][: tuning.MOST_DEPENDENT_LIMITS])


def _shortest_step(group: Breaches) -> tuple[np.ndarray | None, np.ndarray]:
    """The shortest step that mends the limits, or None if none is found; and each one's weight in deciding that.

    This is the least-distance problem of Lawson and Hanson, "Solving Least Squares Problems".
    """
    from scipy.optimize import nnls

    count, k = group.rows.shape
    needed = np.r_[group.least, -group.most]
    sides = np.flatnonzero(needed >= -tuning.NEARLY_TIGHT)
    if not (needed > 0).any():
        return np.zeros(k), np.zeros(count)
    rows = as_dense(group.rows)
    system = np.vstack([np.vstack([rows, -rows]).T, needed])[:, sides]
    try:
        of_sides, distance = nnls(system, np.eye(1, k + 1, k)[0], maxiter=30 * len(sides))
    except RuntimeError:  # it cycles, as only dependent rows can make it
        return None, np.ones(count)
    weights = np.bincount(sides % count, of_sides, count)
    if not distance > 1e-13 * max(weights.max(), 1.0):  # the step is too long for float64 to resolve
        return None, weights
    # The step is the residual over its last entry, which equals its squared length and is all rounding if computed.
    return (system @ of_sides)[:k] / distance**2, weights


def _depend_exactly(rows: Matrix, free: np.ndarray) -> bool:
    """Whether these rows are linearly dependent in the free coefficients, to 27 digits."""
    columns = as_sparse(rows).T.tocsr()
    columns = rows_where(columns, free & (entry_counts(columns) > 0))
    swept = rows_of(columns)
    part = Part(swept, 1.0, Columns(columns, swept, None, with_gram=False))
    directions = dense_directions([part], np.ones(columns.shape[1], dtype=bool), shortest=False)
    return directions.rank + directions.weak.shape[1] < columns.shape[1]


def _changes_objective(verdict: Verdict, change: np.ndarray) -> bool:
    here = verdict.point
    there = verdict.at(verdict.x + change).point
    difference = times_power_of_two(there.value, there.exponent - here.exponent) - here.value
    return not abs(difference) <= verdict.tol * here.magnitude + verdict.rounding.most_exact_value
