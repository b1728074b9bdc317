"""A loss's part of the interior-point method, on one block of rows. `native/rows/interior.h` defines the symbols."""

from typing import TYPE_CHECKING, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from ...kernels import interior

if TYPE_CHECKING:
    from .loss import Loss

V = TypeVar("V")  # a whole vector, or a block's part of one


class Variables(NamedTuple, Generic[V]):
    u: V
    v: V
    z_u: V
    z_v: V
    defect: V
    extra: tuple[V, ...]  # the variables that a subclass adds


class Changes(NamedTuple, Generic[V]):
    du: V
    dv: V
    dz_u: V
    dz_v: V
    extra: tuple[V, ...]


class Step(NamedTuple):
    primal: float
    dual: float
    barrier: float = 0.0  # in a primal method, the μ to reset the multipliers to


class Target(NamedTuple):
    """A direction aims at the complementarity μ, less `second_order` times the products of the last direction."""

    mu: float
    second_order: float


class Linearisation(NamedTuple):
    """dy = h + D·dr + w·dkappa, and the mass changes by constant + mass_slopes·dr + corner·dkappa."""

    D: np.ndarray
    w: np.ndarray
    complementarity: float
    mass: float
    corner: float
    mass_slopes: np.ndarray | None = None  # None where they equal w


class RightSide(NamedTuple):
    """y + h, and the constant in the change of the mass: each for the target μ = 0, and per unit of μ."""

    base: np.ndarray
    per_mu: np.ndarray
    constant: float
    constant_per_mu: float


class Expansion(NamedTuple):
    decreases: np.ndarray  # the largest relative ones, of a primal and of a dual variable
    products: np.ndarray  # the complementarity's coefficients in the primal step, the dual step and their product


class NewtonBlock:
    """The rows r = u − v with u, v > 0. `slope` is the most that the term's |y| can be, if it grows linearly."""

    extra_variables: ClassVar[int] = 0

    def __init__(
        self, loss: "Loss", variables: Variables[np.ndarray], changes: Changes[np.ndarray], kappa: float, slope: float
    ) -> None:
        self.loss = loss
        self.variables = variables
        self.changes = changes
        self.kappa = kappa
        self.slope = slope
        self._point = variables[:4]
        self._direction = changes[:4]
        self._shape = (1 / loss.p, *loss.tilt)

    def start(self, r: np.ndarray, width: float, slope: float) -> float:
        """Write a nearly central point at which a typical row has s = width and g = slope. Returns the mass."""
        interior.start(r, self._point, width, slope, self._shape)
        for vector in (*self._direction, *self.changes.extra):
            vector[:] = 0
        u, v, z_u, z_v = self._point
        above, below = self.loss.tilt
        return float(above * (u @ z_u + u @ z_v) + below * (v @ z_u + v @ z_v)) / (above + below)

    def advance(self, step: Step, y: np.ndarray) -> np.ndarray:
        """Take the step, and write the multipliers y. Returns the residuals."""
        r = np.empty(len(y))
        interior.advance(self._point, self._direction, step, self._shape, y, r)
        return r

    def linearise(self, may_write: bool) -> Linearisation:
        """If it `may_write`, this also stores the defect, which `right_side` and `expand` read."""
        size = len(self.variables.u)
        defect = self.variables.defect if may_write else np.empty(size)
        D = np.empty(size)
        w = np.empty(size)
        return Linearisation(D, w, *interior.linearise(self._point, self.kappa, self._shape, defect, D, w))

    def right_side(self, second_order: float) -> RightSide:
        defect = self.variables.defect
        base = np.empty(len(defect))
        per_mu = np.empty(len(defect))
        constants = interior.right_side(self._point, defect, self._direction, second_order, self._shape, base, per_mu)
        return RightSide(base, per_mu, *constants)

    def expand(self, fitted: np.ndarray, dkappa: float, target: Target) -> Expansion:
        """Overwrite the changes with the direction in which r changes by −fitted."""
        sums = interior.expand(self._point, self.variables.defect, self._direction, fitted, dkappa, target, self._shape)
        return Expansion(np.array(sums[:2]), np.array(sums[2:]))

    def imbalance(self) -> float:
        """Σ s·|defect|, which vanishes where g is the gradient of the loss."""
        above, below = self.loss.tilt
        return float((above * self.variables.u + below * self.variables.v) @ np.abs(self.variables.defect))
