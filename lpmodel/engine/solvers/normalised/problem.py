"""The normalised problem, and the way back from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ....memory import require_memory
from ....problem.kinds import Matrix, Vector, local
from ....problem.losses import Loss
from ....problem.powers import times_power_of_two
from ....problem.problem import TermConstraint
from ... import tuning
from ...certificate import Claim, TermDual, Verdict, judge
from ...linalg.blocks import Block
from ...linalg.executors import rows_of
from ...linalg.precise import EPS, Precise
from ...linalg.rows import Rows
from ...workspace import Workspace
from ...workspace.basis import Design, WorkingBasis
from ...workspace.scales import Scales
from .coefficients import coefficients
from .forms import Candidate, Explicit, ExplicitTerm


class NormalisedTerm(NamedTuple):
    """The residuals are b − Q z. `workspace.scales` defines the width."""

    design: Design
    b: Vector
    loss: Loss
    width: float

    @property
    def rows(self) -> Rows:
        return self.design.rows

    def stored_residuals(self, z: np.ndarray) -> np.ndarray:
        """If the design is stored as a matrix."""
        return local(self.b) - self.design.dense @ z


@dataclass(frozen=True)
class Normalised:
    """Minimise the terms plus cost·z, under the term constraints, `basis.inequalities` ≤ h and `basis.equalities` = f.

    The user's coefficients are x = origin + scales.scale·W z. The *main* term is the one with the most rows.
    """

    workspace: Workspace
    basis: WorkingBasis
    origin: Precise
    scales: Scales
    terms: tuple[NormalisedTerm, ...]
    cost: np.ndarray | None
    cost_offset: float  # the cost of the origin
    term_constraints: tuple[TermConstraint, ...]
    h: np.ndarray
    f: np.ndarray
    tol: float  # the relative gap that the certificate accepts
    target: float  # the gap that the solver should reach, which may be smaller
    floor: float  # an objective below this is rounding error
    origin_noise: float  # the error that centring left in a typical entry of b
    radius: float  # about how far from z = 0 the solution may be
    x0: np.ndarray | None  # the user's own start
    is_subproblem: bool = False  # whether it has only some of the rows, so that the certificate cannot judge it

    def on_rows(self, Q: np.ndarray, b: np.ndarray) -> "Normalised":
        """A subproblem, with these rows for the main term."""
        part = self.main._replace(design=Design(rows_of(Q)), b=b)
        terms = tuple(part if term is self.main else term for term in self.terms)
        designs = tuple(term.design for term in terms)
        basis = replace(self.basis, designs=designs, column_length=len(b) ** 0.5, is_orthogonal=False)
        return replace(self, basis=basis, terms=terms, floor=0.0, is_subproblem=True)

    @property
    def k(self) -> int:
        return self.basis.k

    @property
    def is_single_norm(self) -> bool:
        return self.workspace.problem.is_single_norm

    @property
    def has_limits(self) -> bool:
        return len(self.h) + len(self.f) > 0

    @cached_property
    def main_number(self) -> int:
        return self.workspace.problem.tallest_term

    @cached_property
    def main(self) -> NormalisedTerm:
        return self.terms[self.main_number]

    @property
    def others(self) -> list[NormalisedTerm]:
        return [term for term in self.terms if term is not self.main]

    @property
    def rows(self) -> Rows:
        """Of the main term, as are `m`, `b`, `p` and the two changes of basis below."""
        return self.main.rows

    @property
    def m(self) -> int:
        return self.rows.m

    @property
    def b(self) -> Vector:
        return self.main.b

    @property
    def p(self) -> float:
        return self.main.loss.p

    def from_basis(self, z: np.ndarray) -> np.ndarray:
        return self.main.design.from_basis(z)

    def to_basis(self, product: np.ndarray) -> np.ndarray:
        return self.main.design.to_basis(product)

    def noise(self, z: np.ndarray) -> float:
        """The rounding error of a typical residual at z, inherited from the origin or made since."""
        return self.origin_noise + EPS * float(np.abs(z).sum()) + 1e-100

    def objective(self, z: np.ndarray, main_size: float) -> float:
        """For a problem whose other terms are all stored, and in the objective."""
        of_others = sum(term.loss.value(term.loss.size(term.stored_residuals(z)).value) for term in self.others)
        return float(self.main.loss.value(main_size) + of_others + (0.0 if self.cost is None else self.cost @ z))

    def explicit(self) -> Explicit:
        """The problem as plain matrices."""
        if not all(term.rows.is_local for term in self.terms):
            raise InputError('this backend needs all rows in memory; for Dask arrays use backend="auto"')
        swept = sum(term.rows.m for term in self.terms if term.design.matrix is None)
        require_memory(2 * swept * self.k, "A dense copy of the design", 'Use backend="auto", which makes none.')
        terms = [ExplicitTerm(_matrix(term.design), local(term.b), term.loss, term.width) for term in self.terms]
        G = self.basis.inequalities.matrix
        E = self.basis.equalities.matrix
        return Explicit(terms, self.cost, self.term_constraints, G, self.h, E, self.f, self.is_single_norm)

    # The way back.

    def point(self, z: np.ndarray) -> Precise:
        """x before it is rounded. If z is not finite, the origin."""
        if not np.isfinite(z).all():
            return self.origin
        if not self.basis.is_precise:
            return self.origin + self.scales.scale * (self.basis.W.high @ z)
        return self.origin + self.basis.displacement(z) * self.scales.scale

    def reported(self, value: float) -> float:
        """An objective here, which does not include `cost_offset`, as the user sees it."""
        problem = self.workspace.problem
        if self.is_single_norm:
            return problem.reported(self.workspace.losses[0].rate * self.scales.scale * np.float64(value), 0.0)
        return problem.reported(value + self.cost_offset, self.scales.exponent)

    def claim(self, candidate: Candidate) -> Claim:
        """The candidate in the user's coordinates. `forms` has the signs and scales of its multipliers."""
        scales = self.scales
        weights = self.basis.weights.terms
        # An integer exponent scales the rates and the cost exactly, so that a cost which equals a slope still does.
        exponent = 0.0 if self.is_single_norm else float(np.round(scales.exponent))
        # A multiplier is a change of the objective over a change of a residual, so it takes the ratio of their units.
        dual_unit = 1.0 if self.is_single_norm else 2 ** (scales.exponent - exponent) / scales.scale
        duals = [TermDual() for _ in self.terms]
        for number, y in enumerate(candidate.y):
            factor_on_y = candidate.multiples[number] if candidate.multiples else 1.0
            duals[number] = TermDual(
                y=np.ascontiguousarray(y, float) if isinstance(y, np.ndarray) else y,
                multiple=factor_on_y * dual_unit * weights[number],
                split=candidate.splits[number] if candidate.splits else None,
                unit=scales.scale / weights[number],
            )
        # A solver's multiplier is positive for G z ≤ h, and the user's is negative at an upper limit.
        mu = np.zeros(self.workspace.limits.count)
        for rows, values in (
            (self.basis.inequalities, candidate.inequality),
            (self.basis.equalities, candidate.equality),
        ):
            if rows.size and len(values):
                np.subtract.at(mu, rows.source, dual_unit * rows.multiple * values)
        omega = np.zeros(len(self.term_constraints))
        for number, value in enumerate(candidate.term_multipliers):
            omega[number] = times_power_of_two(
                value * dual_unit * scales.scale, -scales.term_constraint_exponents[number]
            )
        z = candidate.z if np.isfinite(candidate.z).all() else np.zeros(self.k)
        return Claim(coefficients(self, z) if candidate.x is None else candidate.x, duals, mu, omega, exponent)

    def verdict(self, candidate: Candidate) -> Verdict:
        """A candidate that breaks the linear limits only slightly is moved onto them, if that makes it feasible."""
        if candidate.verdict is None:
            with np.errstate(all="ignore"):
                candidate.verdict = self._judge(candidate)
                z = None if candidate.verdict.feasible or candidate.x is not None else self._projected(candidate.z)
                if z is not None and (verdict := self._judge(replace(candidate, z=z))).feasible:
                    candidate.z = z
                    candidate.verdict = verdict
        return candidate.verdict

    def proves(self, candidate: Candidate) -> bool:
        """Whether the certificate accepts the candidate."""
        return self.verdict(candidate).optimal

    def is_final(self, candidate: Candidate) -> bool:
        """Whether the candidate is proven, or as good as float64 allows."""
        return self.proves(candidate) or self.verdict(candidate).limited_by_rounding

    def _judge(self, candidate: Candidate) -> Verdict:
        assert not self.is_subproblem
        return judge(self.workspace, self.basis, self.claim(candidate), self.tol)

    def _projected(self, z: np.ndarray) -> np.ndarray | None:
        """The nearest point that meets the linear limits, if z breaks them by more than rounding and by little."""
        basis = self.basis
        slacks = self.h - basis.inequalities.matrix @ z
        mismatch = self.f - basis.equalities.matrix @ z
        breach = max(-slacks.min(initial=0.0), np.abs(mismatch).max(initial=0.0))
        if not EPS * np.abs(z).max(initial=0.0) < breach < tuning.SLIGHT_BREACH:
            return None
        # The inequalities that are nearly tight get a weight that all but makes them equalities.
        weights = 1e10 * basis.column_length**2 * (slacks < 100 * breach)
        basis.system.factor(basis.plain_grams, weights, basis.column_length**2)
        return z + basis.system.solve(np.zeros(self.k), np.r_[np.minimum(slacks, 0.0), mismatch]).z


def _matrix(design: Design) -> Matrix:
    return design.to_basis(np.vstack(design.rows.sweep(_dense_rows))) if design.matrix is None else design.matrix


def _dense_rows(block: Block) -> list[np.ndarray]:
    return [block.rows(slice(None))]
