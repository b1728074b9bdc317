"""What the linearised problem cannot see: the curvature of the norm along the surface on which it is smooth.

At p = 1 that surface keeps the interpolated rows at zero, and at p = ∞ it keeps the largest rows level; binding limits
stay binding. Where it is more than a point, linear steps zigzag along it and take a saddle for a minimum.
All directions are in the units u of `Linearised`.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from .linearised import Linearised, Step
from .model import Point

# A multiplier this close to the end of its range leaves its row free to move.
_SLACK = 1e-6
# Second differences take this multiple of the step of first differences: eps^(1/4) against eps^(1/3).
_LONGER = 20.0
# Rows that agree to this share are one condition, given the error of the derivatives.
_SAME_ROW = 1e-9
# The share of the largest residual below which a row's curvature, unbounded for p < 2, is held level.
_LEAST_RESIDUAL = 1e-8


class Surface:
    """The smooth piece of the norm on which a step ends. `steps` are those of the first differences."""

    def __init__(self, local: Linearised, step: Step, steps: np.ndarray) -> None:
        self.local, self.step, self._steps = local, step, steps
        model, y = local.model, step.dual
        self._tilt, self._rows, self.dual = model.tilt(step.residuals), np.zeros(0, dtype=int), y
        if model.loss.p == 1:
            inside = y / model.tilt(y) < 1 - _SLACK
            self._rows, self.dual = np.flatnonzero(inside), np.where(inside, y, model.tilt(y))
        elif model.loss.p == np.inf:
            largest = np.abs(y) > _SLACK * np.abs(y).max()
            self._rows, self.dual = np.flatnonzero(largest), np.where(largest, y, 0.0)
        conditions = np.vstack([self._held(local.design), local.limits.matrix[step.binding]])
        sizes = np.linalg.norm(conditions, axis=1)
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        self._conditions = conditions / self._sizes[:, None]
        self.tangents = tangents(self._conditions)

    def newton_point(self) -> Point | None:
        """The minimum of the quadratic model on the surface, if it has one that the constraints allow."""
        local, (curvatures, directions) = self.local, self.curvatures
        if not len(curvatures) or curvatures[0] <= 0:
            return None
        # The step's dual is the gradient of the linearised norm where the step ends, and J'WJ carries it back.
        end = local.lengths * self.step.move
        onto = self._normal(local.residuals, local.limits.matrix[self.step.binding] @ end)
        slope = local.design.T @ (self.dual + self._weights * (local.design @ (end - onto)))
        return self.point_at(onto + directions @ (directions.T @ slope / curvatures))

    def point_at(self, u: np.ndarray) -> Point | None:
        """Move by u, and then back onto the surface, which has curved away."""
        local = self.local
        point = local.after(u / local.lengths)
        if len(self._rows) and point.norm < np.inf:
            back = self._normal(point.residuals, np.zeros(self.step.binding.sum()))
            point = min(point, local.model.at(point.x + back / local.lengths), key=lambda found: found.norm)
        return point if local.model.allows(point.x) else None

    @cached_property
    def curvatures(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues of the Hessian on the surface, rising, and their directions as columns."""
        local, none = self.local, (np.zeros(0), self.tangents[:, :0])
        if not self.tangents.size:
            return none
        # Along the singular directions, the weak ones are measured by themselves, not as a difference of strong ones.
        images = local.design @ self.tangents
        turn = np.linalg.eigh(images.T @ images)[1]
        directions, images = self.tangents @ turn, images @ turn
        widest = np.minimum(_LONGER * self._steps, (local.model.upper - local.model.lower) / 8) * local.lengths
        spans = 1 / np.abs(directions / widest[:, None]).max(axis=0)
        bends = self._second_differences((directions * spans).T / local.lengths) / np.outer(spans, spans)
        hessian = images.T @ (self._weights[:, None] * images) - bends
        if not np.isfinite(hessian).all():
            return none
        values, vectors = np.linalg.eigh(hessian)
        return values, directions @ vectors

    @cached_property
    def _weights(self) -> np.ndarray:
        """W, the second derivatives of the norm with respect to each residual, at a stationary point."""
        p, sizes = self.local.model.loss.p, np.abs(self.step.residuals)
        if p in (1, np.inf) or not sizes.any():
            return np.zeros(len(sizes))
        return (p - 1) * np.abs(self.dual) / np.maximum(sizes, _LEAST_RESIDUAL * sizes.max())

    def _second_differences(self, moves: np.ndarray) -> np.ndarray:
        """Of dual·f, about the nearest point from which all of them stay within the bounds."""
        model, point, margin = self.local.model, self.local.point, 2 * np.abs(moves).max(axis=0)
        centre = np.clip(point.x, model.lower + margin, model.upper - margin)

        def value(move: np.ndarray) -> float:
            return float(self.dual @ (model.fitted(np.clip(centre + move, model.lower, model.upper)) - point.fitted))

        base, singles, table = value(0 * centre), [value(move) for move in moves], np.zeros((len(moves),) * 2)
        for i, j in zip(*np.triu_indices(len(moves)), strict=True):
            table[i, j] = table[j, i] = value(moves[i] + moves[j]) - singles[i] - singles[j] + base
        return table

    def _held(self, values: np.ndarray) -> np.ndarray:
        """The combinations of rows that are zero on the surface."""
        rows = values[self._rows]
        if self.local.model.loss.p != np.inf:
            return rows
        return np.diff((rows.T * self._tilt[self._rows]).T, axis=0)

    def _normal(self, residuals: np.ndarray, of_limits: np.ndarray) -> np.ndarray:
        """The shortest move that brings these residuals onto the surface, and moves the binding limits as given."""
        wanted = np.r_[self._held(residuals), of_limits] / self._sizes
        return np.linalg.lstsq(self._conditions, wanted, rcond=_SAME_ROW)[0]


def tangents(conditions: np.ndarray) -> np.ndarray:
    """An orthonormal basis, as columns, of the directions that rows of length at most 1 leave free."""
    if not conditions.size:
        return np.eye(conditions.shape[1])
    triangle = np.linalg.qr(conditions, mode="r")
    return null_space(triangle, _SAME_ROW) if np.abs(triangle).max() > _SAME_ROW else np.eye(conditions.shape[1])
