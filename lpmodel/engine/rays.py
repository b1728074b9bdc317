"""Prove that the objective is unbounded, by a ray along which it falls and every limit keeps holding.

Far out, a term that grows linearly does so at its own rate, as if b were 0. Any other term must not grow at all, so its
rows become constraints on the ray. The steepest ray in a box is then one more problem for the solver. Its answer is
only a guess. Its entries that are only rounding are set to zero, the rows that it breaks are met to 27 digits of their
own terms, and everything is measured again on the user's numbers.
"""

import numpy as np

from ..errors import UnboundedError
from ..memory import limit_bytes
from ..problem import inputs
from ..problem.kinds import Implicit, Matrix, SparseMatrix, local
from ..problem.losses import OBJECTIVE, Loss
from ..problem.problem import Constraint, Problem, Term, TermConstraint
from ..text import listing
from . import tuning
from .certificate.tolerances import ROUNDINGS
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
from .outcome import SolveAuxiliary
from .workspace import Workspace
from .workspace.terms import TermRows


def refuse_if_unbounded(workspace: Workspace, solve: SolveAuxiliary) -> None:
    """Raise `UnboundedError` if a ray proves it. The problem must be known to have a feasible point."""
    if 8 * 4 * sum(data.m * workspace.n for data in workspace.terms if not data.rows.is_local) > limit_bytes():
        return
    designs = [_in_memory(data) for data in workspace.terms]
    units = balancing_units(as_sparse(stacked([*designs, workspace.limits.matrix, workspace.problem.cost_rows])))
    recession, cone = _recession_problem(workspace, designs, units)
    guess = solve(recession).verdict.x
    # Small entries may be the solver's noise, or all that a badly scaled ray needs of some coefficient.
    for start in (np.where(np.abs(guess) > tuning.RAY_MARGIN * units, guess, 0.0), guess):
        ray = _exactly_within(cone, start)
        if ray is not None and _falls_along(recession, ray):
            raise UnboundedError(_description(ray.high / units))


def _description(ray: np.ndarray) -> str:
    moving = np.flatnonzero(np.abs(ray) > tuning.RAY_MARGIN * np.abs(ray).max())
    names = listing([f"{j} {'rises' if ray[j] > 0 else 'falls'}" for j in moving])
    return f"the objective falls without end as coefficient {names}; bound those, or add a term that grows faster"


def _recession_problem(workspace: Workspace, designs: list[Matrix], units: np.ndarray) -> tuple[Problem, Constraint]:
    """The problem of the steepest ray with entries of at most `units`; and all linear rows that limit it, as a cone."""
    problem = workspace.problem
    limits = workspace.limits
    rows = [_cone(limits.matrix, np.isfinite(limits.lower), np.isfinite(limits.upper))]
    terms = []
    for A, (_, _, given_scale, loss, _) in zip(designs, problem.terms, strict=True):
        scale = None if given_scale is None else np.asarray(given_scale)
        # A term may grow if a cost can make up for it. The solver's term constraints are a little stricter than ours.
        if loss.grows_linearly and problem.cost_of(loss.constraint) is not None:
            rate = loss.rate * (1 if loss.in_objective else 1 + tuning.RAY_MARGIN)
            terms.append(Term(A, np.zeros(A.shape[0]), scale, Loss(loss.p, 1.0, rate, loss.quantile, loss.constraint)))
        else:
            above, below = loss.tilt  # the residuals move by −A·ray
            rows.append(_cone(A if scale is None else A[scale > 0], above > 0, below > 0))
    with_terms = sorted({term.loss.constraint for term in terms} - {OBJECTIVE})
    for number, constraint in enumerate(problem.term_constraints):
        if constraint.cost is not None and number not in with_terms:
            rows.append(_cone(constraint.cost[None], False, True))

    matrices, lower, upper = zip(*rows, strict=True)
    cone = Constraint(stacked(matrices), np.concatenate(lower), np.concatenate(upper))
    without_bounds = cone.rows(slice(len(limits.bounded), None))
    recession = Problem(
        n=problem.n,
        terms=tuple(terms),
        lower=np.where(np.isfinite(problem.lower), 0.0, -units),
        upper=np.where(np.isfinite(problem.upper), 0.0, units),
        constraints=(without_bounds,) if len(without_bounds.lower) else (),
        cost=problem.cost,
        term_constraints=tuple(TermConstraint(0.0, constraint.cost) for constraint in problem.term_constraints),
    )
    return recession.with_term_constraints(with_terms), cone


def _cone(matrix: Matrix, has_lower: np.ndarray | bool, has_upper: np.ndarray | bool) -> Constraint:
    """With zero as the limit on each side that has one."""
    zeros = np.zeros(matrix.shape[0])
    return Constraint(matrix, np.where(has_lower, zeros, -np.inf), np.where(has_upper, zeros, np.inf))


def _in_memory(data: TermRows) -> Matrix:
    is_stored = data.rows.is_local and not isinstance(data.term.A, Implicit)
    return data.matrix if is_stored else stacked(data.rows.sweep(_entries))


def _entries(block: Block) -> list[Matrix]:
    return [block.unscaled.entries()[0]]


def _slopes(matrix: Matrix, ray: Precise) -> np.ndarray:
    """matrix·ray, with exact zeros where a row vanishes to 27 digits of its own terms."""
    slopes = product(matrix, ray).high
    return np.where(np.abs(slopes) <= EXACTLY_NULL * (abs(matrix) @ np.abs(ray.high)), 0.0, slopes)


def _falls_along(recession: Problem, ray: Precise) -> bool:
    """Whether the objective falls along the ray by more than rounding, and no term constraint rises."""
    owners = [*range(len(recession.term_constraints)), OBJECTIVE]
    slopes = np.array([_slopes(local(recession.cost_of(owner))[None], ray)[0] for owner in owners])
    for A, _, scale, loss, _ in recession.terms:
        residuals = -_slopes(A if inputs.is_sparse(A) else local(A), ray) * (1.0 if scale is None else local(scale))
        # The objective's terms count with their rounding, and the others without most of the solver's margin.
        allowance = EPS * (ROUNDINGS + len(residuals) ** 0.5) if loss.in_objective else -tuning.RAY_MARGIN / 2
        slopes[loss.constraint] += float(loss.value(loss.size(residuals).value)) * (1 + allowance)
    return bool(slopes[OBJECTIVE] < 0 and (slopes <= 0).all())


def _exactly_within(cone: Constraint, guess: np.ndarray) -> Precise | None:
    """A ray near the guess that is within the cone, or None if none is found.

    Each round projects the ray onto all rows that have been broken so far.
    """
    if not np.isfinite(guess).all():
        return None
    matrix = as_sparse(cone.matrix)
    ray = Precise(guess)
    is_active = cone.lower == cone.upper
    for _ in range(tuning.MOST_REFINEMENTS):
        slopes = _slopes(matrix, ray)
        is_broken = ~((cone.lower <= slopes) & (slopes <= cone.upper))
        if not is_broken.any():
            return ray
        is_active |= is_broken
        projected = _projected(matrix[is_active], ray)
        # An entry that the projection all but removes is only rounding.
        ray = projected.where(np.abs(projected.high) > tuning.RAY_MARGIN / 100 * np.abs(ray.high))
    return None


def _projected(rows: SparseMatrix, ray: Precise) -> Precise:
    """The ray with the least relative changes that make these rows vanish."""
    units = np.where(ray.high != 0, powers_of_two(np.abs(ray.high)), 0.0)
    scaled = scale_columns(rows, units)
    row_factors = 1 / powers_of_two(lengths(scaled, axis=1))
    scaled = scale_rows(scaled, row_factors)
    scaled.eliminate_zeros()
    count, n = scaled.shape
    # A dense factor is more accurate, and is used where it is affordable.
    is_small = n <= 2000 and count * n * 8 < limit_bytes() / 100
    equations = Equations(as_dense(scaled) if is_small else scaled, np.zeros(count, dtype=bool))
    equations.update(np.ones(count), diagonal=EPS**1.25)
    for _ in range(tuning.MOST_REFINEMENTS):
        if not _slopes(rows, ray).any():
            break
        ray = ray - units * equations.solve(np.zeros(n), row_factors * product(rows, ray).high).z
    return ray
