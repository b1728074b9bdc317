"""The normalised problem, and the way back from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..certificate import Claim, judge, violation
from ..design.blocks import Block
from ..design.prepared import Prepared
from ..design.rows import Rows, Vector, rows_of
from ..design.systems import DenseSystem, SparseSystem
from ..errors import InputError
from ..memory import require_memory
from .forms import Candidate, Explicit


@dataclass(frozen=True)
class Linear:
    """The rows of `matrix` z ≤ `limit` (or =), each a `multiple` of the user's limit number `source`."""

    matrix: Any
    limit: np.ndarray
    source: np.ndarray
    multiple: np.ndarray

    @classmethod
    def none(cls, like: Any) -> "Linear":
        return cls(like[:0], np.zeros(0), np.zeros(0, dtype=int), np.zeros(0))

    def __len__(self) -> int:
        return len(self.limit)


@dataclass(frozen=True)
class Embedding:
    """x = origin + scale·W z."""

    prepared: Prepared
    frame: Any
    origin: np.ndarray
    scale: float
    start: np.ndarray | None  # the point that was asked for as the origin


@dataclass(frozen=True)
class Normalised:
    """Minimise Σ|b − Q z|^p + ‖ridge_matrix z + ridge_offset‖² under `inequalities` and `equalities`.

    Q is the matrix of `rows` times `data_map`, if there is one: a well-conditioned design is swept as the user gave
    it, and only the small inputs and sums change basis (`lift`, `lower`, `lower_gram`). A norm below `floor` is
    rounding error, and `origin_noise` is the error that centring left in a typical entry of b.
    """

    p: float
    rows: Rows
    b: Vector
    data_map: np.ndarray | None
    ridge_matrix: Any
    ridge_offset: np.ndarray
    inequalities: Linear
    equalities: Linear
    floor: float
    origin_noise: float
    embedding: Embedding | None = None
    reach: float = 1.0  # how far from z = 0 the solution is to be looked for

    @classmethod
    def of_arrays(cls, Q: np.ndarray, b: np.ndarray, p: float) -> "Normalised":
        """A subproblem with nothing but rows."""
        nothing = Linear.none(Q)
        return cls(p, rows_of(Q), b, None, Q[:0], np.zeros(0), nothing, nothing, 0.0, 0.0)

    @property
    def m(self) -> int:
        return self.rows.m

    @property
    def k(self) -> int:
        return self.ridge_matrix.shape[1]

    @property
    def sparse(self) -> bool:
        return not isinstance(self.ridge_matrix, np.ndarray)

    @property
    def has_ridge(self) -> bool:
        return len(self.ridge_offset) > 0

    @property
    def has_limits(self) -> bool:
        return len(self.inequalities) + len(self.equalities) > 0

    @property
    def place(self) -> Embedding:
        assert self.embedding is not None, "a subproblem has no place among the user's coefficients"
        return self.embedding

    def lift(self, z: np.ndarray) -> np.ndarray:
        """What to multiply the rows by to get Q z."""
        return z if self.data_map is None else self.data_map @ z

    def lower(self, product: np.ndarray) -> np.ndarray:
        """Qᵀy from the rows' transposed product; or rows of Q from the rows themselves."""
        return product if self.data_map is None else product @ self.data_map

    def lower_gram(self, gram: Any) -> Any:
        """QᵀDQ from the rows' weighted Gram matrix."""
        return gram if self.data_map is None else self.data_map.T @ gram @ self.data_map

    @cached_property
    def gram(self) -> Any:
        """QᵀQ, which the basis makes m times the identity when the problem is dense and has no ridge or limits."""
        if self.sparse:
            return (self.place.frame.matrix.T @ self.place.frame.matrix).tocsr()
        return self.m * np.eye(self.k)

    @property
    def column_length(self) -> float:
        """The typical length of a column of Q."""
        return float(self.place.frame.lengths.mean()) if self.sparse else self.m**0.5

    def system(self) -> DenseSystem | SparseSystem:
        return SparseSystem() if self.sparse else DenseSystem()

    def ridge_terms(self, z: np.ndarray) -> np.ndarray:
        return self.ridge_matrix @ z + self.ridge_offset

    def explicit(self) -> Explicit:
        """The problem as plain matrices."""
        if not self.rows.local:
            raise InputError('this backend needs all rows in memory; for Dask arrays use backend="auto"')
        if self.sparse:
            Q = self.place.frame.matrix
        else:
            require_memory(2 * self.m * self.k, "A dense copy of the design", 'Use backend="auto", which makes none.')
            Q = self.lower(np.vstack(self.rows.sweep(_dense_rows)))
        G, E = self.inequalities, self.equalities
        return Explicit(Q, self.b, self.p, self.ridge_matrix, self.ridge_offset, G.matrix, G.limit, E.matrix, E.limit)

    def coefficients(self, z: np.ndarray) -> np.ndarray:
        """x in the user's coordinates."""
        place = self.place
        problem = place.prepared.problem
        x = place.frame.settle(place.origin + place.scale * (place.frame.W @ z))
        return np.clip(x, problem.lower, problem.upper) if problem.constrained else x

    def violation(self, z: np.ndarray, norm: float) -> float:
        """The worst relative violation of a limit, as the certificate will measure it."""
        place = self.place
        return violation(place.prepared, self.coefficients(z), place.scale * norm)

    def restore(self, candidate: Candidate) -> Claim:
        """The candidate in the user's coordinates. What is not finite in z is replaced by the origin."""
        z = candidate.z if np.isfinite(candidate.z).all() else np.zeros(self.k)
        multipliers = np.zeros(len(self.place.prepared.limits.lower))
        for rows, values in ((self.inequalities, candidate.inequality), (self.equalities, candidate.equality)):
            if len(rows) and len(values):
                np.subtract.at(multipliers, rows.source, rows.multiple * values)
        y = np.ascontiguousarray(candidate.y, float) if isinstance(candidate.y, np.ndarray) else candidate.y
        return Claim(
            self.coefficients(z) if candidate.x is None else candidate.x,
            y,
            multipliers,
            candidate.split,
            self.place.scale,
        )

    def proves(self, candidate: Candidate, tol: float) -> bool:
        """Whether the certificate accepts the candidate."""
        with np.errstate(all="ignore"):
            verdict = candidate.verdict or judge(self.place.prepared, self.restore(candidate))
        candidate.verdict = verdict if verdict.proven(tol) else None
        return candidate.verdict is not None


def _dense_rows(block: Block) -> list[np.ndarray]:
    return [block.rows(slice(None))]
