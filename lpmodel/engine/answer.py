"""What the engine returns, whichever route ran. `fit` and `minimize` turn it into a `Result` or a `Solution`."""

from typing import NamedTuple

import numpy as np

from ..problem.kinds import PerRow
from ..result import KKT, Status


class TermAnswer(NamedTuple):
    """`size` is defined in `problem.losses`. `dual` is the derivative of `Answer.value` with respect to b."""

    size: float
    residuals: PerRow
    dual: PerRow


class Answer(NamedTuple):
    """With F the objective, `value` is F^(1/root). The bound, the gap and all multipliers refer to `value`."""

    x: np.ndarray
    value: float
    lower_bound: float
    gap: float
    terms: list[TermAnswer]
    bound_multipliers: np.ndarray
    constraint_multipliers: tuple[np.ndarray, ...]  # one array for each linear constraint
    term_multipliers: tuple[float, ...]
    kkt: KKT
    status: Status
    message: str
    caveat: str  # what the proof leaves out, if anything; the message includes it
    backend: str
    rank: int | None  # of the first term, if that was asked for or came free
