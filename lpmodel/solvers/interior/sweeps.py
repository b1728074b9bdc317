"""What the interior-point method does with one block of rows. `kernels.interior` defines the symbols."""

from typing import Any, NamedTuple

import numpy as np

from ...design.blocks import Block
from ...design.rows import rowless
from ...design.sums import Largest, Norm, conjugate
from ...kernels import interior
from ...kernels.interior import Arrays


class RightSide(NamedTuple):
    """Each field has two parts: its value for the target μ = 0, and its change per unit of μ."""

    product: np.ndarray  # Qᵀ(y + h)
    constant: np.ndarray  # in Σs·dg


class Sums(NamedTuple):
    """The Newton system of a point, and how good the point is."""

    gram: Any  # QᵀDQ
    right_side: RightSide
    border: np.ndarray | None  # Qᵀw
    complementarity: float
    mass: float  # Σs·g
    corner: float
    size: Norm  # ‖r‖_p
    level: float  # rᵀy
    dual_norm: Norm
    y_size: Norm
    product: np.ndarray  # Qᵀy


@rowless
def start(block: Block, b: np.ndarray, state: Arrays, move: Arrays, t: float, p: float) -> None:
    interior.start(b, state, t, 1 / p)
    for vector in move:
        vector[:] = 0


def advance(block: Block, move: Arrays, state: Arrays, y: np.ndarray, step: tuple, t: float, p: float) -> Sums:
    interior.advance(state, move, y, *step)
    D, w, *scalars = interior.linearise(state, t, 1 / p)
    r = state[0] - state[1]
    newton = block.gram(D), right_side(block, state, move, 0.0, p), block.tdot(w) if p > 2 else None
    return Sums(*newton, *scalars, Norm.of(r, p), r @ y, Norm.of(y, conjugate(p)), Norm.of(y, 2.0), block.tdot(y))  # type: ignore[call-arg]


def right_side(block: Block, state: Arrays, move: Arrays, second: float, p: float) -> RightSide:
    base, per_mu, *constants = interior.right_side(state, move, second, 1 / p)
    return RightSide(np.array([block.tdot(base), block.tdot(per_mu)]), np.array(constants))


def expand(
    block: Block, state: Arrays, move: Arrays, dx: np.ndarray, dt: float, target: tuple, correct: bool, p: float
) -> tuple[Largest, np.ndarray, RightSide | None]:
    primal, dual, *products = interior.expand(state, move, block.dot(dx), dt, *target, 1 / p)
    corrector = right_side(block, state, move, 1.0, p) if correct else None
    return Largest(np.array([primal, dual])), np.array(products), corrector


def gram(block: Block, state: Arrays, t: float, p: float) -> np.ndarray:
    return block.gram(interior.linearise(state, t, 1 / p)[0])


def project(block: Block, state: Arrays, y: np.ndarray, dx: np.ndarray, t: float, p: float) -> None:
    y -= interior.linearise(state, t, 1 / p)[0] * block.dot(dx)


@rowless
def imbalance(block: Block, state: Arrays) -> float:
    u, v, _, _, defect = state
    return (u + v) @ np.abs(defect)


@rowless
def multiply(block: Block, vectors: Arrays, factor: float) -> None:
    for vector in vectors:
        vector *= factor
