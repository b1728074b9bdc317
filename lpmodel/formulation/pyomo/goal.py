"""Whether a model's objective just asks for one ℓp term to be small."""

from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from pyomo.repn import generate_standard_repn

from .term import Term, terms_of


class Goal(NamedTuple):
    """The objective is multiple·(the term's loss, or its norm) + constant, and improves as the term shrinks."""

    term: Term
    is_loss: bool
    multiple: float
    constant: float


def goal_of(model: Any) -> Goal | None:
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    measures = [(term, is_loss, pyo.Var()) for term in terms_of(model) for is_loss in (True, False)]
    if objective is None or not measures:
        return None
    # With a symbol in place of each loss and norm, the objective must be linear in just one of them.
    for *_, symbol in measures:
        symbol.construct()
    symbols = {id(term.loss if is_loss else term.norm): symbol for term, is_loss, symbol in measures}
    form = generate_standard_repn(replace_expressions(objective.expr, symbols), quadratic=False)
    if form.is_linear() and len(form.linear_vars) == 1 and form.linear_coefs[0] * objective.sense > 0:
        for term, is_loss, symbol in measures:
            if symbol is form.linear_vars[0]:
                return Goal(term, is_loss, float(form.linear_coefs[0]), float(form.constant))
    return None
