"""The residuals of a point that may become the origin."""

from typing import NamedTuple

import numpy as np

from ...problem.kinds import Vector
from ...problem.losses import Loss, Norm
from .. import tuning
from ..linalg.blocks import Block
from ..linalg.precise import EPS, Precise, product
from .basis import LimitRows
from .terms import TermRows
from .workspace import Workspace


class TrialPoint(NamedTuple):
    """For each term: the residuals with their row scale, their size under the term's loss, and their 2-norm."""

    workspace: Workspace
    x: Precise
    residuals: list[Vector]
    sizes: np.ndarray
    lengths: np.ndarray
    limit_values: Precise  # the limits' matrix times x
    is_precise: bool  # whether the residuals were computed in double-double arithmetic

    @classmethod
    def at(cls, workspace: Workspace, x: Precise, is_precise: bool = False) -> "TrialPoint":
        """It turns to double-double arithmetic by itself, if the residuals would otherwise be mostly rounding."""
        x = x if is_precise else Precise(x.high)
        residuals = [data.rows.vector() for data in workspace.terms]
        sizes = np.zeros(len(residuals))
        lengths = np.zeros(len(residuals))
        for number, (data, loss) in enumerate(zip(workspace.terms, workspace.losses, strict=True)):
            size, length = data.rows.sweep(
                _residuals, x if is_precise else x.high, read=[data.b, loss], write=[residuals[number]]
            )
            sizes[number] = size.value
            lengths[number] = length.value
            if not is_precise and EPS * (data.columns.norms @ np.abs(x.high)) > tuning.NOISY_RESIDUALS * length.value:
                return cls.at(workspace, x, is_precise=True)
        limits = workspace.limits
        limit_values = product(limits.matrix, x) if limits.count else Precise(np.zeros(0))
        return cls(workspace, x, residuals, sizes, lengths, limit_values, is_precise)

    @property
    def violations(self) -> np.ndarray:
        """By how much each limit is broken; negative where there is room."""
        limits = self.workspace.limits
        return np.maximum(limits.lower - self.limit_values.high, self.limit_values.high - limits.upper)

    @property
    def is_within_limits(self) -> bool:
        return not (self.violations > 0).any()

    def slacks(self, rows: LimitRows) -> np.ndarray:
        """How far each of these rows may rise from the point."""
        limits = self.workspace.limits
        limit = np.where(rows.multiple > 0, limits.upper[rows.source], limits.lower[rows.source])
        return -rows.multiple * (self.limit_values[rows.source] - limit).high


def has_followed_outliers(data: TermRows, origin: np.ndarray, x: np.ndarray) -> bool:
    """Whether the origin is so much larger than x, and than most of b, that centring on it costs digits."""
    excess = data.columns.norms @ (np.abs(origin) / tuning.DISTANT_ORIGIN - np.abs(x)) / data.m**0.5
    return bool(excess > 0 and excess > data.usual_response > 0)


def _residuals(block: Block, b: np.ndarray, loss: Loss, out: np.ndarray, x: np.ndarray | Precise) -> tuple[Norm, Norm]:
    is_zero = isinstance(x, np.ndarray) and not x.any()
    out[:] = block.scaled(b if is_zero else block.residuals(b, x))
    return loss.size(out), Norm.of(out, 2.0)
