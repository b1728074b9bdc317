"""Samples of the rows, for estimates and for starts. They involve no chance, so results are repeatable."""

from typing import NamedTuple

from .. import tuning


class Sample(NamedTuple):
    """Every row whose number is a multiple of `stride`."""

    stride: int

    @classmethod
    def of(cls, rows: int, wanted: int = tuning.SAMPLED_ROWS) -> "Sample":
        """Of about `wanted` rows or fewer. The stride is prime to the small periods that ordered data tend to have."""
        stride = max(1, rows // wanted)
        while any(stride % prime == 0 for prime in (2, 3, 5, 7)):
            stride += 1
        return cls(stride)

    def positions(self, first_row: int = 0) -> slice:
        """Within a block that starts at this row."""
        return slice(-first_row % self.stride, None, self.stride)

    def row_factor(self, p: float) -> float:
        """What to multiply each sampled row by, so that the sample has the loss of all rows."""
        return self.stride ** (1 / p)


def share_within_error(columns: int, rows: float, quantile: float) -> float:
    """About the share of the residuals that are smaller than the sampling error of a fit of so many rows."""
    return float(3 * (columns / rows * quantile * (1 - quantile)) ** 0.5 + 2 * columns / rows)
