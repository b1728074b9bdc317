"""Prove that the objective is unbounded, by a ray along which it falls and every limit keeps holding.

Far out, a norm or a loss of degree 1 grows at its own rate with b = 0. Any other term must not grow at all, so its rows
become limits on the ray. The steepest ray in a box is then one more problem for the solver. Its answer is only a hint:
the rows that it holds at zero are put there to 27 digits, and everything is measured again.
"""

from collections.abc import Callable

import numpy as np

from ..certificate import Evaluation
from ..design.basis.basis import EXACTLY_NULL
from ..design.blocks import Block
from ..design.equations import Equations
from ..design.matrices import as_dense, as_sparse, lengths, powers_of_two, scale_columns, scale_rows, stacked
from ..design.precise import EPS, Precise, product
from ..design.prepared import Prepared, TermRows
from ..errors import UnboundedError
from ..memory import limit_bytes
from ..problem.kinds import Matrix
from ..problem.problem import OBJECTIVE, Budget, Constraint, Problem, Term
from ..text import listing
from .attempts import Outcome

# A row of unit length that the unit ray moves by less than this is meant to stay at zero.
_TIGHT = 1e-7
_MOST_REFINEMENTS = 12
_FEW_COLUMNS = 2000


def refuse_if_unbounded(prepared: Prepared, solve: Callable[[Problem], Outcome]) -> None:
    """Raise `UnboundedError` if a ray proves it. The problem must be known to have a feasible point."""
    problem = prepared.problem
    if 8 * 4 * sum(data.rows.m * data.rows.n for data in prepared.terms if not data.rows.local) > limit_bytes():
        return
    homogeneous, walls = _far_out(prepared)
    outcome = solve(homogeneous)
    units = homogeneous.upper - homogeneous.lower
    ray = _exactly_within(walls, outcome.verdict.x, np.where(units > 0, units, 1.0))
    if ray is None:
        return
    there = Evaluation.at(Prepared(homogeneous), ray, EPS)
    # The ray was rounded once more since it was made exact.
    slopes = sum(m.rate * term.rounding for m, term in zip(there.measures, there.terms, strict=True))
    falls = there.value + 4 * (slopes + EPS * (there.magnitude + np.abs(problem.cost) @ np.abs(ray))) < 0
    if falls and (there.spent <= _TIGHT / 4 * there.budget_sizes).all():
        moving = np.flatnonzero(np.abs(ray) > _TIGHT * units)
        names = listing([f"{j} {'rises' if ray[j] > 0 else 'falls'}" for j in moving])
        raise UnboundedError(
            f"the objective falls without end as coefficient {names}; bound those, or add a term that grows faster"
        )


def _far_out(prepared: Prepared) -> tuple[Problem, Constraint]:
    """The problem of the steepest ray, and all the rows that limit it."""
    problem, (C, lower, upper) = prepared.problem, prepared.limits
    walls, terms = [Constraint(C, _cone(lower), _cone(upper))], []
    paid = [number for number, budget in enumerate(problem.budgets) if budget.cost is not None]
    for data, term in zip(prepared.terms, problem.terms, strict=True):
        measure, rows = term.measure, _in_memory(data)
        if measure.degree == 1 and measure.budget in (OBJECTIVE, *paid):
            budget = OBJECTIVE if measure.budget == OBJECTIVE else paid.index(measure.budget)
            rate = measure.rate * (1 if budget == OBJECTIVE else 1 + _TIGHT)  # so that the ray is strictly within
            scale = None if term.scale is None else np.asarray(term.scale)
            terms.append(Term(rows, np.zeros(rows.shape[0]), scale, measure._replace(budget=budget, rate=rate)))
            continue
        rows = rows if term.scale is None else rows[np.asarray(term.scale) > 0]
        above, below = measure.tilt  # the residual moves by −A·ray
        walls.append(
            Constraint(
                rows,
                np.full(rows.shape[0], 0.0 if above else -np.inf),
                np.full(rows.shape[0], 0.0 if below else np.inf),
            )
        )
    spending = sorted({term.measure.budget for term in terms} - {OBJECTIVE})
    for number in set(range(len(paid))) - set(spending):
        walls.append(Constraint(problem.budgets[paid[number]].cost[None], np.full(1, -np.inf), np.zeros(1)))
    renumbered = {OBJECTIVE: OBJECTIVE} | {old: new for new, old in enumerate(spending)}
    terms = [term._replace(measure=term.measure._replace(budget=renumbered[term.measure.budget])) for term in terms]
    budgets = tuple(Budget(0.0, problem.budgets[paid[number]].cost) for number in spending)

    joined = Constraint(
        stacked([wall.matrix for wall in walls]), *(np.concatenate([wall[i] for wall in walls]) for i in (1, 2))
    )
    sizes = np.hypot.reduce(
        [np.zeros(problem.n), *(data.columns.norms / (data.columns.norms.max() or 1) for data in prepared.terms)]
    )
    box = 1 / powers_of_two(sizes)
    low, high = np.where(np.isfinite(problem.lower), 0.0, -box), np.where(np.isfinite(problem.upper), 0.0, box)
    rows = Constraint(*(part[len(prepared.bounded) :] for part in joined))
    return Problem(
        problem.n, tuple(terms), low, high, (rows,) if len(rows.lower) else (), problem.cost, budgets
    ), joined


def _cone(limits: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(limits), 0.0, limits)


def _in_memory(data: TermRows) -> Matrix:
    return (
        data.term.A
        if data.rows.may_copy or (not hasattr(data.term.A, "t") and data.rows.local)
        else stacked(data.rows.sweep(_entries))
    )


def _entries(block: Block) -> list[Matrix]:
    return [block.unscaled.entries()[0]]


def _exactly_within(walls: Constraint, ray: np.ndarray, units: np.ndarray) -> np.ndarray | None:
    """The float64 neighbour of a ray that is within the walls to 27 digits, or None if there is none close by."""
    units = powers_of_two(units)
    M = scale_columns(as_sparse(walls.matrix), units)
    M, size = scale_rows(M, 1 / powers_of_two(lengths(M, axis=1))), np.abs(ray / units).max()
    if not 0 < size < np.inf:
        return None
    exact = Precise(ray / units / size)
    limited = np.isfinite(walls.lower) | np.isfinite(walls.upper)
    tight = M[limited & ((np.abs(M @ exact.high) < _TIGHT) | (walls.lower == walls.upper))]
    if tight.nnz:
        few = len(ray) <= _FEW_COLUMNS and tight.shape[0] * len(ray) * 8 < limit_bytes() / 100
        equations = Equations(as_dense(tight) if few else tight, np.zeros(tight.shape[0], dtype=bool))
        equations.update(np.ones(tight.shape[0]), diagonal=EPS**1.25)
        for _ in range(_MOST_REFINEMENTS):
            exact = exact - equations.solve(np.zeros(len(ray)), product(tight, exact).high).z
    levels, allowed = product(M, exact).high, EXACTLY_NULL * np.abs(exact.high).max()
    within = (levels >= walls.lower - allowed) & (levels <= walls.upper + allowed)
    return exact.high * units * size if within.all() and np.abs(exact.high).max() > 0.5 else None
