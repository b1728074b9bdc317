"""A backend's x, measured against the objective and the limits as the user stated them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..problem.problem import Constraint
from ..problem.terms import Limit, Objective, Summand
from .arithmetic import EPS, p_norm, residuals
from .term_values import term_value

# A limit broken by this share of its size is broken, even if the objective gains nothing by that.
_PLAINLY = 1e-6
# A limit of zero on coefficients that are zero has no size of its own, and is given this share of their reach.
_OF_REACH = 1e-3


class Statement(NamedTuple):
    """A checked problem. With a `ridge`, the objective is one norm, and what is minimised is F^(1/p)."""

    objective: Objective
    lower: np.ndarray
    upper: np.ndarray
    constraints: tuple[Constraint | Limit, ...]
    ridge: np.ndarray | None = None


class Total(NamedTuple):
    """A sum of terms, the sum of their sizes, what rounding x can add, and the part of it in exactly fitted terms."""

    value: np.float64
    magnitude: np.float64
    rounding: np.float64
    exact: np.float64
    reach: np.ndarray


class Limits(NamedTuple):
    """For each limit, in the order of the multipliers: how far it is broken, whether plainly, and its rounding."""

    excess: np.ndarray
    plainly_broken: np.ndarray
    rounding: np.ndarray


class Point(NamedTuple):
    """`reported` is the figure that a result should show for this x, which for a fit leaves the ridge out."""

    reported: np.float64
    total: Total
    limits: Limits


def measure(statement: Statement, x: np.ndarray) -> Point:
    terms = _total(statement.objective.summands, x)
    total = terms if statement.ridge is None else _with_ridge(terms, statement, x)
    bounds = Constraint(sp.eye_array(len(x), format="csr"), statement.lower, statement.upper)
    limits = [
        _of_terms(item, x) if isinstance(item, Limit) else _of_rows(item, x, total.reach)
        for item in (bounds, *statement.constraints)
    ]
    return Point(terms.value, total, Limits(*map(np.concatenate, zip(*limits, strict=True))))


def _total(summands: Iterable[Summand], x: np.ndarray) -> Total:
    terms = [term_value(summand, x) for summand in summands if summand.factor]
    return Total(
        value=np.sum([term.value for term in terms]),
        magnitude=np.sum([abs(term.value) for term in terms]),
        rounding=np.sum([term.rounding for term in terms]),
        exact=np.sum([max(term.value, term.rounding) for term in terms if term.exact]),
        reach=np.max([np.zeros(len(x)), *(term.reach for term in terms)], axis=0),
    )


def _with_ridge(norm: Total, statement: Statement, x: np.ndarray) -> Total:
    p = statement.objective.summands[0].p
    root_of_penalty = term_value(Summand("norm", None, 0.0, 2.0, weights=statement.ridge), x).value

    def joined(size: np.float64) -> np.float64:
        return size + root_of_penalty**2 if p == np.inf else p_norm([size, root_of_penalty ** (2 / p)], p)

    value = joined(norm.value)
    exact = joined(norm.exact) - joined(np.float64(0))
    return Total(value, value, joined(norm.value + norm.rounding) - value, exact, norm.reach)


def _of_rows(constraint: Constraint, x: np.ndarray, reach: np.ndarray) -> Limits:
    C, lower, upper = constraint
    below, products = residuals(C, lower, x)
    above = -residuals(C, upper, x).values
    broken = np.where(below > 0, np.abs(lower), np.where(above > 0, np.abs(upper), 0.0))
    size = products + np.where(broken > 0, broken, _OF_REACH * (abs(C) @ reach))
    excess = np.maximum(np.maximum(below, above), 0.0)
    return Limits(excess, excess > _PLAINLY * size, EPS * products)


def _of_terms(limit: Limit, x: np.ndarray) -> Limits:
    left = _total(limit.left.summands, x)
    over = left.value - limit.limit
    excess = np.abs(over) if limit.equal else np.maximum(-over if limit.above else over, 0.0)
    size = left.magnitude + abs(limit.limit)
    if not limit.limit:
        size += _OF_REACH * _total(limit.left.summands, left.reach + np.abs(x)).magnitude
    plainly = excess > _PLAINLY * size + left.exact
    return Limits(np.array([excess]), np.array([plainly]), np.array([left.rounding + EPS * left.magnitude]))
