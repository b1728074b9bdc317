"""The passes of the interior-point method over a term's rows. The loss's `NewtonBlock` does the work on each row."""

from typing import NamedTuple

import numpy as np

from ....problem.losses import Loss, Norm
from ....problem.losses.newton_block import Changes, NewtonBlock, Step, Target, Variables
from ...linalg.blocks import Block, Gram
from ...linalg.rows import rowless
from ...linalg.sums import Largest


class Shared(NamedTuple):
    """What all rows of a term share at one point."""

    kappa: float = 0.0
    slope: float = 1.0  # the term's rate, times its term constraint's multiplier
    is_bordered: bool = False  # whether kappa moves with the step

    def block(self, loss: Loss, variables: Variables[np.ndarray], changes: Changes[np.ndarray]) -> NewtonBlock:
        return loss.newton_block(loss, variables, changes, self.kappa, self.slope)


class RightSide(NamedTuple):
    """Each field has two parts: its value for the target μ = 0, and its change per unit of μ."""

    product: np.ndarray  # Qᵀ(y + h)
    constant: np.ndarray  # in the change of the mass


class Sums(NamedTuple):
    """A term's part of the Newton system, and of how good the point is."""

    gram: Gram  # QᵀDQ
    right_side: RightSide
    kappa_column: np.ndarray | None  # Qᵀw, for the change of y with kappa; None unless the term is bordered
    mass_row: np.ndarray | None  # likewise, for the change of the mass with r
    corner: float
    complementarity: float
    mass: float
    size: Norm
    y_dot_r: float
    dual_size: Norm
    curvature: float
    length: Norm  # ‖y‖₂
    product: np.ndarray  # Qᵀy


Vars = Variables[np.ndarray]
Moves = Changes[np.ndarray]


@rowless
def start(
    block: Block, b: np.ndarray, loss: Loss, variables: Vars, changes: Moves, width: float, slope: float
) -> float:
    return Shared().block(loss, variables, changes).start(b, width, slope)


def advance(
    block: Block, loss: Loss, changes: Moves, variables: Vars, y: np.ndarray, step: Step, shared: Shared
) -> Sums:
    rows = shared.block(loss, variables, changes)
    r = rows.advance(step, y)
    model = rows.linearise(may_write=True)
    kappa_column = mass_row = None
    if shared.is_bordered:
        kappa_column = block.tdot(model.w)
        mass_row = kappa_column if model.mass_slopes is None else block.tdot(model.mass_slopes)
    return Sums(
        gram=block.gram(model.D),
        right_side=_sum_right_side(block, rows, 0.0),
        kappa_column=kappa_column,
        mass_row=mass_row,
        corner=model.corner,
        complementarity=model.complementarity,
        mass=model.mass,
        size=loss.size(r),
        y_dot_r=r @ y,
        dual_size=loss.dual_size(y),
        curvature=loss.dual_curvature(y),
        length=Norm.of(y, 2.0),
        product=block.tdot(y),
    )


def right_side(
    block: Block, loss: Loss, variables: Vars, changes: Moves, second_order: float, shared: Shared
) -> RightSide:
    return _sum_right_side(block, shared.block(loss, variables, changes), second_order)


def _sum_right_side(block: Block, rows: NewtonBlock, second_order: float) -> RightSide:
    base, per_mu, *constants = rows.right_side(second_order)
    return RightSide(np.array([block.tdot(base), block.tdot(per_mu)]), np.array(constants))


def expand(
    block: Block,
    loss: Loss,
    fitted: np.ndarray | None,
    variables: Vars,
    changes: Moves,
    dx: np.ndarray,
    dkappa: float,
    target: Target,
    is_predictor: bool,
    shared: Shared,
) -> tuple[Largest[np.ndarray], np.ndarray, RightSide | None]:
    """The fields of `Expansion`, and after a predictor its corrector's right side. `fitted` is Q dz, if it is known."""
    rows = shared.block(loss, variables, changes)
    decreases, products = rows.expand(block.dot(dx) if fitted is None else fitted, dkappa, target)
    return Largest(decreases), products, _sum_right_side(block, rows, 1.0) if is_predictor else None


def gram(block: Block, loss: Loss, variables: Vars, changes: Moves, shared: Shared) -> np.ndarray:
    return np.asarray(block.gram(shared.block(loss, variables, changes).linearise(may_write=False).D))


@rowless
def imbalance(block: Block, loss: Loss, variables: Vars, changes: Moves) -> float:
    return Shared().block(loss, variables, changes).imbalance()
