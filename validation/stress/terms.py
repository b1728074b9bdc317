"""A term of an objective, and its value.

The residuals b − A x are exact until they are rounded, once. What follows adds numbers of one sign only, so a norm is
right to a few roundings and a loss to p times that, however much the residuals cancelled.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

import lpmodel

from .exact import Dyadic

EPS = float(np.finfo(float).eps)


def p_norm(sizes: np.ndarray, p: float) -> float:
    top = float(sizes.max(initial=0))
    if top in (0, np.inf) or p == np.inf:
        return top
    return top * math.fsum((sizes / top) ** p) ** (1 / p)


@dataclass(frozen=True, eq=False)
class Term:
    """factor·kind(b − A x). A "linear" term cᵀx has the one row A = −c, and b = 0."""

    kind: str
    A: np.ndarray
    b: np.ndarray
    p: float = 1.0
    factor: float = 1.0
    quantile: float = 0.5
    delta: float = 1.0
    weights: np.ndarray | None = None
    sigma: np.ndarray | None = None
    storage: str = "dense"  # how lpmodel is given A: "dense", "sparse", "identity", or "bare" (no A and no b)

    def __str__(self) -> str:
        if self.kind == "linear":
            return "linear"
        words = [
            f"{len(self.b)} {self.storage}",
            f"delta={self.delta:.2g}" if self.kind == "huber" else f"p={self.p:g}",
        ]
        words += [f"quantile={self.quantile:.2g}"] * (self.quantile != 0.5)
        words += [name for name in ("weights", "sigma") if getattr(self, name) is not None]
        return f"{self.factor:.0e}*{self.kind}({' '.join(words)})"

    def in_lpmodel(self) -> Any:
        if self.kind == "linear":
            return self.factor * lpmodel.linear(-self.A[0])
        A = sp.csr_array(self.A) if self.storage == "sparse" else self.A if self.storage == "dense" else None
        data = () if self.storage == "bare" else (A, self.b)
        shape = {"delta": self.delta} if self.kind == "huber" else {"p": self.p, "quantile": self.quantile}
        return self.factor * getattr(lpmodel, self.kind)(*data, weights=self.weights, sigma=self.sigma, **shape)

    @cached_property
    def exact_A(self) -> Dyadic:
        return Dyadic.of(self.A)

    @cached_property
    def _exact_b(self) -> Dyadic:
        return Dyadic.of(self.b)

    @cached_property
    def magnitudes(self) -> np.ndarray:
        return np.abs(self.A.astype(float))

    @cached_property
    def counts(self) -> np.ndarray:
        return np.ones(len(self.b)) if self.weights is None else self.weights.astype(float)

    @cached_property
    def divisors(self) -> np.ndarray:
        return np.ones(len(self.b)) if self.sigma is None else self.sigma

    @cached_property
    def row_scales(self) -> np.ndarray:
        """What multiplies each residual inside the norm, apart from the tilt."""
        return np.where(self.counts > 0, self.counts ** (1 / self.p), 0) / self.divisors

    def residuals(self, x: np.ndarray) -> np.ndarray:
        return (self._exact_b - self.exact_A @ Dyadic.of(x)).rounded()

    def tilt(self, r: np.ndarray) -> np.ndarray:
        return 2 * np.where(r > 0, self.quantile, 1 - self.quantile)

    def value(self, r: np.ndarray) -> float:
        """With the factor, for the residuals r = b − A x."""
        if self.kind == "linear":
            return self.factor * float(r[0])
        if self.kind == "huber":
            size = np.abs(r) / self.divisors
            inner = np.minimum(size, self.delta)
            return self.factor * math.fsum(self.counts * inner * (2 * size - inner))
        return self._from_norm(self._norm(r))

    def row_terms(self, x: np.ndarray) -> np.ndarray:
        """The size of what each residual is made from."""
        return self.magnitudes @ np.abs(x.astype(float)) + np.abs(self.b)

    def cost_of_errors(self, r: np.ndarray, errors: np.ndarray) -> float:
        """The most that the value can rise when each residual moves by up to its error."""
        if self.kind in ("linear", "huber"):
            return self.value(np.abs(r) + errors) - self.value(np.abs(r))
        size, shift = self._norm(r), max(self._norm(errors), self._norm(-errors))
        return self._from_norm(size + shift) - self._from_norm(size)

    def _norm(self, r: np.ndarray) -> float:
        tilt = self.tilt(r) if self.p == np.inf else self.tilt(r) ** (1 / self.p)
        return p_norm(tilt * self.row_scales * np.abs(r), self.p)

    def _from_norm(self, size: float) -> float:
        power = self.p if self.kind == "loss" and self.p < np.inf else 1.0
        with np.errstate(over="ignore", under="ignore"):
            return float(self.factor * np.float64(size) ** power)
