"""A CVXPY problem as the arguments of `minimize`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import SOC, Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.expressions.leaf import Leaf
from scipy.optimize import LinearConstraint

from ...formulation.cvxpy.terms import LpTerm
from ...problem import terms
from . import convex, epigraphs, lp_terms
from .affine import Affine, Columns
from .constant_rows import read_body
from .epigraphs import Epigraph
from .linear_atoms import constant, spread
from .lowering import Lowering, Restriction, Share, Sum
from .parts import term_of
from .pieces import Powers, is_affine
from .reader import Reader
from .refusal import Refusal, at

_BOUND_ATTRIBUTES = ("nonneg", "pos", "nonpos", "neg", "bounds")
# The sign that makes each kind's `expr` at most zero.
_INEQUALITIES: dict[type, float] = {Inequality: 1.0, NonPos: 1.0, NonNeg: -1.0}
_MOST_NAMED = 3
_TRANSFORMS = {"PartialProblem": "partial_optimize"}


class Dual(NamedTuple):
    """One of CVXPY's dual variables, and what adds up to it."""

    variable: cp.Variable
    shape: tuple[int, ...]
    shares: list[Share]


@dataclass(frozen=True, eq=False)
class Model:
    """`objective`, `bounds` and `constraints` are ready for `minimize`.

    Its x holds the variables end to end, each in Fortran order, less those that were eliminated, and then any
    unknowns that the translation added. The objective lacks the problem's constant, is negated if that is
    maximised, and is a plain norm where the problem has only a power of one.
    """

    goal: Sum
    sign: float
    variables: list[cp.Variable]
    columns: Columns
    bounds: tuple[np.ndarray, np.ndarray]
    restrictions: list[Restriction]
    duals: list[Dual]
    epigraphs: list[Epigraph]

    @property
    def is_power(self) -> bool:
        """Whether the goal is a power of a norm for which there is no term."""
        return any(not part.is_term for part in self.goal.parts)

    @cached_property
    def objective(self) -> terms.Objective:
        if self.is_power:
            return term_of(replace(self.goal.parts[0], degree=1.0, factor=1.0), self.columns)
        return self._sum(self.goal)

    @cached_property
    def constraints(self) -> list[LinearConstraint | terms.Limit]:
        return [
            self._sum(body) <= -body.linear.offset[0]
            if isinstance(body, Sum)
            else LinearConstraint(self.columns.matrix(body), -body.offset if equal else -np.inf, -body.offset)
            for body, equal in self.restrictions
        ]

    def _sum(self, found: Sum) -> terms.Objective:
        each = [term_of(part, self.columns) for part in found.parts]
        cost = self.columns.row(found.linear)
        if cost.any() or not each:
            each.append(terms.linear(cost))
        return sum(each[1:], each[0])


def read(problem: cp.Problem) -> Model:
    """Translate a problem, at its Parameters' current values, and leave it as it is.

    Raises
    ------
    NotRecognisedError
        If `minimize` cannot express it.
    """
    _check_leaves(problem)
    # Overflow and division by zero leave values that are refused by name, here or by the terms.
    with np.errstate(all="ignore"):
        whole = lp_terms.candidates(problem)
        while True:
            model, entangled = _read(problem, whole)
            if not entangled:
                return model
            whole = [term for term in whole if term not in entangled]


def _read(problem: cp.Problem, whole: list[LpTerm]) -> tuple[Model, list[LpTerm]]:
    """Also gives those of the `lp_term`s that cannot do without their u and v, because more depends on them."""
    reader = Reader(whole)
    lowering, sign = Lowering(reader), -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
    owned = {own.id for term in whole for own in term.constraints}
    places = {each: f"constraints[{i}]" for i, each in enumerate(problem.constraints) if each.size}
    with at("the objective"):
        summands = reader.summands(problem.objective.expr, sign)
    inequalities = {}
    for constraint, place in places.items():
        if type(constraint) in _INEQUALITIES and constraint.id not in owned:
            with at(place):
                inequalities[constraint] = read_body(constraint.expr, reader).times(_INEQUALITIES[type(constraint)])
    summands, found = epigraphs.eliminated(summands, inequalities, list(places), reader.nested)
    with at(" or ".join(["the objective", *(places[each.constraint] for each in found[:_MOST_NAMED])])):
        goal = lowering.objective(summands)
    owned |= {each.constraint.id for each in found}
    duals: list[Dual] = []
    for constraint, place in places.items():
        if constraint.id not in owned:
            with at(place):
                shares = _lowered(constraint, inequalities, lowering)
            duals += map(Dual, constraint.dual_variables, _dual_shapes(constraint), shares)

    sources = [part.source for part in goal.parts]
    entangled = [
        term
        for term in whole
        if lowering.uses[term] != 1 or term not in sources or any(part.id in reader.sizes for part in term.parts)
    ]
    eliminated = {part.id for term in whole if term not in entangled for part in term.parts}
    eliminated |= {each.variable.id for each in found}
    variables = [variable for variable in problem.variables() if variable.id not in eliminated]
    if not variables:
        if not whole:
            with at("the problem"):
                raise Refusal("a model without variables")
        entangled = whole
    added = {key: size for key, size in reader.sizes.items() if key < 0}
    columns = Columns({variable.id: variable.size for variable in variables} | added)
    lower, upper = np.full(columns.count, -np.inf), np.full(columns.count, np.inf)
    for variable in variables:
        lower[columns.places[variable.id]], upper[columns.places[variable.id]] = _bounds(variable)
    return Model(goal, sign, variables, columns, (lower, upper), lowering.restrictions, duals, found), entangled


def _lowered(
    constraint: cp.Constraint, inequalities: dict[cp.Constraint, Affine], lowering: Lowering
) -> list[list[Share]]:
    """The shares of each of its dual variables."""
    kind, reader = type(constraint), lowering.reader
    if kind in (Equality, Zero):
        return [lowering.zero(read_body(constraint.expr, reader))]
    if kind in _INEQUALITIES:
        return [lowering.nonpositive(inequalities[constraint])]
    if isinstance(constraint, SOC):
        return _cones(constraint, reader, lowering)
    raise Refusal(f"a constraint of the kind {kind.__name__}")


def _dual_shapes(constraint: cp.Constraint) -> list[tuple[int, ...]]:
    if isinstance(constraint, SOC) and constraint.args[1].ndim == 1:  # CVXPY gives the dual of that vector as a column
        return [constraint.args[0].shape, (constraint.args[1].size, 1)]
    return [variable.shape for variable in constraint.dual_variables]


def _cones(constraint: SOC, reader: Reader, lowering: Lowering) -> list[list[Share]]:
    """‖z‖ ≤ t with z = X, so that the equality yields the dual of X even at the tip of the cone."""
    limits, vectors = (reader(arg) for arg in constraint.args)
    if not (is_affine(limits) and is_affine(vectors)):
        raise Refusal("SOC of something that is not affine")
    shape, count = constraint.args[1].shape, len(limits)
    groups = np.zeros(len(vectors), dtype=np.intp)
    if len(shape) == 2:
        groups = spread(np.arange(count), (1, count) if constraint.axis == 0 else (count, 1), shape)
    copy = reader.unknown(len(vectors))
    return [
        lowering.nonpositive(convex.norms(Powers.of(copy), groups, count, 2.0) - limits),
        lowering.zero(copy - vectors),
    ]


def _check_leaves(problem: cp.Problem) -> None:
    for parameter in problem.parameters():
        if parameter.value is None:
            raise cp.error.ParameterError(f"the Parameter {parameter.name()} has no value")
    places = {"the objective": problem.objective} | {f"constraints[{i}]": c for i, c in enumerate(problem.constraints)}
    for place, item in places.items():
        with at(place):
            _require_known_nodes(item)
            if any(leaf.is_complex() for leaf in (*item.parameters(), *item.constants())):
                raise Refusal("complex data")
            for variable in item.variables():
                for attribute, value in variable.attributes.items():
                    if attribute not in _BOUND_ATTRIBUTES and value is not False and value is not None:
                        raise Refusal(f"the attribute {attribute} of the variable {variable.name()}")


def _require_known_nodes(item: cp.Minimize | cp.Maximize | cp.Constraint) -> None:
    """Refuse what is neither an atom nor a leaf, such as the result of `partial_optimize` or `indicator`."""
    waiting, seen = list(item.args), set()
    while waiting:
        node = waiting.pop()
        if not isinstance(node, Atom | Leaf):
            raise Refusal(_TRANSFORMS.get(type(node).__name__, f"the construct {type(node).__name__}"))
        if id(node) not in seen:
            seen.add(id(node))
            waiting += node.args


def _bounds(variable: cp.Variable) -> tuple[np.ndarray, np.ndarray]:
    sides = cast("Iterable[cp.Expression | np.ndarray]", variable.attributes["bounds"] or (-np.inf, np.inf))
    limits = [side if isinstance(side, cp.Expression) else cp.Constant(side) for side in sides]
    with at(f"the bounds of the variable {variable.name()}"):
        lower, upper = (spread(constant(limit), limit.shape, variable.shape) for limit in limits)
    lower = np.maximum(lower, 0) if variable.is_nonneg() else lower
    upper = np.minimum(upper, 0) if variable.is_nonpos() else upper
    return lower, upper
