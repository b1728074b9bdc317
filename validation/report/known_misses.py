"""Fits that a general-purpose solver is known to leave unproven, or with a KKT residual above the limit.

An entry excuses that one fit. It never excuses a disagreement, a backend that did not run, or lpmodel's own
solver.
"""

# (problem, p, backend): the reason. p is None for a sum of terms.
KNOWN_MISSES: dict[tuple[str, float | None, str], str] = {
    ("carbon-dioxide", 8.0, "clarabel"): (
        "On these 2,225 power cones Clarabel creeps to its iteration limit, and rounding decides how far it gets."
    ),
}
