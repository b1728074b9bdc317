"""What a fit of some of the rows needs to know."""

# The size of the rows that keep a fit within bounds in a rare direction, which the chosen rows may miss altogether.
REGULARISATION = 1e-3


def aperiodic(stride: int) -> int:
    """The next stride that is prime to the small periods that ordered data tend to have."""
    stride = max(1, stride)
    while any(stride % prime == 0 for prime in (2, 3, 5, 7)):
        stride += 1
    return stride


def share_within_error(columns: int, rows: float, quantile: float) -> float:
    """About the share of the residuals that are smaller than the sampling error of a fit of so many rows."""
    return float(3 * (columns / rows * quantile * (1 - quantile)) ** 0.5 + 2 * columns / rows)
