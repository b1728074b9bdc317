"""The standard that a claim is held to.

A rival counts only once it meets every limit, so its value is a true upper bound on the optimum. One that meets them
to rounding is moved first, in 200 digits, and pays whatever that costs.
"""

from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .exact import decimals, precisely
from .problems import FitProblem, Problem, SumProblem
from .terms import EPS, Term
from .twin import Twin

TOL = 1e-8
# A residual within this many roundings of its row's terms is zero as far as float64 can tell.
ROUNDINGS = 20
# Within this many, which the rounding of b alone can reach, it must be recognised as zero.
SURELY_EXACT = 4
# Unless the fit is exact, rounding x excuses at most this share of the value.
MOST_EXCUSED = 1e-4
# Where rounding x could cost more than this share of the value, no proof is required.
PROOF_OUT_OF_REACH = 1e-6
# The error of the referee's own values, at the highest powers.
OWN_ERROR = 1e-12
# A limit may be missed by this share of its own terms, if mending it would not move the residuals by the next.
MOST_BROKEN, MOST_MOVED = 1e-9, 1e-3
# A claim of lower rank is about a design this close to A, relative to its entries.
RANK_BLUR = 100 * EPS
# lpmodel draws the line at 6, but in its own weights and with its own estimate of the direction.
MOST_T_RATIO = 10
# Huge coefficients bring any residual within rounding of its terms, so an exact fit must also follow the response:
# to the first share of its size, or to the second share of its spread.
EXACT_IN_SIZE, EXACT_IN_SPREAD = 1e-10, 1e-2


class Claim(NamedTuple):
    """What lpmodel says of a point. `warned` is whether a PrecisionWarning came with it."""

    x: np.ndarray
    optimal: bool
    gap: float = np.inf
    lower_bound: float = -np.inf
    feasible: bool = False
    rank: int | None = None
    warned: bool = False
    objective: float | None = None
    term_values: list[float] | None = None


class Objection(NamedTuple):
    """`rule` is one of "optimum", "bound", "limit", "rank" and "report"."""

    rule: str
    reason: str


class Point:
    """Coefficients, as floats or Decimals, with their residuals and value. `size` adds the terms' absolute values."""

    def __init__(self, problem: Problem, x: np.ndarray) -> None:
        self.x, self.terms = x, problem.terms
        self.residuals = [term.residuals(x) for term in self.terms]
        self.values = [term.value(r) for term, r in zip(self.terms, self.residuals, strict=True)]
        self.value = problem.total(self.values, x)
        self.size = problem.total([abs(value) for value in self.values], x)

    def cost_of_errors(self, errors: list[np.ndarray]) -> float:
        return sum(map(Term.cost_of_errors, self.terms, self.residuals, errors))

    @cached_property
    def rounding(self) -> float:
        """What one rounding of each row's terms could cost."""
        return self.cost_of_errors([EPS * term.row_terms(self.x) for term in self.terms])

    def is_exact(self, share_of_spread: float = EXACT_IN_SPREAD, roundings: float = ROUNDINGS) -> bool:
        pairs = zip(self.terms, self.residuals, strict=True)
        return all(_is_exact(term, r, self.x, share_of_spread, roundings) for term, r in pairs)


def _is_exact(term: Term, r: np.ndarray, x: np.ndarray, share_of_spread: float, roundings: float) -> bool:
    rows = term.counts > 0
    if not rows.any():
        return True
    own, scales, b = term.row_terms(x)[rows], term.row_scales[rows], term.b[rows]
    used = own > 0 if own.any() else np.ones(len(own), dtype=bool)  # a row that reads 0 = 0 has no size
    typical = np.maximum(np.median(own[used]), np.median((own * scales)[used]) / scales)
    allowed = roundings * EPS * np.maximum(own, typical)
    if b.any():
        allowed = np.minimum(allowed, max(EXACT_IN_SIZE * np.abs(b).max(), share_of_spread * np.ptp(b)))
    return bool((np.abs(r * (term.tilt(r) > 0))[rows] <= allowed).all())


class Referee:
    """Collects feasible rivals for one problem, and holds claims against them."""

    def __init__(self, problem: Problem, twin: Twin | None = None) -> None:
        self.problem, self.twin = problem, twin
        self.rivals: list[Point] = []
        self._units = _natural_units(problem)
        self._basis = np.diag(self._units) if twin is None else twin.basis
        witness = self.admit(problem.witness)
        self.optimum = witness if isinstance(problem, SumProblem) and problem.planted else None
        self._needed: Point | None = None
        if twin is not None:
            x, proven = twin.optimum(twin.rank)
            self._needed = self.admit(x)
            self.optimum = self._needed if proven else None
            if isinstance(problem, FitProblem) and problem.idle_directions:
                self._needed = self.admit(twin.optimum(twin.rank - problem.idle_directions)[0])

    def admit(self, x: np.ndarray) -> Point | None:
        """Add the feasible point nearest to x to the rivals, if there is one."""
        moved = self.problem.limits.repair(x, self._basis) if np.isfinite(x.astype(float)).all() else None
        moved = None if moved is None else self._under_caps(moved)
        if moved is None:
            return None
        self.rivals.append(Point(self.problem, moved))
        return self.rivals[-1]

    @precisely
    def _under_caps(self, x: np.ndarray) -> np.ndarray | None:
        """By convexity, a step towards the inside point lowers each excess at least in proportion."""
        problem = self.problem
        excesses = [(cap, cap.excess(x) + OWN_ERROR * cap.limit) for cap in problem.caps]
        broken = [(cap, excess) for cap, excess in excesses if excess > 0]
        if not broken or not isinstance(problem, SumProblem):
            return x
        inside = problem.limits.repair(problem.inside, self._basis)
        if inside is None or not all(np.isfinite(excess) for _, excess in broken):
            return None
        share = max(excess / (excess - cap.excess(inside)) for cap, excess in broken)
        return decimals(x) + Decimal(share) * (decimals(inside) - decimals(x))

    def excuses_no_proof(self) -> bool:
        """Whether float64 may be unable to hold the optimum. An exact fit can always be recognised as one."""
        best = self._needed or min(self.rivals, key=lambda rival: rival.value, default=None)
        if best is None or best.rounding <= PROOF_OUT_OF_REACH * best.size:
            return False
        return not Point(self.problem, best.x.astype(float)).is_exact(share_of_spread=0, roundings=SURELY_EXACT)

    def objections(self, claim: Claim) -> Iterator[Objection]:
        """Every reason why the claim is false."""
        if not np.isfinite(claim.x).all():
            if claim.optimal:
                yield Objection("optimum", "called optimal, but x is not finite")
            return
        point = Point(self.problem, claim.x)
        reachable = self._reachable(claim)
        if claim.optimal and not point.value - reachable.value <= _allowance(point) + OWN_ERROR * reachable.size:
            yield Objection("optimum", f"called optimal at {point.value:.12g}, but {reachable.value:.12g} is reachable")
        if claim.optimal or claim.feasible:
            yield from self._broken_limits(point, claim.optimal)
        for name, bound, size in (
            ("lower_bound", claim.lower_bound, 0.0),
            (f"a gap of {claim.gap:.1e}", point.value - claim.gap * point.size, point.size),
        ):
            if bound - reachable.value > OWN_ERROR * max(size, reachable.size):
                yield Objection("bound", f"{name} promises {bound:.15g}, but {reachable.value:.15g} is reachable")
        if claim.optimal:
            yield from self._lost_directions(claim, point)
            yield from _misreported(claim, point)

    def _reachable(self, claim: Claim) -> "_Reach":
        """The best rival. Against a declared lower rank, it gains nothing from the last digits of A."""
        reaches = [_Reach(np.inf, 0.0)]
        for rival in self.rivals:
            apart = np.abs(rival.x.astype(float) - claim.x)
            blur = [RANK_BLUR * term.magnitudes @ apart for term in rival.terms] if _is_of_lower_rank(claim) else None
            reaches.append(_Reach(rival.value + (rival.cost_of_errors(blur) if blur else 0), rival.size))
        return min(reaches)

    def _broken_limits(self, point: Point, optimal: bool) -> Iterator[Objection]:
        limits, x = self.problem.limits, point.x
        shortfalls = limits.shortfalls(x)
        broken = shortfalls > MOST_BROKEN * (np.abs(limits.C) @ np.maximum(np.abs(x), self._units) + np.abs(limits.low))
        if self.twin is not None and not point.is_exact():
            spread = np.linalg.norm(point.terms[0].row_scales * point.residuals[0])
            broken |= shortfalls > MOST_MOVED * spread * self.twin.limit_lengths
        if broken.any():
            yield Objection("limit", f"accepted with a limit broken by {shortfalls[broken].max():.1e}")
        excesses = [cap.excess(x) for cap in self.problem.caps]
        for cap, excess in zip(self.problem.caps, excesses, strict=True):
            if not excess <= TOL * cap.limit:
                yield Objection("limit", f"accepted with a cap of {cap.limit:.3g} exceeded by {excess:.1e}")
        if optimal and self.optimum is not None and max([*shortfalls, *excesses], default=0) > 0:
            gain = self.optimum.value - point.value
            if gain > 2 * MOST_EXCUSED * self.optimum.size + self.optimum.rounding * point.is_exact():
                yield Objection("limit", f"a broken limit gains {gain:.1e} on the optimum, {self.optimum.value:.6g}")

    def _lost_directions(self, claim: Claim, point: Point) -> Iterator[Objection]:
        """Limits or a ridge can hold a direction that A does not, so there only the rivals can tell."""
        problem = self.problem
        if claim.rank is None or not isinstance(problem, FitProblem) or problem.limits or "ridge" in problem.keywords:
            return
        (term,) = problem.terms
        if claim.rank >= min(term.A.shape) or claim.rank >= (rank := term.exact_A.rank(term.counts > 0)):
            return
        if not claim.warned:
            yield Objection("rank", f"rank {claim.rank} with no PrecisionWarning, but the exact rank is {rank}")
        elif self.twin is not None and not point.is_exact() and self.twin.t_ratio(claim.rank) > MOST_T_RATIO:
            yield Objection("rank", f"b follows a direction left out, with t = {self.twin.t_ratio(claim.rank):.0f}")


class _Reach(NamedTuple):
    value: float
    size: float


def _is_of_lower_rank(claim: Claim) -> bool:
    return claim.warned and (claim.rank is None or claim.rank < len(claim.x))


def _allowance(point: Point) -> float:
    """How far above the optimum a point called optimal may lie."""
    rounding = point.cost_of_errors([ROUNDINGS * EPS * term.row_terms(point.x) for term in point.terms])
    if point.is_exact():
        return TOL * point.size + max(rounding, sum(map(abs, point.values)))
    # In a sum, a term with data of its own may be fitted exactly while the others are not.
    parts = zip(point.terms, point.residuals, point.values, strict=True)
    exact = [
        value
        for term, r, value in parts
        if term.kind != "linear" and term.b.any() and _is_exact(term, r, point.x, EXACT_IN_SPREAD, ROUNDINGS)
    ]
    return TOL * point.size + min(rounding, MOST_EXCUSED * point.size) + (sum(exact) if len(point.terms) > 1 else 0)


def _misreported(claim: Claim, point: Point) -> Iterator[Objection]:
    if claim.objective is None or claim.term_values is None:
        return
    reported, true = [claim.objective, *claim.term_values], [point.value, *point.values]
    if len(reported) != len(true) or not np.allclose(reported, true, rtol=0, atol=_allowance(point)):
        yield Objection("report", f"the objective and its terms are given as {reported}, but are {true}")


def _natural_units(problem: Problem) -> np.ndarray:
    """For each coefficient, a size that moves the residuals about as much as the response, or the witness, does."""
    terms = [term for term in problem.terms if term.kind != "linear"]
    columns = terms[0].magnitudes.max(axis=0)
    sizes = terms[0].row_terms(problem.witness)
    typical = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
    return np.where(columns > 0, typical / np.where(columns > 0, columns, 1), np.abs(problem.witness) + typical)
