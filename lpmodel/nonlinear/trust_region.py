"""The least-squares start of both nonlinear searches, that of `curve_fit` and that of the Pyomo solver."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..errors import InputError

# Along a curved valley progress is slow, and SciPy's own 1e-8 stops there.
TOLERANCE = 1e-12
# SciPy's statuses for too many evaluations, and for steps that have become too short.
_STALLED = (0, 3)


class Reached(NamedTuple):
    """The last point that SciPy accepted. It stays strictly inside the bounds, even those that are `active`."""

    x: np.ndarray
    steps: int
    has_converged: bool
    active: np.ndarray  # −1 at a lower bound, 1 at an upper one, and otherwise 0


class _CannotGoOn(Exception):
    """Ends SciPy's iteration."""


def descend_on_squares(
    residuals: Callable[[np.ndarray], np.ndarray],
    jacobian: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    *,
    most_evaluations: int,
    is_out_of_time: Callable[[], bool],
    scaled: bool = True,
    robust: bool = False,
) -> Reached:
    """SciPy's trust-region method. Its tolerances are absolute, so the residuals should be of size 1.

    Steps are measured by their effect on the residuals if `scaled`, and otherwise as they are. If `robust`, residuals
    above 1 count only in proportion to their size. `jacobian` is called right after `residuals`, at the same point.
    """
    accepted = []

    def timely_residuals(x: np.ndarray) -> np.ndarray:
        if is_out_of_time():
            raise _CannotGoOn
        return residuals(x)

    def finite_jacobian(x: np.ndarray) -> np.ndarray:
        accepted.append(x.copy())
        entries = jacobian(x)
        if not np.isfinite(entries).all():
            raise _CannotGoOn
        return entries

    try:
        found = least_squares(
            timely_residuals,
            x,
            finite_jacobian,
            bounds,
            x_scale="jac" if scaled else 1.0,
            loss="soft_l1" if robust else "linear",
            ftol=TOLERANCE,
            xtol=TOLERANCE,
            gtol=np.finfo(float).eps,
            max_nfev=most_evaluations,
        )
    except InputError:
        raise
    except (_CannotGoOn, ValueError):  # the second is how SciPy's linear algebra refuses an overflow
        return Reached(accepted[-1] if accepted else x, len(accepted[1:]), False, np.zeros(len(x)))
    return Reached(accepted[-1], len(accepted) - 1, found.status not in _STALLED, found.active_mask)
