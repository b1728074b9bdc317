"""Whether a model's objective just asks for one ℓp term to be small."""

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from .linear import Reader, Use
from .term import terms_of


def goal_of(model: BlockData) -> Use | None:
    """The one loss or norm in the objective, if the rest is constant and the objective improves as it shrinks."""
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    form = None if objective is None else Reader(terms_of(model)).in_measures(objective.expr)
    if objective is None or form is None or form.coefficients or len(form.uses) != 1:
        return None
    return form.uses[0] if form.uses[0].factor * objective.sense > 0 else None
