"""What each backend claims, and which claims cannot all hold.

Every answer claims a lower bound, whatever its status. An optimal one also claims that its x meets the limits and is
within `tol` of the optimum, plus what rounding x costs.
"""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InfeasibleError, UnboundedError
from ..result import Result
from .arithmetic import ACCURACY
from .outcome import Answer, reported
from .points import Point

# Relative differences below this may come from the measuring.
_RESOLUTION = 10 * ACCURACY
# Rounding excuses at most this share of the objective, except in terms that are fitted exactly.
_MOST_EXCUSED = 1e-4
# The two sides of a kink, and a limit kept clear of on purpose, each cost a rounding.
_ROUNDINGS = 4
_CAVEAT = re.compile(r"(Columns? [^.]* only to within rounding, so the claim is for|Limits depend on each other) .*")


@dataclass(frozen=True)
class Claim:
    name: str
    answer: Answer
    point: Point
    tol: float

    @property
    def value(self) -> np.float64:
        return self.point.total.value

    @cached_property
    def caveat(self) -> str:
        """What the answer says if its claim is for a lowered rank, of the design or of the limits."""
        found = _CAVEAT.search(self.answer.message)
        return found[0] if found else ""

    @property
    def is_witness(self) -> bool:
        """Whether x is feasible or claimed to be, so that its value is an upper bound on the optimum."""
        return bool(np.isfinite(self.value)) and (self.answer.success or not self.point.limits.excess.any())

    @cached_property
    def allowance(self) -> np.float64:
        """How far from the optimum a point may be and still be called optimal."""
        total = self.point.total
        rounding = _ROUNDINGS * (total.rounding + self.worth(self.point.limits.rounding))
        return (self.tol + _RESOLUTION) * total.magnitude + min(rounding, _MOST_EXCUSED * total.magnitude) + total.exact

    @property
    def bound(self) -> np.float64:
        """The highest value that the optimum is claimed to reach."""
        answer = self.answer
        stated = self.value * (1 - answer.gap) if isinstance(answer, Result) else np.float64(answer.lower_bound)
        stated -= _RESOLUTION * self.point.total.magnitude
        return np.fmax(stated, self.value - self.allowance) if answer.success else stated

    def worth(self, amounts: np.ndarray) -> np.float64:
        """What the objective gains, by this answer's multipliers, when the limits give way by these amounts."""
        multipliers = np.concatenate([self.answer.bound_multipliers, *self.answer.constraint_multipliers])
        moved = amounts != 0  # a limit of zero on a loss has an infinite multiplier
        return np.abs(multipliers[moved]) @ amounts[moved]

    def is_beaten_by(self, witness: "Claim") -> bool:
        if not witness.is_witness:
            return False
        excuse = np.fmin(self.worth(witness.point.limits.excess), witness.allowance)
        return bool(self.bound > witness.value + excuse)


def conflicts(claims: Sequence[Claim], errors: Mapping[str, Exception]) -> Iterator[str]:
    yield from _with_errors(claims, errors)
    for claim in claims:
        if claim.answer.success:
            yield from _with_itself(claim)
    for claim, witness in itertools.permutations(claims, 2):
        if claim.is_beaten_by(witness) and not _differ_in_rank(claim, witness):
            quantity = "F^(1/p)" if isinstance(claim.answer, Result) else "the objective"
            yield (
                f"{claim.name} claims that {quantity} is at least {claim.bound:.12g}, "
                f"but {witness.name} reached {witness.value:.12g}."
            )


def doubts(claims: Sequence[Claim]) -> Iterator[str]:
    """What prevents agreement, though nothing false was claimed."""
    for claim in claims:
        if not claim.answer.success:
            yield f"{claim.name} is not proven. {claim.answer.message}"
        elif np.isinf(claim.value):
            yield f"{claim.name} cannot be compared, because its objective overflows. Use norm in the place of loss."
    for claim, witness in itertools.permutations(claims, 2):
        if claim.is_beaten_by(witness) and _differ_in_rank(claim, witness):
            yield (
                f"{claim.name} reached {claim.value:.12g} for a lowered rank, "
                f"and {witness.name} reached {witness.value:.12g} without lowering it so."
            )


def distances(claims: Sequence[Claim]) -> dict[str, float]:
    best = min((claim for claim in claims if claim.is_witness), key=lambda claim: float(claim.value), default=None)
    return {claim.name: np.nan if best is None else _distance(claim, best) for claim in claims}


def _distance(claim: Claim, best: Claim) -> float:
    total = claim.point.total
    # Below its own rounding a norm says nothing, so exact fits are at no distance from each other.
    if claim.value == best.value or total.exact >= total.magnitude:
        return 0.0
    return float((claim.value - best.value) / max(total.magnitude, best.point.total.magnitude))


def _differ_in_rank(claim: Claim, witness: Claim) -> bool:
    """Whether the witness may have used a direction that the claim leaves out."""
    return bool(claim.caveat) and claim.caveat != witness.caveat


def _with_itself(claim: Claim) -> Iterator[str]:
    shown, (measured, total, limits) = reported(claim.answer), claim.point
    allowed = (claim.tol + _RESOLUTION) * total.magnitude + _ROUNDINGS * total.exact
    if shown != measured and not abs(shown - measured) <= allowed:
        quantity = "norm" if isinstance(claim.answer, Result) else "objective"
        yield f"{claim.name} reports the {quantity} {shown:.12g}, but its x gives {measured:.12g}."
    if limits.plainly_broken.any() or claim.allowance < claim.worth(limits.excess) < np.inf:
        yield f"{claim.name} calls its x optimal, but that breaks a limit by {limits.excess.max():.1e}."


def _with_errors(claims: Sequence[Claim], errors: Mapping[str, Exception]) -> Iterator[str]:
    infeasible = [name for name, error in errors.items() if isinstance(error, InfeasibleError)]
    unbounded = [name for name, error in errors.items() if isinstance(error, UnboundedError)]
    # An objective can only be unbounded over limits that can be met.
    met = [claim.name for claim in claims if claim.is_witness] + unbounded
    bounded = [claim for claim in claims if claim.bound > -np.inf]
    if met:
        yield from (f"{name} found the constraints contradictory, but {met[0]} met them." for name in infeasible)
    if bounded:
        floor = f"{bounded[0].name} claims that it is at least {bounded[0].bound:.12g}"
        yield from (f"{name} found the objective unbounded, but {floor}." for name in unbounded)
