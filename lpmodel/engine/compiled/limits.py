"""The ridge, bounds and constraints of small fits: as sides for the solvers, and as their part of the proof."""

from itertools import accumulate, pairwise

import numpy as np

from ...kernels import proof, small
from ...kernels.padded import padded
from ...kernels.pieces import EXTRA_ROWS, HIGH, LOW, TARGET, Y
from ...problem.batch import CoefficientTerms
from ..certificate.violation import allowed_breach
from ..linalg.matrices import as_dense
from ..linalg.precise import EPS, Precise, product

# A coefficient within this many roundings of a bound is put on it.
_ROUNDINGS = 64
# The share of what the certificate allows that a limit may be broken by. One within this many times that is tight.
_BROKEN = 1e-3
_TIGHT = 10.0
# The least singular value of the tight limits' unit rows, for which mending them keeps clear of all the others.
_INDEPENDENT = 1e-3


class Sides:
    """Each finite limit is a row of C with one `limit`: first the bounds, and then the constraints.

    Its multiplier lies between `low` and `high`, and `source` numbers the coefficients and then the constraints' rows.
    """

    def __init__(self, given: CoefficientTerms) -> None:
        self.n = len(given.lower)
        self.ridged = given.ridge is not None
        self.lower = given.lower
        self.upper = given.upper
        self.ridge = np.zeros(self.n) if given.ridge is None else given.ridge
        lower = np.concatenate([given.lower, *(constraint.lower for constraint in given.constraints)])
        upper = np.concatenate([given.upper, *(constraint.upper for constraint in given.constraints)])
        self.source, is_upper = np.nonzero(np.column_stack([np.isfinite(lower), np.isfinite(upper) & (lower < upper)]))
        self.limit = np.where(is_upper, upper[self.source], lower[self.source])
        self.low = np.where(is_upper | (lower == upper)[self.source], -np.inf, 0.0)
        self.high = np.where(is_upper, 0.0, np.inf)
        self.C = np.vstack([np.eye(self.n), *(as_dense(constraint.matrix) for constraint in given.constraints)])[
            self.source
        ]
        self.ends = list(accumulate([self.n, *(len(constraint.lower) for constraint in given.constraints)]))

    @classmethod
    def of(cls, given: CoefficientTerms) -> "Sides | None":
        bounded = max(given.lower.tolist()) > -np.inf or min(given.upper.tolist()) < np.inf
        return cls(given) if bounded or given.constraints or given.ridge is not None else None

    def posed(self, T: np.ndarray, origins: np.ndarray, facts: np.ndarray) -> "Posed":
        return Posed(self, T[..., : self.n], origins[:, : self.n].copy(), facts)

    def unstack(self, mu: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """One value per row of C, as one per coefficient and one array per constraint."""
        totals = np.bincount(self.source, mu, self.ends[-1]) + 0.0
        return totals[: self.n], tuple(totals[start:end] for start, end in pairwise(self.ends))


class Posed:
    """For fits with x = origin + unit·(z @ T), whose objective is counted in units of unit^p."""

    def __init__(self, sides: Sides, T: np.ndarray, origins: np.ndarray, facts: np.ndarray) -> None:
        self._sides = sides
        self._origins = origins
        self._p = facts[:, small.POWER]
        count = len(T)
        n = sides.n
        limits = len(sides.limit)
        unit = facts[:, small.UNIT, None]
        # What turns the solvers' multipliers into derivatives of F. Those of a single norm may have any scale.
        self._slope = (
            unit ** np.where(self._p < np.inf, self._p - 1, 0.0)[:, None] if sides.ridged else np.ones((count, 1))
        )
        curvature = np.zeros((count, n + 1, padded(n)))
        pieces = np.zeros((count, n + EXTRA_ROWS, padded(limits)))
        if sides.ridged:
            pulls = T * (2 * sides.ridge / self._slope)[:, None]
            curvature[:, :n, :n] = unit[..., None] * np.einsum("fik,fjk->fij", pulls, T)
            curvature[:, n, :n] = -np.einsum("fik,fk->fi", pulls, origins)
        rows = np.einsum("fik,lk->fil", T, sides.C)
        self._lengths = np.sqrt(np.square(rows).sum(axis=1))
        self._lengths[self._lengths == 0] = 1.0
        pieces[:, :n, :limits] = rows / self._lengths[:, None]
        pieces[:, TARGET, :limits] = -self._rooms(origins) / self._lengths / unit
        pieces[:, LOW, :limits] = sides.low
        pieces[:, HIGH, :limits] = sides.high
        self.side = curvature, pieces

    def _rooms(self, x: np.ndarray) -> np.ndarray:
        return np.einsum("fk,lk->fl", x, self._sides.C) - self._sides.limit

    def claim(self, padded_x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Put x on its active bounds and y in the scale of F. Returns the limits' multipliers, and the extras."""
        sides = self._sides
        n = self._sides.n
        x = padded_x[:, :n]
        of_bounds = sides.source < n
        mu = np.clip(self.side[1][:, Y, : len(sides.limit)], sides.low, sides.high) * self._slope / self._lengths
        y *= self._slope
        close = _ROUNDINGS * EPS * (np.abs(x) + np.abs(self._origins))
        for bound in (sides.lower, sides.upper):
            np.copyto(x, bound, where=np.abs(x - bound) <= close)
        fits, active = np.nonzero((np.abs(mu) > 0) & of_bounds & np.isfinite(x[:, :1]))
        x[fits, sides.source[active]] = sides.limit[active]
        np.clip(x, sides.lower, sides.upper, out=x)

        self._x = x
        self._room = self._rooms(x)
        if not of_bounds.all():
            self._room = (product(sides.C, Precise(x.T)) - sides.limit[:, None]).high.T
        extras = np.zeros((len(x), 3, padded_x.shape[1]))
        extras[:, proof.PULL, :n] = np.einsum("fl,lk->fk", mu, sides.C) - 2 * sides.ridge * x
        size = np.einsum("fl,lk->fk", np.abs(mu), np.abs(sides.C)) + 2 * sides.ridge * np.abs(x)
        extras[:, proof.PULL_SIZE, :n] = size * (1 + len(sides.limit) ** 0.5 / 4)
        # What a broken limit gains is charged too, like the room of one that is not met.
        extras[:, proof.SCALARS, 0] = (np.abs(mu) * np.abs(self._room)).sum(axis=1)
        extras[:, proof.SCALARS, 1] = (sides.ridge * x * x).sum(axis=1)
        extras[:, proof.SCALARS, 2] = sides.ridged
        return mu, extras

    def is_feasible(self, sizes: np.ndarray, lengths: np.ndarray, m: int) -> np.ndarray:
        """Whether the claimed points meet the limits, or break them by rounding, next to a point that meets them."""
        sides = self._sides
        room = self._room
        excess = np.maximum(np.where(sides.high > 0, -room, -np.inf), np.where(sides.low < 0, room, -np.inf))
        feasible = np.asarray((excess <= 0).all(axis=1))
        if len(doubted := np.flatnonzero(~feasible & np.isfinite(excess).all(axis=1) & np.isfinite(sizes))):
            x = self._x[doubted]
            excess = excess[doubted]
            C = np.abs(sides.C)
            steps = (sizes * m ** (0.5 - 1 / self._p))[doubted, None] / lengths[doubted, : sides.n]
            terms = np.einsum("fk,lk->fl", np.abs(x), C) + np.abs(sides.limit)
            allowed = allowed_breach(terms, sides.limit, np.einsum("fk,lk->fl", steps, C), 0.0)
            tight = (excess >= -_TIGHT * allowed) & (sides.source >= sides.n)
            feasible[doubted] = (excess <= _BROKEN * allowed).all(axis=1) & self._can_be_mended(x, tight, steps)
        return feasible

    def _can_be_mended(self, x: np.ndarray, tight: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Whether the tight constraints are independent in the coefficients that are off their bounds.

        If they nearly depend on each other, the smallest breach may be worth any amount.
        """
        sides = self._sides
        count = min(int(tight.sum(axis=1).max()), self._sides.n + 1)
        first = np.argsort(~tight, axis=1, kind="stable")[:, :count]
        present = np.take_along_axis(tight, first, axis=1)
        rows = sides.C[first] * steps[:, None]
        rows /= np.linalg.norm(rows, axis=2, keepdims=True)
        rows = np.nan_to_num(rows) * present[..., None] * ((sides.lower < x) & (x < sides.upper))[:, None]
        grams = np.einsum("fik,fjk->fij", rows, rows) + np.eye(count) * ~present[..., None]
        return np.linalg.eigvalsh(grams).min(axis=1, initial=1.0) >= _INDEPENDENT**2
