"""What `curve_fit` returns."""

from dataclasses import dataclass

import numpy as np

from ..result import Record, Status
from .checking import check_xdata
from .model import Function


@dataclass(frozen=True, eq=False, repr=False)
class CurveResult:
    """A fitted curve. Call it on new xdata for its values. It can be pickled whenever `f` can.

    Attributes
    ----------
    x, names
        The parameters, and their names in the signature of `f`.
    residuals, norm
        ``ydata - f(xdata, *x)``, and the weighted ‖r‖_p.
    gap
        A proven bound on the share of the norm that the problem linearised at x could remove. For an exact fit it may
        be as large as 1, since the norm is only rounding error.
    status, message
        ``"locally_optimal"`` at best, and sentences that say why the fit stopped.
    f, p
        The model and the power.
    iterations, history, solve_time
        The steps from all starts, in order, and the seconds that they took.
    """

    x: np.ndarray
    names: tuple[str, ...]
    residuals: np.ndarray
    norm: float
    gap: float
    status: Status
    message: str
    f: Function
    p: float
    iterations: int
    history: tuple[Record, ...]
    solve_time: float

    @property
    def success(self) -> bool:
        """Whether the fit is locally optimal."""
        return self.status is Status.LOCALLY_OPTIMAL

    def __call__(self, xdata: object) -> np.ndarray:
        """The curve at new points: ``f(xdata, *x)``."""
        return np.asarray(self.f(check_xdata(xdata, finite=False), *self.x))

    def __repr__(self) -> str:
        parameters = ", ".join(f"{name}={value:.10g}" for name, value in zip(self.names, self.x, strict=True))
        return (
            f"CurveResult(status='{self.status}', p={self.p:.10g}, norm={self.norm:.10g}, "
            f"iterations={self.iterations},\n            {parameters})"
        )
