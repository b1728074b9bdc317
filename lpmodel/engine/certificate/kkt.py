"""The optimality conditions of the u−v problem, weighted by the variables, for a claim's own multipliers."""

from typing import NamedTuple

import numpy as np

from ...kernels import norms
from ...problem.problem import Measure
from ...result import KKT
from ..linalg.blocks import Block
from ..linalg.precise import EPS
from ..linalg.residuals import HuberThreshold, unscaled
from ..linalg.rows import rowless
from ..linalg.sums import Norm
from .claim import Hint
from .defect import defect_of
from .repair import Multipliers


class _RowSums(NamedTuple):
    stationarity: float
    complementarity: float
    mass: float  # Σ s·g
    pressure: float  # Σ g


def kkt_residuals(multipliers: Multipliers, hints: list[Hint]) -> KKT:
    point, prepared = multipliers.point, multipliers.prepared
    size = float(multipliers.audits[0].dual_norm.value) if prepared.problem.is_single_norm else 0.0
    multiple = point.measures[0].rate / size if 0 < size < np.inf else 1.0
    term_multipliers = multiple * multipliers.term_multipliers
    primal, stationarity, complementarity, total = 0.0, 0.0, 0.0, np.float64(abs(point.scaled_cost))
    for number, (measure, hint) in enumerate(zip(point.measures, hints, strict=True)):
        term_multiplier = 1.0 if measure.in_objective else term_multipliers[measure.term_constraint]
        mismatch, *sums = _of_term(multipliers, number, hint, multiple, term_multiplier)
        primal, stationarity = primal + mismatch, stationarity + sums[0]
        complementarity, total = complementarity + sums[1], total + sums[2]
    complementarity += multiple * np.abs(multipliers.limit_costs()).sum()
    excesses_of_terms = point.spent - [constraint.limit for constraint in prepared.problem.term_constraints]
    complementarity += np.abs(term_multipliers * excesses_of_terms).sum()
    total = total or np.float64(np.inf)
    return KKT(
        float(primal / total),
        float(max(stationarity / total, _of_columns(multipliers))),
        float(abs(complementarity) / total),
    )


def _of_columns(multipliers: Multipliers) -> float:
    """The defect of each column beside its terms, or beside a thousandth of what they typically are."""
    prepared, found = multipliers.prepared, defect_of(multipliers)
    defect, terms = found.value, found.terms
    for audit, data in zip(multipliers.audits, prepared.terms, strict=True):
        terms = terms + 1e-3 * audit.length.value * data.columns.norms / data.rows.m**0.5
    for measure, data in zip(multipliers.point.measures, prepared.terms, strict=True):
        if measure.in_objective and measure.degree == 1 and not prepared.problem.is_single_norm:
            terms = terms + 1e-3 * measure.rate * data.columns.norms * data.rows.m ** (1 / measure.p - 1.5)
    shares = np.abs(defect.high) / (terms + 1e-300)
    seen = np.any([np.zeros(prepared.n), *(data.columns.norms for data in prepared.terms)], axis=0)
    if prepared.problem.cost is not None:
        seen |= prepared.problem.cost != 0
    return float(shares[seen & (prepared.problem.lower < prepared.problem.upper)].max(initial=0.0))


def _of_term(
    multipliers: Multipliers, number: int, hint: Hint, multiple: float, term_multiplier: float
) -> tuple[float, ...]:
    """What the mismatch of u − v and r is worth, stationarity, complementarity, and Σ s·g."""
    point, data = multipliers.point, multipliers.prepared.terms[number]
    measure, term, size, mismatch = point.measures[number], point.terms[number], point.terms[number].size, 0.0
    split = () if hint.split is None or data.huber_threshold else tuple(hint.split)
    if split:
        own, missed = data.rows.sweep(_split_sizes, hint.unit, measure, read=[term.residuals, *split[:2]])
        size, mismatch = float(own.value), max(float(missed.value) - 10 * term.rounding, 0.0)
    slope = term_multiplier * (
        measure.rate if measure.degree == 1 else measure.degree * measure.value(size) / (size or 1.0)
    )
    small = hint.unit, multiple, multiple * hint.multiple, size or EPS, slope, measure
    sums = data.rows.sweep(_rows, *small, read=[term.residuals, term.dual, data.huber_threshold, split])
    # At p = ∞, g is the multiplier of s ≤ size.
    of_top = size * max(sums.pressure, slope) - sums.mass if measure.p == np.inf else 0.0
    return slope * mismatch, sums.stationarity, sums.complementarity + of_top, sums.mass


@rowless
def _split_sizes(
    block: Block, residuals: np.ndarray, u: np.ndarray, v: np.ndarray, unit: float, measure: Measure
) -> tuple[Norm, Norm]:
    above, below = measure.tilt
    sizes = unit * above * u + unit * below * v
    return Norm.of(sizes, measure.p), Norm.of(unit * (u - v) - block.scaled(residuals), measure.p)


@rowless
def _rows(
    block: Block,
    residuals: np.ndarray,
    dual: np.ndarray,
    huber_threshold: HuberThreshold,
    split: tuple[np.ndarray, ...],
    unit: float,
    y_multiple: float,
    z_multiple: float,
    size: float,
    slope: float,
    measure: Measure,
) -> _RowSums:
    y, p, tilt = unscaled(block, dual), measure.p, measure.tilt
    if split:
        return _RowSums(*norms.split_residuals(split, y, (unit, y_multiple, z_multiple), size, slope, p, tilt))
    r, of_curve = block.scaled(residuals), _RowSums(0.0, 0.0, 0.0, 0.0)
    if huber_threshold:  # within the threshold the gradient is that of the square
        curved = np.clip(r, -huber_threshold[0], huber_threshold[0])
        gradient = slope * curved / huber_threshold[0]
        r, of_curve = (
            r - curved,
            _RowSums(np.abs(curved * (gradient - y_multiple * y)).sum(), 0.0, curved @ gradient, 0.0),
        )
    sums = norms.unsplit_residuals(r, y, y_multiple, size, slope, p, tilt)
    return _RowSums(*(first + second for first, second in zip(sums, of_curve, strict=True)))
