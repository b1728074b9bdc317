"""Give IPOPT the interior that its barrier needs, where an equality holds a variable on its own bound.

A concentration that may not be negative and starts at zero is the common case. The bound then adds nothing, but its
multiplier grows without limit, and a fit of 20 iterations takes hundreds.
"""

import numpy as np

from ....formulation.pyomo.linear import Reader
from ....formulation.pyomo.nlp import Nlp

# Rounding could take a released variable past its bound by far less than this.
_OVERSHOOT = 1e-8


def with_interior(nlp: Nlp) -> Nlp:
    """The problem without those bounds, provided that it has derivatives just beyond them."""
    rows, columns = nlp.jacobian_structure
    lone = (np.bincount(rows, minlength=len(nlp.constraints)) == 1) & (nlp.limits[0] == nlp.limits[1])
    bounds, beyond, reader = nlp.bounds.copy(), _inside(nlp), Reader()
    for row, j in zip(rows[lone[rows]], columns[lone[rows]], strict=True):
        form = reader.in_variables(nlp.constraints[row].body)
        if form is None or len(form.coefficients) != 1:
            continue
        (slope,) = form.coefficients.values()
        value = (nlp.constraints[row].ub - form.constant) / slope
        for side, outwards in enumerate((-1.0, 1.0)):
            if value == bounds[side, j]:
                bounds[side, j], beyond[j] = outwards * np.inf, value + outwards * _OVERSHOOT
    if np.array_equal(bounds, nlp.bounds):
        return nlp
    derivatives = np.r_[nlp.jacobian(beyond), nlp.hessian(beyond, np.ones(len(nlp.constraints)), 1.0)]
    return nlp.within(bounds) if np.isfinite(derivatives).all() else nlp


def _inside(nlp: Nlp) -> np.ndarray:
    """The start, off its bounds."""
    return np.clip(nlp.start, nlp.bounds[0] + _OVERSHOOT, np.maximum(nlp.bounds[1] - _OVERSHOOT, nlp.bounds[0]))
