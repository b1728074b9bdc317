"""Prove that the objective is unbounded, by a ray along which it falls and every limit keeps holding.

Far out, a norm or a loss of degree 1 grows at its own rate with b = 0. Any other term must not grow at all, so its rows
become limits on the ray. The steepest ray in a box is then one more problem for the solver. Its answer is only a hint.
Its entries that are only rounding are set to zero, the rows that it breaks are met to 27 digits of their own terms, and
everything is measured again on the user's numbers.
"""

import numpy as np

from ..errors import UnboundedError
from ..memory import limit_bytes
from ..problem.kinds import Matrix, SparseMatrix
from ..problem.problem import OBJECTIVE, Constraint, Problem, Term, TermConstraint
from ..text import listing
from .linalg.basis.basis import EXACTLY_NULL
from .linalg.blocks import Block
from .linalg.equations import Equations
from .linalg.matrices import (
    as_dense,
    as_sparse,
    balancing_units,
    lengths,
    powers_of_two,
    scale_columns,
    scale_rows,
    stacked,
)
from .linalg.precise import EPS, Precise, product
from .linalg.residuals import size_of
from .outcome import Solve
from .workspace.coordinates import cost_rows
from .workspace.prepared import Prepared, TermRows

# The solver's term constraints are this much stricter than the user's, so that its ray is strictly within them.
_MARGIN = 1e-7
# An entry that a projection shrinks below this share of what it was is only rounding.
_VANISHED = 1e-9
_MOST_REFINEMENTS, _MOST_ROUNDS = 12, 20
_FEW_COLUMNS = 2000


def refuse_if_unbounded(prepared: Prepared, solve: Solve) -> None:
    """Raise `UnboundedError` if a ray proves it. The problem must be known to have a feasible point."""
    if 8 * 4 * sum(data.rows.m * data.rows.n for data in prepared.terms if not data.rows.local) > limit_bytes():
        return
    designs = [_in_memory(data) for data in prepared.terms]
    units = balancing_units(as_sparse(stacked([*designs, prepared.limits.matrix, cost_rows(prepared)])))
    # A cost may be too slight to show beside the norms. It can then only gain along a ray that they do not see.
    has_norms = any(measure.degree == 1 for measure in prepared.measures)
    for norms_may_grow in (True, False) if has_norms else (False,):
        far_out, walls = _far_out(prepared, designs, units, norms_may_grow)
        guess = solve(far_out).verdict.x
        # Small entries may be the solver's noise, or all that a badly scaled ray needs of some coefficient.
        for start in (np.where(np.abs(guess) > _MARGIN * units, guess, 0.0), guess):
            ray = _exactly_within(walls, start)
            if ray is not None and _falls_along(far_out, ray):
                raise UnboundedError(_description(ray.high / units))


def _description(ray: np.ndarray) -> str:
    moving = np.flatnonzero(np.abs(ray) > _MARGIN * np.abs(ray).max())
    names = listing([f"{j} {'rises' if ray[j] > 0 else 'falls'}" for j in moving])
    return f"the objective falls without end as coefficient {names}; bound those, or add a term that grows faster"


def _far_out(
    prepared: Prepared, designs: list[Matrix], units: np.ndarray, norms_may_grow: bool
) -> tuple[Problem, Constraint]:
    """The problem of the steepest ray with entries of at most `units`, and all the rows that limit it."""
    problem, (C, lower, upper) = prepared.problem, prepared.limits
    walls, terms = [Constraint(C, _cone(lower), _cone(upper))], []
    paid = [number for number, constraint in enumerate(problem.term_constraints) if constraint.cost is not None]
    for rows, term in zip(designs, problem.terms, strict=True):
        measure, scale = term.measure, None if term.scale is None else np.asarray(term.scale)
        if norms_may_grow and measure.degree == 1 and measure.term_constraint in (OBJECTIVE, *paid):
            rate = measure.rate * (1 if measure.in_objective else 1 + _MARGIN)
            terms.append(Term(rows, np.zeros(rows.shape[0]), scale, measure._replace(rate=rate)))
            continue
        rows = rows if scale is None else rows[scale > 0]
        above, below = measure.tilt  # the residual moves by −A·ray
        count = rows.shape[0]
        walls.append(
            Constraint(rows, np.full(count, 0.0 if above else -np.inf), np.full(count, 0.0 if below else np.inf))
        )
    spending = sorted({term.measure.term_constraint for term in terms} - {OBJECTIVE})
    for number in sorted(set(paid) - set(spending)):
        walls.append(Constraint(np.array([problem.term_constraints[number].cost]), np.full(1, -np.inf), np.zeros(1)))
    renumbered = {OBJECTIVE: OBJECTIVE} | {old: new for new, old in enumerate(spending)}
    terms = [
        term._replace(measure=term.measure._replace(term_constraint=renumbered[term.measure.term_constraint]))
        for term in terms
    ]
    term_constraints = tuple(TermConstraint(0.0, problem.term_constraints[number].cost) for number in spending)

    joined = Constraint(
        stacked([wall.matrix for wall in walls]),
        np.concatenate([wall.lower for wall in walls]),
        np.concatenate([wall.upper for wall in walls]),
    )
    low = np.where(np.isfinite(problem.lower), 0.0, -units)
    high = np.where(np.isfinite(problem.upper), 0.0, units)
    rows = Constraint(*(part[len(prepared.bounded) :] for part in joined))
    constraints = (rows,) if len(rows.lower) else ()
    return Problem(problem.n, tuple(terms), low, high, constraints, problem.cost, term_constraints), joined


def _cone(limits: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(limits), 0.0, limits)


def _in_memory(data: TermRows) -> Matrix:
    stored = data.rows.may_copy or (not hasattr(data.term.A, "t") and data.rows.local)
    return data.term.A if stored else stacked(data.rows.sweep(_entries))


def _entries(block: Block) -> list[Matrix]:
    return [block.unscaled.entries()[0]]


def _levels(matrix: Matrix, ray: Precise) -> np.ndarray:
    """matrix·ray, with exact zeros where a row vanishes to 27 digits of its own terms."""
    levels = product(matrix, ray).high
    return np.where(np.abs(levels) <= EXACTLY_NULL * (abs(matrix) @ np.abs(ray.high)), 0.0, levels)


def _falls_along(far_out: Problem, ray: Precise) -> bool:
    """Whether the objective falls along the ray by more than rounding, and no term constraint rises."""
    costs = {OBJECTIVE: far_out.cost} | {
        number: constraint.cost for number, constraint in enumerate(far_out.term_constraints)
    }
    slopes = {owner: 0.0 if cost is None else float(_levels(cost[None], ray)[0]) for owner, cost in costs.items()}
    for term in far_out.terms:
        residuals = -_levels(term.A, ray) * (1.0 if term.scale is None else term.scale)
        value = float(term.measure.value(size_of(residuals, (), term.measure).value))
        error = EPS * (16 + len(residuals) ** 0.5)
        slopes[term.measure.term_constraint] += value * (1 + (error if term.measure.in_objective else -_MARGIN / 2))
    return slopes.pop(OBJECTIVE) < 0 and all(slope <= 0 for slope in slopes.values())


def _exactly_within(walls: Constraint, guess: np.ndarray) -> Precise | None:
    """A ray near the guess that is within the walls, or None if none is found. Each entry moves relative to itself."""
    if not np.isfinite(guess).all():
        return None
    matrix, ray = as_sparse(walls.matrix), Precise(guess)
    held = walls.lower == walls.upper
    for _ in range(_MOST_ROUNDS):
        levels = _levels(matrix, ray)
        broken = ~((walls.lower <= levels) & (levels <= walls.upper))
        if not broken.any():
            return ray
        held |= broken
        projected = _projected(matrix[held], ray)
        ray = projected.where(np.abs(projected.high) > _VANISHED * np.abs(ray.high))
    return None


def _projected(rows: SparseMatrix, ray: Precise) -> Precise:
    """The ray with the least relative changes that make these rows vanish."""
    units = np.where(ray.high != 0, powers_of_two(np.abs(ray.high)), 0.0)
    scaled = scale_columns(rows, units)
    row_factors = 1 / powers_of_two(lengths(scaled, axis=1))
    scaled = scale_rows(scaled, row_factors)
    scaled.eliminate_zeros()
    count, n = scaled.shape
    few = n <= _FEW_COLUMNS and count * n * 8 < limit_bytes() / 100
    equations = Equations(as_dense(scaled) if few else scaled, np.zeros(count, dtype=bool))
    equations.update(np.ones(count), diagonal=EPS**1.25)
    for _ in range(_MOST_REFINEMENTS):
        levels = _levels(rows, ray)
        if not levels.any():
            break
        ray = ray - units * equations.solve(np.zeros(n), row_factors * product(rows, ray).high).z
    return ray
