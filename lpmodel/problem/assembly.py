"""Put the user's objective, bounds and constraints together as one checked problem."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..errors import InfeasibleError, InputError
from ..memory import require_memory
from . import inputs
from .alignment import warn_of_reordered_coefficients
from .checking import check_bounds, check_constraint, listed
from .problem import OBJECTIVE, Constraint, Problem, Term, TermConstraint, as_norm_if_single_loss
from .terms import FEWER_TERMS, Limit, Objective, Summand, check_term_count

# Measured, in doubles: what any term holds for each coefficient; and what a norm or a limit on terms, which is one
# more unknown beside the Newton system, holds for each coefficient and for each term.
_TERM_PER_COEFFICIENT, _BORDER_PER_COEFFICIENT, _BORDER_PER_TERM = 7, 6, 13


class Assembly(NamedTuple):
    """The problem, and for each of its term constraints the derivative of its limit with respect to the user's."""

    problem: Problem
    limit_slopes: tuple[float, ...]
    vanishing: dict[int, list[Term]]  # by place: terms limited to zero, which became linear constraints on their rows


def assemble(objective: Any, bounds: Any, constraints: Any, x: Any = None) -> Assembly:
    """`x` is a point that may tell the number of coefficients, if nothing else does."""
    if not isinstance(objective, Objective):
        raise InputError(
            f"the objective must be a sum of lpmodel.loss, norm, huber and linear terms, not {type(objective).__name__}"
        )
    given = listed(constraints)
    n = _coefficient_count(objective, bounds, given, x)
    _require_room(objective, given, n)
    sums = [objective, *(item.left for item in given if isinstance(item, Limit))]
    warn_of_reordered_coefficients([summand.labels for each in sums for summand in each.summands], bounds, x)
    terms, cost = _split(objective, n, OBJECTIVE)
    linear: dict[int, Constraint] = {}
    term_constraints: dict[int, TermConstraint] = {}
    slopes, vanishing = [], {}
    for place, item in enumerate(given):
        name = f"constraints[{place}]"
        if isinstance(item, Objective):
            raise InputError(f"{name} is the term {item}, with no limit; write term <= number")
        if isinstance(item, bool):
            raise InputError(f"{name} is {item}: only a linear term can be set equal to a number; write term <= number")
        if not isinstance(item, Limit):
            linear[place] = check_constraint(item, name, n)
            continue
        spent, spent_cost = _split(item.left, n, len(term_constraints))
        low, high = item.limit if item.above or item.equal else -np.inf, np.inf if item.above else item.limit
        if high == -np.inf or low == np.inf or (spent_cost is None and not low <= 0 <= high):
            raise InfeasibleError(f"{name} cannot be met: no coefficients have {item}")
        if not spent or high == np.inf:
            row = np.zeros(n) if spent_cost is None else spent_cost
            linear[place] = Constraint(row[None], np.full(1, low), np.full(1, high))
            continue
        if high == 0 and spent_cost is None and not any(inputs.is_dask(term.b) for term in spent):
            linear[place], vanishing[place] = _vanishing(spent), spent
            continue
        constraint, slope = TermConstraint(item.limit, spent_cost), 1.0
        if len(spent) == 1 and spent_cost is None:  # a limit on a loss is one on its norm, which is better scaled
            measure = spent[0].measure
            spent = [spent[0]._replace(measure=measure._replace(degree=1.0))]
            constraint = TermConstraint(item.limit ** (1 / measure.degree))
            slope = (
                constraint.limit / item.limit / measure.degree if item.limit else 1.0 if measure.degree == 1 else np.inf
            )
        terms, term_constraints[place] = terms + spent, constraint
        slopes.append(slope)
    lower, upper = check_bounds(bounds, n)
    problem = Problem(
        n,
        tuple(terms),
        lower,
        upper,
        tuple(linear.values()),
        cost,
        tuple(term_constraints.values()),
        1.0,
        (*linear, *term_constraints),
    )
    return Assembly(as_norm_if_single_loss(problem), tuple(slopes), vanishing)


def _require_room(objective: Objective, constraints: list[Any], n: int) -> None:
    limited = [item.left for item in constraints if isinstance(item, Limit) and any(map(counts, item.left.summands))]
    terms = [summand for part in (objective, *limited) for summand in part.summands if counts(summand)]
    check_term_count(len(terms), "an objective with its constraints")
    borders = len(limited) + sum(term.p > 1 and (term.kind == "norm" or term.p == np.inf) for term in terms)
    per_border = _BORDER_PER_COEFFICIENT * n + _BORDER_PER_TERM * len(terms)
    doubles = _TERM_PER_COEFFICIENT * n * len(terms) + borders * per_border
    require_memory(doubles, f"A problem of {len(terms):,} terms and {n:,} coefficients", FEWER_TERMS)


def _vanishing(terms: list[Term]) -> Constraint:
    """A limit of zero has no interior, and says that the residuals vanish on each side that counts."""
    import scipy.sparse as sp

    lower, upper = [], []
    for term in terms:
        inputs.require_finite(term.A, f"A of {term.name}")
        counted, (above, below) = (
            np.ones(len(term.b), dtype=bool) if term.scale is None else term.scale > 0,
            term.measure.tilt,
        )
        lower.append(np.where(counted & (above > 0), term.b, -np.inf))
        upper.append(np.where(counted & (below > 0), term.b, np.inf))
    matrix = sp.vstack([sp.csr_array(term.A, dtype=np.float64) for term in terms], format="csr")
    return Constraint(matrix, np.concatenate(lower), np.concatenate(upper))


def counts(summand: Summand) -> bool:
    """Whether a summand becomes one of the problem's terms."""
    return summand.kind != "linear" and summand.factor > 0


def _split(objective: Objective, n: int, term_constraint: int) -> tuple[list[Term], np.ndarray | None]:
    terms = [summand.term(n) for summand in objective.summands if counts(summand)]
    cost = sum((summand.factor * summand.b for summand in objective.summands if summand.kind == "linear"), np.zeros(n))
    if not np.isfinite(cost).all():
        raise InputError(f"the linear part of {objective} is too large for double precision")
    terms = [term._replace(measure=term.measure._replace(term_constraint=term_constraint)) for term in terms]
    return terms, cost if cost.any() else None


def _coefficient_count(objective: Objective, bounds: Any, constraints: list[Any], x: Any) -> int:
    told = list(_told_counts(objective, constraints))
    for name, count in told:
        if count != told[0][1]:
            raise InputError(f"{name} has {count} coefficients, but {told[0][0]} has {told[0][1]}")
    if told:
        return told[0][1]
    sides = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds if isinstance(bounds, list | tuple) else ()
    lengths = [len(side) for side in sides if np.ndim(side) and len(side) > 1]
    lengths += [] if x is None else [inputs.real_array(x, "the given x").size]
    if not lengths or not lengths[0]:
        raise InputError(
            f"nothing tells how many coefficients {objective} has; give a term its A, "
            "or pass b, bounds or x0 as vectors"
        )
    return lengths[0]


def _told_counts(objective: Objective, constraints: list[Any]) -> Iterator[tuple[str, int]]:
    for number, summand in enumerate(objective.summands):
        if summand.n is not None:
            yield f"term {number}, {summand},", summand.n
    for place, item in enumerate(constraints):
        if isinstance(item, Limit):
            yield from (
                (f"{part} in constraints[{place}]", part.n) for part in item.left.summands if part.n is not None
            )
        elif hasattr(item, "A") and np.ndim(item.A) == 2:
            yield f"constraints[{place}]", np.shape(item.A)[1]
