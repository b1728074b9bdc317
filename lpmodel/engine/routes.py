"""The names of the routes. `plan` says when each is taken."""

from enum import StrEnum


class Route(StrEnum):
    """The words of `Result.route`, beside the names of the backends. The manual has the same table."""

    MERGED_ROWS = "merged-rows"
    COMPILED = "compiled"
    WITHOUT_FAR_LIMITS = "without-far-limits"
    COLUMN_WORKING_SET = "column-working-set"

    LEAST_SQUARES = "least-squares"
    ROW_SCREENING = "row-screening"
    ROW_EXCHANGE = "row-exchange"
    WORST_ROWS = "worst-rows"
    NEWTON = "newton"
    INTERIOR_POINT = "interior-point"

    DEEPER_START = "deeper-start"
    FEASIBILITY_CHECK = "feasibility-check"
    RAY_SEARCH = "ray-search"
    RECENTRED = "recentred"
    UNCONSTRAINED_START = "unconstrained-start"
    EASED_LIMITS = "eased-limits"
    WEAK_DIRECTIONS = "weak-directions"
