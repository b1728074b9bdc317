"""Take a Pyomo model apart into ℓp terms and linear forms, or say why it is something else.

Residuals and constraints are read from the model as it is now. Only the loss and the norm are taken on trust, and
only while they hold the expressions they were built with.

Replacing u + v by |r| is exact because nothing gains from a larger u or v: each loss and norm is minimised or limited
from above, and u, v and `level` appear nowhere else. A block for which that fails is *spoiled*. At p = 1 and ∞ its
rows are still linear, and are read as any others.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.network import Port

from ...errors import InputError
from ...formulation.pyomo.linear import Form, Reader
from ...formulation.pyomo.term import Term, terms_of

_UNDERSTOOD = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.Var, pyo.Param, pyo.Expression, pyo.Suffix, Port}
_UNDERSTOOD |= {pyo.Set, pyo.RangeSet, pyo.SetOf, ContinuousSet, pyo.BuildAction, pyo.BuildCheck}


class NotRecognised(InputError):
    """The model is not a sum of ℓp terms and a linear cost, under convex limits on such sums."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"lpmodel's solver cannot take this model: {self.reason}"


class Row(NamedTuple):
    """lower ≤ form ≤ upper, where the form is `sign` times the constraint's body without its constant."""

    constraint: ConstraintData
    form: Form
    lower: float
    upper: float
    sign: float = 1.0


class Structure(NamedTuple):
    """A model that minimises `aim`, which is `sense` times its objective.

    `residuals` and `ridges` hold r for each term, and the factors and bases of the squares in each loss that is used.
    `limits` are the rows that use a term, each with an upper limit only.
    """

    sense: float
    aim: Form
    residuals: dict[Term, list[Form]]
    ridges: dict[Term, list[tuple[float, Form]]]
    rows: list[Row]
    limits: list[Row]
    variables: list[VarData]


def structure_of(model: BlockData) -> Structure:
    """Raises `NotRecognised` for a model that has none."""
    _require_understood(model)
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    if objective is None:
        raise NotRecognised("it has no objective")
    constraints = {id(c): c for c in model.component_data_objects(pyo.Constraint, active=True)}
    terms, reasons = list(terms_of(model)), []
    while terms:
        attempt = _Attempt(terms)
        structure = attempt.read(objective, constraints)
        if structure is not None:
            if structure.aim.uses or structure.limits:
                return structure
            break
        for term, reason in attempt.spoiled.items():
            if 1 < term.p < np.inf:
                raise NotRecognised(reason)
            reasons.append(reason)
        terms = [term for term in terms if term not in attempt.spoiled]
    raise NotRecognised(reasons[0] if reasons else "it uses the loss or norm of no active lp_block or lp_term")


def _require_understood(model: BlockData) -> None:
    for kind in sorted(model.collect_ctypes(active=True) - _UNDERSTOOD, key=lambda kind: kind.__name__):
        if kind is DerivativeVar:
            raise NotRecognised("it has a DerivativeVar that is not discretised")
        raise NotRecognised(f"it has a component of type {kind.__name__}")


class _Attempt:
    """One reading, which takes the given terms as terms and notes those that turn out spoiled."""

    def __init__(self, terms: list[Term]) -> None:
        self.spoiled: dict[Term, str] = {}
        self._terms, self._reader = terms, Reader(terms)
        self._owners = {id(variable): term for term in terms for variable in term.variables()}

    def read(self, objective: ObjectiveData, constraints: dict[int, ConstraintData]) -> Structure | None:
        """None if a term is spoiled."""
        for term in self._terms:
            if change := next(_changes(term, constraints), None):
                self.spoiled[term] = change
        if self.spoiled:
            return None
        aim = self._aim(objective)
        residuals = {term: list(self._residuals(term)) for term in self._terms}
        own = {id(constraint) for term in self._terms for constraint in term.split + term.links}
        every_row = [self._row(constraint) for key, constraint in constraints.items() if key not in own]
        rows = [row for row in every_row if not row.form.uses]
        limits = [self._from_above(row) for row in every_row if row.form.uses]
        measured = [aim, *(limit.form for limit in limits)]
        losses = dict.fromkeys(use.term for form in measured for use in form.uses if use.is_loss)
        ridges = {term: list(self._ridge(term)) for term in losses}

        forms = [form for part in residuals.values() for form in part] + measured + [row.form for row in rows]
        forms += [form for ridge in ridges.values() for _, form in ridge]
        variables = {key: self._reader.variables[key] for form in forms for key in form.coefficients}
        for key, variable in variables.items():
            if key in self._owners:
                self.spoiled.setdefault(self._owners[key], f"{variable.name} appears outside its block's own rows")
        if self.spoiled:
            return None
        return Structure(float(objective.sense), aim, residuals, ridges, rows, limits, list(variables.values()))

    def _aim(self, objective: ObjectiveData) -> Form:
        form = self._reader.in_measures(objective.expr)
        if form is None:
            raise NotRecognised("its objective is not a sum of blocks' losses and norms and a linear cost")
        aim = form.times(float(objective.sense))
        for use in aim.uses:
            if use.factor < 0:
                measure = use.term.loss if use.is_loss else use.term.norm
                self.spoiled.setdefault(use.term, f"its objective rewards a larger {measure.name}, which is not convex")
        return aim

    def _row(self, constraint: ConstraintData) -> Row:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        form = self._reader.in_variables(body)
        # Looking for losses and norms takes a second walk, which most rows do not need.
        if form is None or not self._owners.keys().isdisjoint(form.coefficients):
            form = self._reader.in_measures(body)
        if form is None:
            raise NotRecognised(f"{constraint.name} is not linear")
        lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
        return Row(constraint, form._replace(constant=0.0), lower - form.constant, upper - form.constant)

    def _from_above(self, row: Row) -> Row:
        if row.form.uses[0].factor < 0:
            row = Row(row.constraint, row.form.times(-1.0), -row.upper, -row.lower, -1.0)
        no_floor = row.lower == -np.inf or (row.lower <= 0 and not row.form.coefficients)
        if not no_floor or any(use.factor < 0 for use in row.form.uses):
            reason = f"{row.constraint.name} limits a loss or norm from below, which is not convex"
            for use in row.form.uses:
                self.spoiled.setdefault(use.term, reason)
        return row

    def _residuals(self, term: Term) -> Iterator[Form]:
        """r, from each constraint u − v − r = 0."""
        for split, u, v in zip(term.split, term.u, term.v, strict=True):
            lower, body, upper = split.to_bounded_expression(evaluate_bounds=True)
            form = self._reader.in_variables(body)
            if form is None:
                raise NotRecognised(f"{split.name} is not linear")
            rest = form.coefficients
            if (rest.pop(id(u), 0), rest.pop(id(v), 0)) != (1, -1) or lower is None or lower != upper:
                self.spoiled.setdefault(term, f"{split.name} was redefined")
                return
            yield Form(form.constant - lower, rest).times(-1.0)

    def _ridge(self, term: Term) -> Iterator[tuple[float, Form]]:
        for factor, coefficient in term.ridge:
            weight, form = float(pyo.value(factor)), self._reader.in_variables(coefficient)
            if weight == 0:
                continue
            if form is None or not 0 < weight < np.inf:
                raise NotRecognised(f"the ridge in {term.loss.name} is not a sum of squares of linear expressions")
            yield weight, form


def _changes(term: Term, active: dict[int, ConstraintData]) -> Iterator[str]:
    """The ways in which a block no longer says what it was built to say."""
    if not term.is_as_built():
        yield f"the loss, norm or link of {term.loss.parent_block().name} was redefined"
    for constraint in term.split + term.links:
        if id(constraint) not in active:
            yield f"{constraint.name} is not active"
    for variable in term.variables():
        if variable.fixed or variable.bounds != (0, None) or not variable.is_continuous():
            yield f"{variable.name} is fixed, or its bounds or domain were changed"
