"""What the interior-point method does with one block of a term's rows. `kernels.interior` defines the symbols."""

from typing import NamedTuple

import numpy as np

from ....kernels import interior
from ....kernels.interior import Arrays, Shape
from ....problem.problem import Measure
from ...linalg.blocks import Block, Gram
from ...linalg.residuals import curvature_of, dual_size_of, size_of
from ...linalg.rows import rowless
from ...linalg.sums import Largest, Norm
from .huber import Softened


class Law(NamedTuple):
    """What all rows of a term share at one point."""

    measure: Measure
    shape: Shape
    kappa: float
    term_multiplier: float  # the term's rate, times its term constraint's multiplier
    coupled: bool  # whether kappa moves with the step


class RightSide(NamedTuple):
    """Each field has two parts: its value for the target μ = 0, and its change per unit of μ."""

    product: np.ndarray  # Qᵀ(y + h)
    constant: np.ndarray  # in the change of the mass


class Sums(NamedTuple):
    """A term's part of the Newton system, and of how good the point is."""

    gram: Gram  # QᵀDQ
    right_side: RightSide
    column: np.ndarray | None  # Qᵀw, for the change of y with kappa
    row: np.ndarray | None  # the same for the change of the mass with r, where that is not w too
    corner: float
    complementarity: float
    mass: float
    size: Norm
    level: float  # rᵀy
    dual_size: Norm
    curvature: float
    length: Norm  # ‖y‖₂
    product: np.ndarray  # Qᵀy


@rowless
def start(
    block: Block,
    b: np.ndarray,
    huber_threshold: Arrays,
    state: Arrays,
    move: Arrays,
    curved: Arrays,
    width: float,
    slope: float,
    shape: Shape,
) -> float:
    """Returns the mass."""
    interior.start(
        Softened.start(b, huber_threshold[0], curved, width) if huber_threshold else b, state, width, slope, shape
    )
    for vector in move:
        vector[:] = 0
    u, v, z_u, z_v, _ = state
    return float(shape[1] * (u @ z_u + u @ z_v) + shape[2] * (v @ z_u + v @ z_v)) / (shape[1] + shape[2])


def advance(
    block: Block,
    huber_threshold: Arrays,
    move: Arrays,
    state: Arrays,
    curved: Arrays,
    y: np.ndarray,
    step: tuple,
    law: Law,
) -> Sums:
    interior.advance(state, move, y, step, law.shape)
    D, w, complementarity, mass, corner = interior.linearise(state, law.kappa, law.shape)
    r, row = state[0] - state[1], None
    if huber_threshold:
        e, de = curved
        e += step[0] * de
        r += e
        D, w, row, mass, corner = Softened(state, e, huber_threshold[0] / law.term_multiplier, D, w).linearised(
            mass, corner
        )
    return Sums(
        gram=block.gram(D),
        right_side=right_side(block, huber_threshold, move, curved, state, 0.0, law),
        column=block.tdot(w) if law.coupled else None,
        row=block.tdot(row) if law.coupled and row is not None else None,
        corner=corner,
        complementarity=complementarity,
        mass=mass,
        size=size_of(r, huber_threshold, law.measure),
        level=r @ y,
        dual_size=dual_size_of(y, law.measure),
        curvature=curvature_of(y, huber_threshold),
        length=Norm.of(y, 2.0),
        product=block.tdot(y),
    )


def right_side(
    block: Block, huber_threshold: Arrays, move: Arrays, curved: Arrays, state: Arrays, second: float, law: Law
) -> RightSide:
    parts = interior.right_side(state, move, second, law.shape)
    base, per_mu, *constants = (
        _softened(huber_threshold, curved, state, law).right_side(*parts) if huber_threshold else parts
    )
    return RightSide(np.array([block.tdot(base), block.tdot(per_mu)]), np.array(constants))


def expand(
    block: Block,
    huber_threshold: Arrays,
    forces: Arrays,
    state: Arrays,
    move: Arrays,
    curved: Arrays,
    dx: np.ndarray,
    dkappa: float,
    target: tuple[float, float],
    correct: bool,
    law: Law,
) -> tuple[Largest, np.ndarray, RightSide | None]:
    """Kept rows come with their `forces` D Q dz and D, which give Q dz more accurately than dz does."""
    fitted = forces[0] / forces[1] if forces else block.dot(dx)
    if huber_threshold:
        base, per_mu, _, _ = interior.right_side(state, move, target[1], law.shape)
        curved[1][:] = _softened(huber_threshold, curved, state, law).change(base + target[0] * per_mu, -fitted, dkappa)
        fitted = fitted + curved[1]
    primal, dual, *products = interior.expand(state, move, fitted, dkappa, target, law.shape)
    corrector = right_side(block, huber_threshold, move, curved, state, 1.0, law) if correct else None
    return Largest(np.array([primal, dual])), np.array(products), corrector


def gram(block: Block, huber_threshold: Arrays, curved: Arrays, state: Arrays, law: Law) -> Gram:
    D = interior.linearise(_with_spare_defect(state), law.kappa, law.shape)[0]
    return block.gram(D / (1 + huber_threshold[0] / law.term_multiplier * D) if huber_threshold else D)


def _softened(huber_threshold: Arrays, curved: Arrays, state: Arrays, law: Law) -> Softened:
    D, w = interior.linearise(_with_spare_defect(state), law.kappa, law.shape)[:2]
    return Softened(state, curved[0], huber_threshold[0] / law.term_multiplier, D, w)


def _with_spare_defect(state: Arrays) -> Arrays:
    """For a sweep that may not write to the state."""
    return *state[:4], np.empty(len(state[4]))


@rowless
def imbalance(block: Block, state: Arrays, shape: Shape) -> float:
    u, v, _, _, defect = state
    return float((shape[1] * u + shape[2] * v) @ np.abs(defect))
