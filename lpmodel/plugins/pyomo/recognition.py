"""A Pyomo model as the arguments of `lpmodel.minimize`."""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.core.base.block import BlockData
from scipy.optimize import LinearConstraint

from ...errors import InfeasibleError, InputError
from ...formulation.pyomo.growth import require_current
from ...formulation.pyomo.linear import Form, Use
from ...formulation.pyomo.numbers import require_usable_values
from ...formulation.pyomo.outcome import require_continuous
from ...formulation.pyomo.term import Term, require_attached
from ...problem.kinds import Matrix
from ...problem.terms import Limit, Objective, linear, loss, norm
from .structure import NotRecognised, Structure, structure_of

_CONSTANT_TOLERANCE = 1e-8  # by which a constraint with no free variable may be off, as in Pyomo's writers
_DENSE_SHARE = 0.1  # of stored entries, from which a matrix is held dense


class Reading:
    """A model's problem. The model's own objective is ``sense * objective + constant``.

    Attributes
    ----------
    objective, bounds, constraints
        For `lpmodel.minimize`, `certify` and `cross_check`.
    variables
        The Pyomo variable behind each coefficient.
    sense, constant
        The sense is 1 if the model minimises, and −1 if it maximises.

    Notes
    -----
    The objective starts with one term for each of ``structure.aim.uses``. The constraints are ``structure.limits``,
    then `rows` as one if there are any, then one for each of `lifted`.

    A `lifted` term's residuals are further coefficients, tied to the others by A x + r = b. That is the same problem,
    but the multipliers of those equalities give the duals of a term in a constraint, which a `Solution` lacks.
    """

    def __init__(self, structure: Structure, lifted: Sequence[Term] = ()) -> None:
        self.structure, self.lifted, self.variables = structure, lifted, structure.variables
        self.sense, self.constant = structure.sense, structure.sense * structure.aim.constant
        self._columns = {id(variable): j for j, variable in enumerate(self.variables)}
        self._own_columns: dict[Term, sp.csr_array] = {}
        start = len(self.variables)
        self._width = start + sum(len(term.u) for term in lifted)
        for term in lifted:
            self._own_columns[term] = sp.eye_array(len(term.u), self._width, k=start, format="csr")
            start += len(term.u)
        self.designs = {term: self._design(forms) for term, forms in structure.residuals.items()}
        self.rows = [row for row in structure.rows if row.form.coefficients]

        self.objective = self._sum(structure.aim, in_limit=False)
        self.bounds = np.full(self._width, -np.inf), np.full(self._width, np.inf)
        for j, variable in enumerate(self.variables):
            for side, bound in zip(self.bounds, variable.bounds, strict=True):
                side[j] = side[j] if bound is None else bound
        self.constraints: list[Limit | LinearConstraint] = [
            self._sum(limit.form, in_limit=True) <= limit.upper for limit in structure.limits
        ]
        if self.rows:
            sides = [row.lower for row in self.rows], [row.upper for row in self.rows]
            self.constraints.append(LinearConstraint(self._matrix([row.form for row in self.rows]), *sides))
        for term in lifted:
            A, b = self.designs[term]
            self.constraints.append(LinearConstraint(sp.csr_array(A) + self._own_columns[term], b, b))

    def _matrix(self, forms: Sequence[Form]) -> Matrix:
        values = np.array([value for form in forms for value in form.coefficients.values()], dtype=float)
        columns = np.array([self._columns[key] for form in forms for key in form.coefficients], dtype=np.intp)
        starts = np.cumsum([0] + [len(form.coefficients) for form in forms])
        matrix = sp.csr_array((values, columns, starts), shape=(len(forms), self._width))
        return matrix.toarray() if matrix.nnz >= _DENSE_SHARE * len(forms) * self._width else matrix

    def _design(self, residuals: Sequence[Form]) -> tuple[Matrix, np.ndarray]:
        """A and b, where the residuals are b − A x."""
        return -self._matrix(residuals), np.array([form.constant for form in residuals])

    def _sum(self, form: Form, in_limit: bool) -> Objective:
        parts = [self._measure(use, in_limit) for use in form.uses]
        for use in form.uses:
            if use.is_loss and (ridge := self.structure.ridges[use.term]):
                weights, bases = zip(*ridge, strict=True)
                parts.append(use.factor * loss(*self._design(bases), 2, weights=weights))
        if form.coefficients or not parts:
            cost = np.zeros(self._width)
            cost[[self._columns[key] for key in form.coefficients]] = list(form.coefficients.values())
            parts.append(linear(cost))
        return Objective(tuple(summand for part in parts for summand in part.summands))

    def _measure(self, use: Use, in_limit: bool) -> Objective:
        term, kind = use.term, loss if use.is_loss else norm
        A, b = (-self._own_columns[term], 0.0) if in_limit and term in self._own_columns else self.designs[term]
        weights, sigma = term.weights.current(), term.sigma.current()
        return use.factor * kind(A, b, term.p, weights=weights, sigma=sigma, quantile=term.quantile)


def read(model: BlockData) -> Reading:
    """Read a Pyomo model as a sum of terms under limits, and leave it unchanged.

    Parameters
    ----------
    model
        A concrete model or block, with Params and fixed variables at the values that should count.

    Returns
    -------
    Reading
        With `objective`, `bounds` and `constraints` for `lpmodel.minimize`, and the `variables` that x stands for.

    Raises
    ------
    InputError
        If the model is of another kind. The message says why.
    InfeasibleError
        If a constraint with no free variable does not hold, or a lower limit is above its upper limit.
    """
    require_solvable(model)
    return Reading(checked_structure(model))


def require_solvable(model: object) -> None:
    """Refuse what no solver should be handed."""
    if not isinstance(model, BlockData):
        raise InputError(f"a Pyomo model or block is needed, not {type(model).__name__}")
    if not model.parent_component().is_constructed():
        raise InputError("the model is abstract: pass model.create_instance()")
    names = [objective.name for objective in model.component_data_objects(pyo.Objective, active=True)]
    if len(names) > 1:
        raise InputError(f"the model has more than one active objective ({', '.join(names)}): deactivate all but one")
    for block in model.block_data_objects(active=True):
        require_current(block)
    require_usable_values(model)


def checked_structure(model: BlockData) -> Structure:
    structure = structure_of(model)
    if not structure.variables:
        raise NotRecognised("it has no free coefficient")
    require_continuous(structure.variables)
    require_attached(structure.variables, model)
    for row in structure.rows + structure.limits:
        if row.lower > row.upper:
            raise InfeasibleError(f"the lower limit of {row.constraint.name} is above its upper limit")
    for row in structure.rows:
        if not row.form.coefficients and (row.lower > _CONSTANT_TOLERANCE or row.upper < -_CONSTANT_TOLERANCE):
            raise InfeasibleError(f"{row.constraint.name} has no free variable, and does not hold")
    for variable in structure.variables:
        if variable.has_lb() and variable.has_ub() and variable.lb > variable.ub:
            raise InfeasibleError(f"the lower limit of {variable.name} is above its upper limit")
    return structure
