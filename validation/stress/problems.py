"""The two shapes of problem: one fit, and a sum of terms. Each can call lpmodel, and measure a point without it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import lpmodel

from .limits import Limits
from .terms import Term, p_norm


class Cap(NamedTuple):
    """The constraint Σ terms ≤ limit."""

    terms: Sequence[Term]
    limit: float

    def excess(self, x: np.ndarray) -> float:
        return math.fsum([*(term.value(term.residuals(x)) for term in self.terms), -self.limit])


@dataclass(eq=False)
class FitProblem:
    """The arguments of `fit`. `witness` meets the limits to rounding, unless the problem has a twin to supply one.

    With `abscissae` the call is to `polyfit`, and A holds its Chebyshev polynomials as Decimals. `idle_directions`
    counts those that are null only to rounding and have nothing to do with b.
    """

    A: Any
    b: np.ndarray
    p: float
    witness: np.ndarray
    keywords: dict[str, Any] = field(default_factory=dict)
    description: str = ""
    abscissae: np.ndarray | None = None
    idle_directions: int = 0
    caps: Sequence[Cap] = ()

    def solve(self, backend: str = "auto", **options: Any) -> lpmodel.Result:
        if self.abscissae is None:
            return lpmodel.fit(self.A, self.b, self.p, backend, **self.keywords, **options)
        degree = self.A.shape[1] - 1
        return lpmodel.polyfit(self.abscissae, self.b, degree, self.p, backend, **self.keywords, **options).result

    @cached_property
    def terms(self) -> Sequence[Term]:
        A, weights, sigma = self.A, self.keywords.get("weights"), self.keywords.get("sigma")
        return [Term("norm", A.toarray() if sp.issparse(A) else A, self.b, self.p, weights=weights, sigma=sigma)]

    @cached_property
    def limits(self) -> Limits:
        return Limits.of(len(self.witness), self.keywords.get("bounds"), self.keywords.get("constraints", ()))

    def total(self, values: Sequence[float], x: np.ndarray) -> float:
        """F(x)^(1/p), which is what a fit's gap refers to."""
        root_of_penalty = p_norm(np.sqrt(self.keywords.get("ridge", 0.0)) * np.abs(x.astype(float)), 2)
        power = 1 if self.p == np.inf else self.p
        return p_norm(np.array([values[0], root_of_penalty ** (2 / power)]), power)


@dataclass(eq=False)
class SumProblem:
    """The arguments of `minimize`.

    `witness` and `inside` meet the limits to rounding, and `inside` has room under every cap. If `planted`, the witness
    is optimal to rounding.
    """

    terms: Sequence[Term]
    witness: np.ndarray
    inside: np.ndarray
    bounds: tuple[np.ndarray, np.ndarray] | None = None
    constraints: Sequence[LinearConstraint] = ()
    caps: Sequence[Cap] = ()
    planted: bool = False

    @property
    def description(self) -> str:
        words = [f"n={len(self.witness)}", " + ".join(map(str, self.terms))]
        words += [f"{' + '.join(map(str, cap.terms))} <= {cap.limit:.1e}" for cap in self.caps]
        words += [name for name in ("bounds", "constraints", "planted") if getattr(self, name)]
        return ", ".join(words)

    def arguments(self) -> tuple[Any, dict[str, Any]]:
        """The objective and the keywords."""
        caps = [sum(term.in_lpmodel() for term in cap.terms) <= cap.limit for cap in self.caps]
        keywords = {"bounds": self.bounds, "constraints": [*self.constraints, *caps]}
        return sum(term.in_lpmodel() for term in self.terms), keywords

    def solve(self, backend: str = "auto", **options: Any) -> Any:
        objective, keywords = self.arguments()
        return lpmodel.minimize(objective, backend=backend, **keywords, **options)

    @cached_property
    def limits(self) -> Limits:
        return Limits.of(len(self.witness), self.bounds, self.constraints)

    def total(self, values: Sequence[float], x: np.ndarray) -> float:
        return sum(values)


Problem = FitProblem | SumProblem
