"""Eliminate the u and v of an `lp_term` in the objective, and restore them with their duals afterwards."""

import cvxpy as cp
import numpy as np

from ...formulation.cvxpy.terms import LpTerm


def candidates(problem: cp.Problem) -> list[LpTerm]:
    """The terms of the objective whose own constraints are all there."""
    present, found, seen = {constraint.id for constraint in problem.constraints}, {}, set()
    waiting = [problem.objective.expr]
    while waiting:
        node = waiting.pop()
        if term := getattr(node, "lp_term", None):
            found[term] = all(own.id in present for own in term.constraints)
        elif id(node) not in seen:
            seen.add(id(node))
            waiting += node.args
    return [term for term, complete in found.items() if complete]


def restored(
    term: LpTerm, residual: np.ndarray, y: np.ndarray, slope: float
) -> tuple[dict[int, np.ndarray], dict[int, np.ndarray]]:
    """The values of u and v, and the duals of the term's constraints, by their ids.

    y is the objective's derivative in the residual, g that in above·u + below·v, and `slope` that in the norm.
    """
    above, below = term.tilt
    tilt = np.where(y > 0, above, below)
    g = np.full(len(y), slope) if term.p == 1 else np.divide(np.abs(y), tilt, out=0 * y, where=tilt > 0)
    values = zip(term.parts, (residual, -residual), strict=True)
    duals = zip(term.constraints, (-y, above * g - y, below * g + y), strict=True)
    return {part.id: np.maximum(value, 0) for part, value in values}, {own.id: dual for own, dual in duals}
