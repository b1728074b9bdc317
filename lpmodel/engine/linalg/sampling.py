"""Samples of the rows, for estimates and for starts. They involve no chance, so results are repeatable."""

from typing import NamedTuple

from ...kernels import solvers
from .. import tuning


class Sample(NamedTuple):
    """Every row whose number is a multiple of `stride`."""

    stride: int

    @classmethod
    def of(cls, rows: int, wanted: int = tuning.SAMPLED_ROWS) -> "Sample":
        """Of about `wanted` rows or fewer. The stride is prime to the small periods that ordered data tend to have."""
        return cls(solvers.aperiodic_stride(rows // wanted))

    def positions(self, first_row: int = 0) -> slice:
        """Within a block that starts at this row."""
        return slice(-first_row % self.stride, None, self.stride)

    def row_factor(self, p: float) -> float:
        """What to multiply each sampled row by, so that the sample has the loss of all rows."""
        return self.stride ** (1 / p)
