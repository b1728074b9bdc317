"""Seeded linear and quadratic programs whose costs and limits are badly scaled. Many have no optimum."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import lpmodel

# How people write "no limit".
_FAR = (1e10, 1e15, 1e20, 1e30, 1e100, sys.float_info.max)
# So many copies side by side take the sparse route.
_COPIES = 150


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ‖b − A x‖² + cost·x within the bounds, with C x between its sides.

    lpmodel is given `copies` of it side by side, each with coefficients of its own.
    """

    description: str
    A: np.ndarray
    b: np.ndarray
    cost: np.ndarray
    bounds: tuple[np.ndarray, np.ndarray]
    C: np.ndarray
    sides: tuple[np.ndarray, np.ndarray]
    copies: int = 1

    def solve(self, backend: str = "auto") -> lpmodel.Solution:
        def tiled(matrix: np.ndarray) -> Any:
            return matrix if self.copies == 1 else sp.block_diag([sp.csr_array(matrix)] * self.copies, format="csr")

        cost, b, lower, upper, low, high = (
            np.tile(vector, self.copies) for vector in (self.cost, self.b, *self.bounds, *self.sides)
        )
        objective = lpmodel.linear(cost)
        if len(b):
            objective += lpmodel.loss(tiled(self.A), b)
        constraints = [LinearConstraint(tiled(self.C), low, high)] if len(low) else []
        return lpmodel.minimize(objective, backend, bounds=(lower, upper), constraints=constraints)


def random_program(seed: int) -> Program:
    rng = np.random.default_rng([3, seed])
    program = _KINDS[seed % len(_KINDS)](rng)
    if rng.random() < 0.25:
        program = _with_far_limits(rng, program)
    if rng.random() < 0.05:
        program = replace(program, copies=_COPIES, description=f"{program.description}, {_COPIES} copies")
    return program


def _numbers(rng: np.random.Generator, decades: int, *shape: int) -> np.ndarray:
    """One digit times a power of ten, so that sums and products often cancel but for rounding."""
    return rng.integers(1, 10, shape) * 10.0 ** rng.integers(-decades, decades + 1, shape)


def _free(count: int) -> tuple[np.ndarray, np.ndarray]:
    return np.full(count, -np.inf), np.full(count, np.inf)


def _packing(rng: np.random.Generator) -> Program:
    """C x ≤ d with x ≥ 0 and d ≥ 0. The optimum is often exactly 0."""
    decades, n, m = int(rng.choice([2, 4, 6])), int(rng.integers(2, 6)), int(rng.integers(2, 5))
    cost = _numbers(rng, decades, n) * rng.choice([-1, -1, 1, 0], n)
    C = _numbers(rng, decades, m, n) * rng.choice([1, 1, 1, -1, 0, 0], (m, n))
    sides = np.full(m, -np.inf), _numbers(rng, decades, m) * (rng.random(m) < 0.8)
    bounds = np.zeros(n), np.full(n, np.inf)
    return Program(f"packing ±{decades} decades", np.zeros((0, n)), np.zeros(0), cost, bounds, C, sides)


def _general(rng: np.random.Generator) -> Program:
    """With free and boxed coefficients, equalities, and sides of either sign."""
    packing, decades = _packing(rng), int(rng.choice([1, 3]))
    m, n = packing.C.shape
    lower = rng.choice([0, 0, -1, -np.inf], n) * _numbers(rng, decades, n)
    upper = rng.choice([1, np.inf, np.inf], n) * _numbers(rng, decades, n)
    high = packing.sides[1] * rng.choice([1, 1, -1], m)
    low = np.where(rng.random(m) < 0.25, high, -np.inf)
    description = packing.description.replace("packing", "general")
    return replace(packing, description=description, bounds=(lower, upper), sides=(low, high))


def _stiff_cost(rng: np.random.Generator) -> Program:
    """Squares of unit size, beside costs that press some coefficients or their sum very hard against a limit."""
    n = int(rng.integers(2, 5))
    A = np.eye(n) if rng.random() < 0.5 else rng.normal(size=(n + 2, n))
    b = rng.normal(size=len(A)) * (rng.random() < 0.5)
    pressed = np.arange(n) < rng.integers(1, n)
    pressures = 10.0 ** rng.integers(3, 16, n) * pressed
    cost, (lower, upper) = rng.normal(size=n), _free(n)
    if rng.random() < 0.7:
        lower[pressed | (rng.random(n) < 0.5)] = 0.0
        return Program("stiff costs on bounds", A, b, cost + pressures, (lower, upper), np.zeros((0, n)), _free(0))
    cost = np.round(8 * cost) / 8 + pressures[0] ** 0.5 * pressed
    return Program("a stiff cost on a row", A, b, cost, (lower, upper), 1.0 * pressed[None], (np.zeros(1), _free(1)[1]))


def _null_direction(rng: np.random.Generator) -> Program:
    """Heavy squares with a repeated column or with dummies, and a light cost that may fall along their null vector."""
    n, m = int(rng.integers(3, 5)), int(rng.integers(5, 8))
    if rng.random() < 0.5:
        A, null = rng.normal(size=(m, n)), np.eye(n)[0] - np.eye(n)[-1]
        A[:, -1] = A[:, 0]
    else:
        A, null = np.c_[np.ones(m), np.eye(n - 1)[np.arange(m) % (n - 1)]], np.r_[1, -np.ones(n - 1)]
    size = 10.0 ** rng.integers(0, 25)
    cost = rng.integers(-3, 4, n) * 1.0
    cost[0] -= (cost @ null) * (rng.random() < 0.3)
    lower, upper = _free(n)
    lower[-1], upper[-1] = rng.choice([-np.inf, -np.inf, 0, -1e6]), rng.choice([np.inf, np.inf, 1e6])
    description = f"a null direction, data of {size:.0e}"
    return Program(description, size * A, size * rng.normal(size=m), cost, (lower, upper), np.zeros((0, n)), _free(0))


def _nearly_equal_limits(rng: np.random.Generator) -> Program:
    n, apart = int(rng.integers(2, 5)), 10.0 ** -rng.integers(6, 17)
    row = rng.integers(1, 4, n) * 1.0
    C = np.array([row, row + apart * row * np.eye(n)[-1]])
    low, high = np.ones((2, 2))
    if rng.random() < 0.5:
        first, second = rng.permutation(2)
        low[first], high[second] = -np.inf, np.inf
    A, cost = rng.normal(size=(n + 3, n)), rng.normal(size=n) * (rng.random() < 0.5)
    return Program(f"limits {apart:.0e} apart", A, rng.normal(size=n + 3), cost, _free(n), C, (low, high))


def _set_point(rng: np.random.Generator) -> Program:
    """A first-order plant that is to be held where it is, with bounded inputs. The states come first."""
    steps, decay, gain, held = 3, rng.uniform(-0.95, 0.95), rng.normal(), rng.uniform(-0.9, 0.9)
    rest, states, inputs = gain * held / (1 - decay), np.eye(steps + 1, 2 * steps + 1), np.eye(2 * steps + 1)[-steps:]
    A, b = np.vstack([states, np.diff(inputs, axis=0)]), np.r_[np.full(steps + 1, rest), np.zeros(steps - 1)]
    C = np.vstack([states[:1], states[1:] - decay * states[:-1] - gain * inputs])
    side, most = np.r_[rest, np.zeros(steps)], np.r_[np.full(steps + 1, np.inf), np.ones(steps)]
    return Program("at a set point", A, b, np.zeros(2 * steps + 1), (-most, most), C, (side, side))


def _with_far_limits(rng: np.random.Generator, program: Program) -> Program:
    far = float(rng.choice(_FAR))
    lower, upper, low, high = (np.clip(side, -far, far) for side in (*program.bounds, *program.sides))
    description = f"{program.description}, no limit as {far:.0e}"
    return replace(program, description=description, bounds=(lower, upper), sides=(low, high))


_KINDS: tuple[Callable[[np.random.Generator], Program], ...] = (
    _packing,
    _general,
    _stiff_cost,
    _general,
    _null_direction,
    _packing,
    _nearly_equal_limits,
    _set_point,
)
