"""Say how a nonlinear fit ended, and what to do about it."""

import numpy as np

from ..problem.losses import norm
from ..result import Status
from ..text import listing
from .degeneracy import runaways, undetermined
from .derivatives import Derivatives
from .descent import MOST_STEPS, Ending
from .model import Model
from .search import is_minimum

# A derivative is wrong if it differs from the measured one by this share, beyond a multiple of that one's error.
_MISMATCH, _ERRORS = 1e-4, 100.0


def conclusion(ending: Ending) -> tuple[Status, str]:
    """The status and the message."""
    model, monitor = ending.local.model, ending.local.monitor
    blindness = _blindness(ending)
    if ending.exact:
        return Status.LOCALLY_OPTIMAL, f"The curve meets the data to within rounding. {blindness}".rstrip()
    if wrong := _wrong_derivatives(ending):
        return Status.FAILED, f"Not proven locally optimal: jac is not the derivative of f with respect to {wrong}."
    if is_minimum(ending):
        beyond = ", which is within rounding" if ending.gap > monitor.tol else ""
        return Status.LOCALLY_OPTIMAL, (
            f"Locally optimal: the linearised problem is proven to offer a relative descent of at most "
            f"{ending.gap:.1e}{beyond}."
        )
    running = _names(model, runaways(ending.local))
    runaway = f"The fit seems to run off to infinity, with no minimum in {running}." if running else ""
    advice = "Try another p0, bounds, centred xdata or fewer parameters."
    if ending.status is Status.LOCALLY_OPTIMAL:
        status, parts = Status.INACCURATE, ["the point is degenerate.", blindness, runaway, advice]
    else:
        found = f"the linearised problem may offer a relative descent of {ending.gap:.1e}, and tol is {monitor.tol:g}."
        cut_short = ending.status is Status.TIME_LIMIT or monitor.iterations_left == 0
        causes = [] if cut_short else [blindness, runaway, advice if blindness or runaway else ""]
        status, parts = ending.status, [found, _reason(ending, explained=any(causes)), *causes]
    return status, " ".join(["Not proven locally optimal:", *filter(None, parts)])


def _reason(ending: Ending, explained: bool) -> str:
    if ending.status is Status.TIME_LIMIT:
        return "It ran out of time; raise time_limit."
    if ending.status is Status.ITERATION_LIMIT:
        by_default = f" ({MOST_STEPS} for each start)" if ending.local.monitor.max_iter is None else ""
        return f"It ran out of iterations{by_default}; raise max_iter."
    if explained:
        return "No step lowers the norm."
    return (
        "No step lowers the norm. Here f may be noisy, have a kink or reach the edge of its domain, or its parameters "
        "may nearly stand in for each other. Try bounds, centred xdata, another p0 or a larger tol."
    )


def _blindness(ending: Ending) -> str:
    local, sentences = ending.local, []
    involved, idle = undetermined(local), local.sensitivities == 0
    if names := _names(local.model, involved & idle):
        likeness = "" if ending.exact else ", as on a plateau or at a saddle"
        sentences.append(f"The model does not depend on {names} here{likeness}.")
    if names := _names(local.model, involved & ~idle):
        sentences.append(f"The data do not determine {names} separately.")
    return " ".join(sentences)


def _wrong_derivatives(ending: Ending) -> str:
    """A proof from wrong derivatives proves nothing, so the user's are compared with differences."""
    model, point = ending.local.model, ending.point
    derivatives = Derivatives(model, point.x)
    given = None if ending.status is Status.TIME_LIMIT else derivatives.given(point)
    if given is None:
        return ""
    slopes, errors = derivatives.measured(point)
    misses = np.array([norm(a - b) / norm(b) if b.any() else 0.0 for a, b in zip(given, slopes, strict=True)])
    # A difference's error is estimated as the square of its bend, but noise and kinks enter as the bend itself.
    return _names(model, misses > _MISMATCH + np.maximum(_ERRORS * errors, 2 * np.sqrt(errors)))


def _names(model: Model, chosen: np.ndarray) -> str:
    return listing([model.names[j] for j in np.flatnonzero(model.free)[chosen]], 8)
