"""A sum of squares with no limits or cost, for which one Newton step is exact."""

import numpy as np

from ..linalg.blocks import Block, weighted
from ..linalg.sums import total
from .contract import Candidate, Monitor
from .normalised import Normalised


def solve(problem: Normalised, monitor: Monitor) -> Candidate:
    basis = problem.basis
    curvatures = [2 * term.loss.rate**2 for term in problem.terms]
    basis.system.factor(list(map(weighted, basis.plain_grams, curvatures)))
    terms = list(zip(problem.terms, curvatures, strict=True))
    z = basis.system.solve(
        total(curvature * term.design.to_basis(term.rows.tdot(term.b)) for term, curvature in terms)
    ).z
    candidate = Candidate(z, [term.rows.vector() for term in problem.terms])
    for (term, curvature), y in zip(terms, candidate.y, strict=True):
        term.rows.sweep(_gradient, term.design.from_basis(z), curvature, read=[term.b], write=[y])
    return candidate


def _gradient(block: Block, b: np.ndarray, y: np.ndarray, x: np.ndarray, curvature: float) -> None:
    np.multiply(b - block.dot(x), curvature, out=y)
