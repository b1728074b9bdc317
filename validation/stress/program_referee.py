"""Hold an answer to a linear or quadratic program against that program's exact optimum."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

import lpmodel

from .complementarity import INFEASIBLE, UNBOUNDED, fractions, optimum
from .limits import Limits
from .programs import Program
from .referee import MOST_BROKEN, MOST_EXCUSED, OWN_ERROR, PROOF_OUT_OF_REACH, ROUNDINGS, TOL
from .terms import EPS

# No proof is required of an optimum beyond this, which only a limit such as the largest float can make.
_OUT_OF_RANGE = 1e290


class ProgramReferee:
    def __init__(self, program: Program) -> None:
        self.program = program
        n = len(program.cost)
        C = np.vstack([np.eye(n), -np.eye(n), program.C, -program.C])
        low = np.concatenate([program.bounds[0], -program.bounds[1], program.sides[0], -program.sides[1]])
        self.limits = Limits(C[low > -np.inf], low[low > -np.inf])
        value, self._x = optimum(program.A, program.b, program.cost, self.limits.C, self.limits.low)
        self.optimum: Fraction | float = program.copies * value

    def excuses_no_proof(self) -> bool:
        """Whether float64 cannot hold the optimum: it is out of range, or rounding x would spoil it."""
        if self._x is None:
            return False
        program, x = self.program, np.abs(self._x)
        size = abs(Fraction(self.optimum)) / program.copies
        errors = Fraction(EPS) * (np.abs(fractions(program.A)) @ x)
        rounding = errors @ errors + Fraction(EPS) * (np.abs(fractions(program.cost)) @ x)
        return bool(max(size, *x) > _OUT_OF_RANGE or rounding > Fraction(PROOF_OUT_OF_REACH) * size > 0)

    def objections_to_error(self, error: lpmodel.LpModelError) -> Iterator[str]:
        claimed = INFEASIBLE if isinstance(error, lpmodel.InfeasibleError) else UNBOUNDED
        if self.optimum != claimed:
            yield f"{error!r}, but the optimum is {_shown(self.optimum)}"

    def objections(self, solution: lpmodel.Solution, warned: bool) -> Iterator[str]:
        """Every reason why the solution is false. A PrecisionWarning excuses only a value below the optimum."""
        if not np.isfinite(solution.x).all():
            yield from ["called optimal, but x is not finite"] * solution.success
            return
        program, least = self.program, self.optimum
        x = solution.x.reshape(program.copies, -1)
        residuals = fractions(program.b) - fractions(x) @ fractions(program.A).T
        squares, cost = Fraction((residuals**2).sum()), Fraction((fractions(x) @ fractions(program.cost)).sum())
        value, size = squares + cost, squares + abs(cost)
        # The value that the squares may have in an exact fit, whose residuals are only rounding.
        terms = np.abs(fractions(x)) @ np.abs(fractions(program.A)).T + np.abs(fractions(program.b))
        roundings = ROUNDINGS + solution.x.size**0.5
        exact = Fraction(len(program.b) * program.copies * (Fraction(roundings * EPS) * terms.max(initial=0)) ** 2)
        exact = exact if squares <= exact else Fraction(0)

        if size < _OUT_OF_RANGE and not abs(solution.objective - float(value)) <= Fraction(TOL) * size + exact:
            yield f"the objective is given as {solution.objective:.12g}, but is {_shown(value)}"
        if solution.lower_bound > -np.inf and least < solution.lower_bound - OWN_ERROR * abs(solution.lower_bound):
            yield f"lower_bound promises {solution.lower_bound:.15g}, but the optimum is {_shown(least)}"
        if not solution.success:
            return
        allowed = Fraction(TOL + MOST_EXCUSED * ("rounding" in solution.message)) * size + exact
        if least < value - allowed:
            yield f"called optimal at {_shown(value)}, but the optimum is {_shown(least)}"
        if not warned and least != INFEASIBLE and least > value + 2 * Fraction(MOST_EXCUSED) * size + exact:
            yield f"a broken limit gains {_shown(least - value)} on the optimum, {_shown(least)}, with no warning"
        yield from self._broken_limits(x)

    def _broken_limits(self, x: np.ndarray) -> Iterator[str]:
        """A limit of zero on coefficients that are zero has no terms of its own, and is held to the largest of x."""
        C, low = fractions(self.limits.C), fractions(self.limits.low)
        shortfalls = low - fractions(x) @ C.T
        sizes = np.where(low[:, None] == 0, np.abs(x).max(initial=1.0), 0.0) * np.abs(self.limits.C)
        terms = np.abs(fractions(x)) @ np.abs(C).T + np.abs(low) + fractions(np.minimum(sizes.sum(axis=1), 1e300))
        if (broken := shortfalls > Fraction(1.01 * MOST_BROKEN) * terms).any():
            yield f"called optimal with a limit broken by {_shown(shortfalls[broken].max())}"


def _shown(value: Fraction | float) -> str:
    return f"{float(value):.12g}" if -_OUT_OF_RANGE < value < _OUT_OF_RANGE else "-inf" if value < 0 else "inf"
