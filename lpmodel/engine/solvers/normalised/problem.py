"""The normalised problem, and the way back from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ....memory import require_memory
from ....problem.problem import Measure, TermConstraint, times_power_of_two
from ...certificate import Claim, Verdict, judge
from ...certificate.claim import Hint
from ...linalg.blocks import Block
from ...linalg.executors import rows_of
from ...linalg.precise import EPS
from ...linalg.residuals import size_of
from ...linalg.rows import Rows, Vector
from ...workspace.frame import Design, Frame
from ...workspace.placement import Placement
from .forms import Candidate, Explicit, ExplicitTerm

# In widths: the largest breach of a limit that is put down to a solver's tolerance.
_SLIGHT_BREACH = 1e-6
# While it is mended, inequalities with less than this many times as much room are held by springs of this stiffness.
_NEARLY_TIGHT, _STIFF = 100.0, 1e10


class NormalisedTerm(NamedTuple):
    """The residuals are b − Q z. At the size `width`, a row has the mass 1."""

    design: Design
    b: Vector
    measure: Measure
    huber_threshold: tuple[Vector, ...]
    width: float


@dataclass(frozen=True)
class Normalised:
    """Minimise the terms plus cost·z, under the term constraints, `frame.inequalities` ≤ h and `frame.equalities` = f.

    An objective below `floor` is rounding error, and `origin_noise` is the error that centring left in a typical entry
    of b. The solution is to be looked for about `reach` from z = 0. The main term is found under `rows`, `b`, `p`
    and `m`.
    """

    frame: Frame
    terms: tuple[NormalisedTerm, ...]
    h: np.ndarray
    f: np.ndarray
    is_single_norm: bool  # whether the objective is one norm, the first term
    cost: np.ndarray | None = None
    cost_offset: float = 0.0  # the cost of the origin
    term_constraints: tuple[TermConstraint, ...] = ()
    floor: float = 0.0
    origin_noise: float = 0.0
    reach: float = 1.0
    placement: Placement | None = None

    def on_rows(self, Q: np.ndarray, b: np.ndarray) -> "Normalised":
        """A subproblem, with these rows for the main term."""
        part = self.main._replace(design=Design(rows_of(Q)), b=b)
        terms = tuple(part if term is self.main else term for term in self.terms)
        frame = replace(self.frame, designs=tuple(term.design for term in terms), column_length=len(b) ** 0.5)
        return replace(self, frame=replace(frame, orthogonal=False), terms=terms, floor=0.0, placement=None)

    @property
    def k(self) -> int:
        return self.frame.k

    @property
    def place(self) -> Placement:
        assert self.placement is not None, "a subproblem has no place among the user's coefficients"
        return self.placement

    @cached_property
    def main_number(self) -> int:
        """Of the term with the most rows."""
        return max(range(len(self.terms)), key=lambda number: self.terms[number].design.rows.m)

    @cached_property
    def main(self) -> NormalisedTerm:
        return self.terms[self.main_number]

    @property
    def others(self) -> list[NormalisedTerm]:
        return [term for term in self.terms if term is not self.main]

    @property
    def has_limits(self) -> bool:
        return len(self.h) + len(self.f) > 0

    @property
    def rows(self) -> Rows:
        return self.main.design.rows

    @property
    def b(self) -> Vector:
        return self.main.b

    @property
    def p(self) -> float:
        return self.main.measure.p

    @property
    def m(self) -> int:
        return self.rows.m

    def lift(self, z: np.ndarray) -> np.ndarray:
        return self.main.design.lift(z)

    def lower(self, product: np.ndarray) -> np.ndarray:
        return self.main.design.lower(product)

    def rounding(self, z: np.ndarray) -> float:
        """The rounding error of a typical residual at z, inherited from the origin or made since."""
        return self.origin_noise + EPS * float(np.abs(z).sum()) + 1e-100

    def objective(self, z: np.ndarray, main_size: float) -> float:
        """For a problem whose other terms are all kept, and in the objective."""
        sizes = [
            size_of(term.b - term.design.kept @ z, term.huber_threshold, term.measure).value for term in self.others
        ]
        of_others = sum(term.measure.value(size) for term, size in zip(self.others, sizes, strict=True))
        return float(self.main.measure.value(main_size) + of_others + (0.0 if self.cost is None else self.cost @ z))

    def explicit(self) -> Explicit:
        """The problem as plain matrices."""
        if not all(term.design.rows.local for term in self.terms):
            raise InputError('this backend needs all rows in memory; for Dask arrays use backend="auto"')
        swept = sum(term.design.rows.m for term in self.terms if term.design.kept is None)
        require_memory(2 * swept * self.k, "A dense copy of the design", 'Use backend="auto", which makes none.')
        terms = [
            ExplicitTerm(
                _matrix(t.design), t.b, t.measure, t.huber_threshold[0] if t.huber_threshold else None, t.width
            )
            for t in self.terms
        ]
        G, E = self.frame.inequalities.matrix, self.frame.equalities.matrix
        return Explicit(terms, self.cost, self.term_constraints, G, self.h, E, self.f, self.is_single_norm)

    def reported(self, value: float) -> float:
        """An objective here, as the user sees it. It does not include `cost_offset`."""
        scales, prepared = self.place.scales, self.place.coordinates.prepared
        root = prepared.problem.root
        if self.is_single_norm:
            return float((prepared.measures[0].rate * scales.scale * np.float64(value)) ** (1 / root))
        value = np.float64(value + self.cost_offset)
        return float(times_power_of_two(value if root == 1 else value ** (1 / root), scales.exponent / root))

    def claim(self, candidate: Candidate) -> Claim:
        """The candidate in the user's coordinates. What is not finite in z is replaced by the origin."""
        place, frame = self.place, self.frame
        scales, prepared, weights = place.scales, place.coordinates.prepared, place.coordinates.weights.terms
        # A whole exponent scales the rates and the cost exactly, so that a cost which equals a slope still does.
        exponent = 0.0 if self.is_single_norm else float(np.round(scales.exponent))
        multiple = 1.0 if self.is_single_norm else 2 ** (scales.exponent - exponent) / scales.scale
        hints = [Hint() for _ in self.terms]
        for number, y in enumerate(candidate.y):
            y = np.ascontiguousarray(y, float) if isinstance(y, np.ndarray) else y
            split = candidate.splits[number] if candidate.splits else None
            own = candidate.multiples[number] if candidate.multiples else 1.0
            hints[number] = Hint(y, own * multiple * weights[number], split, scales.scale / weights[number])
        mu = np.zeros(len(prepared.limits.lower))
        for rows, values in ((frame.inequalities, candidate.inequality), (frame.equalities, candidate.equality)):
            if rows.size and len(values):
                np.subtract.at(mu, rows.source, multiple * rows.multiple * values)
        term_multipliers = np.zeros(len(self.term_constraints))
        for number, term_multiplier in enumerate(candidate.term_multipliers):
            term_multipliers[number] = times_power_of_two(
                term_multiplier * multiple * scales.scale, -scales.term_constraint_exponents[number]
            )
        x = place.coefficients(finite_or_zero(candidate.z)) if candidate.x is None else candidate.x
        return Claim(x, hints, mu, term_multipliers, exponent)

    def verdict(self, candidate: Candidate) -> Verdict:
        """A candidate that breaks the linear limits only slightly is moved onto them, if that makes it feasible."""
        if candidate.verdict is None:
            with np.errstate(all="ignore"):
                candidate.verdict = self._judge(candidate)
                z = None if candidate.verdict.feasible or candidate.x is not None else self._projected(candidate.z)
                if z is not None and (verdict := self._judge(replace(candidate, z=z))).feasible:
                    candidate.z, candidate.verdict = z, verdict
        return candidate.verdict

    def _judge(self, candidate: Candidate) -> Verdict:
        return judge(self.place.coordinates, self.claim(candidate), self.place.tol)

    def _projected(self, z: np.ndarray) -> np.ndarray | None:
        """The nearest point that meets the linear limits, if z breaks them by more than rounding and by little."""
        frame = self.frame
        room = self.h - frame.inequalities.matrix @ z
        mismatch = self.f - frame.equalities.matrix @ z
        breach = max(-room.min(initial=0.0), np.abs(mismatch).max(initial=0.0))
        if not EPS * np.abs(z).max(initial=0.0) < breach < _SLIGHT_BREACH:
            return None
        held = room < _NEARLY_TIGHT * breach
        frame.update(frame.plain_grams, _STIFF * frame.column_length**2 * held, frame.column_length**2)
        return z + frame.solve(np.zeros(self.k), np.r_[np.minimum(room, 0.0), mismatch]).z

    def proves(self, candidate: Candidate) -> bool:
        """Whether the certificate accepts the candidate."""
        return self.verdict(candidate).optimal

    def objective_terms(self) -> list[NormalisedTerm]:
        """The terms of the objective."""
        return [term for term in self.terms if term.measure.in_objective]


def finite_or_zero(z: np.ndarray) -> np.ndarray:
    return z if np.isfinite(z).all() else np.zeros(len(z))


def _matrix(design: Design) -> np.ndarray:
    return design.lower(np.vstack(design.rows.sweep(_dense_rows))) if design.kept is None else design.kept


def _dense_rows(block: Block) -> list[np.ndarray]:
    return [block.rows(slice(None))]
