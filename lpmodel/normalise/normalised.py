"""The normalised problem, and the way back from it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..certificate import Claim, Verdict, judge
from ..certificate.claim import Hint
from ..design.blocks import Block
from ..design.executors import rows_of
from ..design.frame import Design, Frame, LimitRows
from ..design.rows import Rows, Vector
from ..errors import InputError
from ..memory import require_memory
from ..problem.problem import OBJECTIVE, Budget, Measure, times_power_of_two
from .forms import Candidate, Explicit, ExplicitTerm
from .placement import Placement
from .scales import clearance


class Term(NamedTuple):
    """The residuals are b − Q z. At the size `width`, a row has the mass 1."""

    design: Design
    b: Vector
    measure: Measure
    knee: tuple[Vector, ...]
    width: float


@dataclass(frozen=True)
class Normalised:
    """Minimise the terms plus cost·z, under the budgets, `frame.inequalities` ≤ h and `frame.equalities` = f.

    An objective below `floor` is rounding error, and `origin_noise` is the error that centring left in a typical entry
    of b. The solution is to be looked for about `reach` from z = 0. Methods for a single term find it under `rows`,
    `b`, `p` and `m`.
    """

    frame: Frame
    terms: tuple[Term, ...]
    h: np.ndarray
    f: np.ndarray
    cost: np.ndarray | None = None
    cost_offset: float = 0.0  # the cost of the origin
    budgets: tuple[Budget, ...] = ()
    floor: float = 0.0
    origin_noise: float = 0.0
    reach: float = 1.0
    placement: Placement | None = None

    @classmethod
    def of_arrays(cls, Q: np.ndarray, b: np.ndarray, p: float) -> "Normalised":
        """A subproblem with nothing but rows."""
        design, nothing = Design(rows_of(Q)), LimitRows.none(Q.shape[1])
        frame = Frame(Q.shape[1], (design,), nothing, nothing, nothing, False, False, len(b) ** 0.5)
        return cls(frame, (Term(design, b, Measure(p), (), clearance(p)),), np.zeros(0), np.zeros(0))

    @property
    def k(self) -> int:
        return self.frame.k

    @property
    def place(self) -> Placement:
        assert self.placement is not None, "a subproblem has no place among the user's coefficients"
        return self.placement

    @property
    def lone(self) -> bool:
        """Whether the objective is one norm, the first term."""
        return self.placement is None or self.placement.coordinates.prepared.problem.lone

    @property
    def has_limits(self) -> bool:
        return len(self.h) + len(self.f) > 0

    @property
    def rows(self) -> Rows:
        return self.terms[0].design.rows

    @property
    def b(self) -> Vector:
        return self.terms[0].b

    @property
    def p(self) -> float:
        return self.terms[0].measure.p

    @property
    def m(self) -> int:
        return self.rows.m

    def lift(self, z: np.ndarray) -> np.ndarray:
        return self.terms[0].design.lift(z)

    def lower(self, product: np.ndarray) -> np.ndarray:
        return self.terms[0].design.lower(product)

    def explicit(self) -> Explicit:
        """The problem as plain matrices."""
        if not all(term.design.rows.local for term in self.terms):
            raise InputError('this backend needs all rows in memory; for Dask arrays use backend="auto"')
        swept = sum(term.design.rows.m for term in self.terms if term.design.kept is None)
        require_memory(2 * swept * self.k, "A dense copy of the design", 'Use backend="auto", which makes none.')
        terms = [
            ExplicitTerm(_matrix(t.design), t.b, t.measure, t.knee[0] if t.knee else None, t.width) for t in self.terms
        ]
        G, E = self.frame.inequalities.matrix, self.frame.equalities.matrix
        return Explicit(terms, self.cost, self.budgets, G, self.h, E, self.f, self.lone)

    def reported(self, value: float) -> float:
        """An objective here, as the user sees it. It does not include `cost_offset`."""
        scales, prepared = self.place.scales, self.place.coordinates.prepared
        root = prepared.problem.root
        if self.lone:
            return float((prepared.measures[0].rate * scales.scale * np.float64(value)) ** (1 / root))
        value = np.float64(value + self.cost_offset)
        return float(times_power_of_two(value if root == 1 else value ** (1 / root), scales.exponent / root))

    def claim(self, candidate: Candidate) -> Claim:
        """The candidate in the user's coordinates. What is not finite in z is replaced by the origin."""
        place, frame = self.place, self.frame
        scales, prepared, weights = place.scales, place.coordinates.prepared, place.coordinates.weights.terms
        multiple = 1.0 if self.lone else 1 / scales.scale
        hints = [Hint() for _ in self.terms]
        for number, y in enumerate(candidate.y):
            y = np.ascontiguousarray(y, float) if isinstance(y, np.ndarray) else y
            split = candidate.splits[number] if candidate.splits else None
            hints[number] = Hint(y, multiple * weights[number], split, scales.scale / weights[number])
        mu = np.zeros(len(prepared.limits.lower))
        for rows, values in ((frame.inequalities, candidate.inequality), (frame.equalities, candidate.equality)):
            if rows.size and len(values):
                np.subtract.at(mu, rows.source, multiple * rows.multiple * values)
        prices = np.zeros(len(self.budgets))
        for number, price in enumerate(candidate.prices):
            prices[number] = times_power_of_two(price * multiple * scales.scale, -scales.budget_exponents[number])
        x = place.coefficients(finite_or_zero(candidate.z)) if candidate.x is None else candidate.x
        return Claim(x, hints, mu, prices, 0.0 if self.lone else scales.exponent)

    def verdict(self, candidate: Candidate) -> Verdict:
        if candidate.verdict is None:
            with np.errstate(all="ignore"):
                candidate.verdict = judge(self.place.coordinates, self.claim(candidate), self.place.tol)
        return candidate.verdict

    def proves(self, candidate: Candidate) -> bool:
        """Whether the certificate accepts the candidate."""
        return self.verdict(candidate).optimal

    def aims(self) -> list[Term]:
        """The terms of the objective."""
        return [term for term in self.terms if term.measure.budget == OBJECTIVE]


def finite_or_zero(z: np.ndarray) -> np.ndarray:
    return z if np.isfinite(z).all() else np.zeros(len(z))


def _matrix(design: Design) -> np.ndarray:
    return design.lower(np.vstack(design.rows.sweep(_dense_rows))) if design.kept is None else design.kept


def _dense_rows(block: Block) -> list[np.ndarray]:
    return [block.rows(slice(None))]
