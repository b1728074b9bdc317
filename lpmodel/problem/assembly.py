"""Put the user's objective, bounds and constraints together as one checked problem."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..errors import InfeasibleError, InputError
from ..memory import require_memory
from . import inputs
from .alignment import warn_of_reordered_coefficients
from .checking import check_bounds, check_constraint, listed
from .kinds import local
from .losses import OBJECTIVE
from .problem import Constraint, Problem, Term, TermConstraint, as_norm_if_single_loss
from .terms import FEWER_TERMS, Limit, Objective, Summand, check_term_count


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
    sorted_out = _Constraints(n)
    for place, item in enumerate(given):
        sorted_out.add(place, item)
    lower, upper = check_bounds(bounds, n)
    problem = Problem(
        n=n,
        terms=(*terms, *sorted_out.terms),
        lower=lower,
        upper=upper,
        constraints=tuple(sorted_out.linear.values()),
        cost=cost,
        term_constraints=tuple(sorted_out.on_terms.values()),
        places=(*sorted_out.linear, *sorted_out.on_terms),
    )
    return Assembly(as_norm_if_single_loss(problem), tuple(sorted_out.limit_slopes), sorted_out.vanishing)


class _Constraints:
    """Sorts the user's constraints into linear ones and term constraints, each by its place in the user's list."""

    def __init__(self, n: int) -> None:
        self._n = n
        self.linear: dict[int, Constraint] = {}
        self.on_terms: dict[int, TermConstraint] = {}
        self.terms: list[Term] = []
        self.limit_slopes: list[float] = []
        self.vanishing: dict[int, list[Term]] = {}

    def add(self, place: int, item: object) -> None:
        name = f"constraints[{place}]"
        if isinstance(item, Objective):
            raise InputError(f"{name} is the term {item}, with no limit; write term <= number")
        if isinstance(item, bool):
            raise InputError(f"{name} is {item}: only a linear term can be set equal to a number; write term <= number")
        if not isinstance(item, Limit):
            self.linear[place] = check_constraint(item, name, self._n)
            return
        terms, cost = _split(item.left, self._n, len(self.on_terms))
        low = item.limit if item.above or item.equal else -np.inf
        high = np.inf if item.above else item.limit
        if high == -np.inf or low == np.inf or (cost is None and not low <= 0 <= high):
            raise InfeasibleError(f"{name} cannot be met: no coefficients have {item}")
        if not terms or high == np.inf:
            row = np.zeros(self._n) if cost is None else cost
            self.linear[place] = Constraint(row[None], np.full(1, low), np.full(1, high))
        elif high == 0 and cost is None and not any(inputs.is_dask(term.b) for term in terms):
            self.linear[place] = _vanishing(terms)
            self.vanishing[place] = terms
        else:
            self._add_term_constraint(place, terms, cost, high)

    def _add_term_constraint(self, place: int, terms: list[Term], cost: np.ndarray | None, limit: float) -> None:
        slope = 1.0
        degree = terms[0].loss.degree
        # A limit on one loss is posed as a limit on its norm, which is better scaled.
        if len(terms) == 1 and cost is None and degree != 1:
            terms = [terms[0].as_norm()]
            root = limit ** (1 / degree)
            slope = root / limit / degree if limit else np.inf
            limit = root
        self.terms += terms
        self.on_terms[place] = TermConstraint(limit, cost)
        self.limit_slopes.append(slope)


def _require_room(objective: Objective, constraints: list[Any], n: int) -> None:
    limited = [item.left for item in constraints if isinstance(item, Limit) and any(map(counts, item.left.summands))]
    terms = [summand for part in (objective, *limited) for summand in part.summands if counts(summand)]
    check_term_count(len(terms), "an objective with its constraints")
    borders = len(limited) + sum(term.p > 1 and (term.kind == "norm" or term.p == np.inf) for term in terms)
    # The factors are measured. A norm or a term constraint is one more unknown that borders the Newton system.
    doubles = 7 * n * len(terms) + borders * (6 * n + 13 * len(terms))
    require_memory(doubles, f"A problem of {len(terms):,} terms and {n:,} coefficients", FEWER_TERMS)


def _vanishing(terms: list[Term]) -> Constraint:
    """A limit of zero has no interior, and says that the residuals vanish on each side that counts."""
    import scipy.sparse as sp

    lower = []
    upper = []
    for term in terms:
        inputs.require_finite(term.A, f"A of {term.name}")
        counted = np.ones(len(term.b), dtype=bool) if term.scale is None else local(term.scale) > 0
        above, below = term.loss.tilt
        lower.append(np.where(counted & (above > 0), term.b, -np.inf))
        upper.append(np.where(counted & (below > 0), term.b, np.inf))
    matrix = sp.vstack([sp.csr_array(term.A, dtype=np.float64) for term in terms], format="csr")
    return Constraint(matrix, np.concatenate(lower), np.concatenate(upper))


def counts(summand: Summand) -> bool:
    """Whether a summand becomes one of the problem's terms."""
    return summand.kind != "linear" and summand.factor > 0


def _split(objective: Objective, n: int, term_constraint: int) -> tuple[list[Term], np.ndarray | None]:
    terms = [summand.term(n) for summand in objective.summands if counts(summand)]
    cost = sum(
        (summand.factor * local(summand.b) for summand in objective.summands if summand.kind == "linear"), np.zeros(n)
    )
    if not np.isfinite(cost).all():
        raise InputError(f"the linear part of {objective} is too large for double precision")
    terms = [term.counted_in(term_constraint) for term in terms]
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
