"""The optimality conditions of the u−v problem, weighted by the variables, for a claim's own multipliers."""

import numpy as np

from ...kernels import norms
from ...problem.losses import KktSums, Loss, Norm
from ...result import KKT
from ..linalg.blocks import Block
from ..linalg.precise import EPS
from ..linalg.rows import rowless
from .claim import TermDual
from .defect import defect_of
from .evaluation import TermValue
from .multipliers import Multipliers


def kkt_residuals(multipliers: Multipliers, duals: list[TermDual]) -> KKT:
    """Each is relative to the total mass Σ s·g of the terms, plus the size of the cost."""
    point = multipliers.point
    problem = multipliers.workspace.problem
    # The multipliers of a single norm may come in any scale.
    dual_size = float(multipliers.sums[0].dual_norm.value) if problem.is_single_norm else 0.0
    multiple = point.terms[0].loss.rate / dual_size if 0 < dual_size < np.inf else 1.0
    omega = multiple * multipliers.omega.high

    primal = stationarity = complementarity = 0.0
    total = np.float64(abs(point.scaled_cost))
    for term, dual in zip(point.terms, duals, strict=True):
        mismatch, sums = _of_term(term, dual, multiple, 1.0 if term.loss.in_objective else omega[term.loss.constraint])
        primal += mismatch
        stationarity += sums.stationarity
        complementarity += sums.complementarity
        total += sums.mass
    complementarity += multiple * np.abs(multipliers.slack_costs()).sum()
    complementarity += np.abs(omega * (point.constraint_values - problem.term_limits)).sum()
    total = total or np.float64(np.inf)
    stationarity = max(stationarity / total, _of_columns(multipliers))
    return KKT(float(primal / total), float(stationarity), float(abs(complementarity) / total))


def _of_columns(multipliers: Multipliers) -> float:
    """The largest defect of a column beside its terms, or beside a thousandth of what they typically are."""
    problem = multipliers.workspace.problem
    defect = defect_of(multipliers)
    terms = defect.terms + 1e-3 * multipliers.typical_column_terms() + 1e-300
    is_used = np.zeros(problem.n, dtype=bool) if problem.cost is None else problem.cost != 0
    for data, loss, *_ in multipliers.point.terms:
        is_used |= data.columns.norms > 0
        if loss.in_objective and loss.grows_linearly and not problem.is_single_norm:
            terms += 1e-3 * loss.rate * data.columns.norms * data.m ** (1 / loss.p - 1.5)
    return float((np.abs(defect.value.high) / terms)[is_used & problem.free].max(initial=0.0))


def _of_term(term: TermValue, dual: TermDual, multiple: float, omega: float) -> tuple[float, KktSums]:
    """What the mismatch between u − v and r is worth, and the other sums."""
    loss = term.loss
    rows = term.data.rows
    if dual.split is None or not loss.is_homogeneous:
        size = term.size
        mismatch = 0.0
        slope = omega * loss.slope(size)
        sums = rows.sweep(_sums, multiple, size or EPS, slope, read=[term.residuals, term.dual, loss])
    else:
        split_size, missed = rows.sweep(_split_sizes, dual.unit, read=[term.residuals, *dual.split[:2], loss])
        size = float(split_size.value)
        mismatch = max(float(missed.value) - 10 * term.rounding, 0.0)
        slope = omega * loss.slope(size)
        multiples = dual.unit, multiple, multiple * dual.multiple
        sums = rows.sweep(_split_sums, multiples, size or EPS, slope, read=[dual.split[:], term.dual, loss])
    return slope * mismatch, with_level_constraints(sums, loss, size, slope)


def with_level_constraints(sums: KktSums, loss: Loss, size: float, slope: float) -> KktSums:
    """At p = ∞, g is the multiplier of s ≤ size, and the complementarity of those constraints counts too."""
    if loss.p < np.inf:
        return sums
    return sums._replace(complementarity=sums.complementarity + size * max(sums.total_slope, slope) - sums.mass)


@rowless
def _sums(
    block: Block, residuals: np.ndarray, dual: np.ndarray, loss: Loss, multiple: float, size: float, slope: float
) -> KktSums:
    return loss.kkt_sums(block.scaled(residuals), block.without_scale(dual), multiple, size, slope)


@rowless
def _split_sizes(
    block: Block, residuals: np.ndarray, u: np.ndarray, v: np.ndarray, loss: Loss, unit: float
) -> tuple[Norm, Norm]:
    above, below = loss.tilt
    sizes = unit * above * u + unit * below * v
    return Norm.of(sizes, loss.p), Norm.of(unit * (u - v) - block.scaled(residuals), loss.p)


@rowless
def _split_sums(
    block: Block,
    split: tuple[np.ndarray, ...],
    dual: np.ndarray,
    loss: Loss,
    multiples: tuple[float, float, float],
    size: float,
    slope: float,
) -> KktSums:
    y = block.without_scale(dual)
    return KktSums(*norms.split_kkt_sums(split, y, multiples, (loss.p, loss.tilt, size, slope)))
