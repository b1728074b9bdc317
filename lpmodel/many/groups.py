"""Give groups of consecutive fits to the compiled route, sharing what they have in common."""

import numpy as np

from ..engine import plan
from ..engine.compiled.limits import NO_TERMS, NOTHING, SmallLimits
from ..kernels import small
from ..problem import inputs
from ..problem.batch import Batch, Index, Stack
from .answers import Answers

# The values that a group works on: enough to hide the calls into it, and few enough to stay in cache.
_GROUP_VALUES = 130_000
# From this many values in A, a fit of the same data as the one before starts from its answer.
_CHAINED_VALUES = 30_000
# Such a chain is one thread's work. A batch is cut into at least so many, of at most so many fits.
_LEAST_CHAINS = 6
_LONGEST_CHAIN = 17
_NO_SCALES = np.zeros((1, 0))


class Groups:
    """`length` fits make one task. It depends on the shapes alone, so the answers do not depend on the threads."""

    def __init__(self, batch: Batch, tol: float, answers: Answers) -> None:
        self._batch = batch
        self._tol = tol
        self._answers = answers
        self._limits = SmallLimits.of(batch.limits)
        self._has_gaps = batch.weights is not None
        m, n = batch.A.array.shape[-2:]
        self._is_chained = m * n >= _CHAINED_VALUES
        # Weights enter the row scales to the power 1/p.
        parts = (batch.A, batch.weights, batch.sigma, batch.weights and batch.p)
        self._of_design = [stack for stack in parts if stack and stack.varies]
        self._shared = None
        if not self._of_design:
            first = np.unravel_index([0], batch.shape)
            self._shared = small.Design.load(self._matrices(first)[0], self._scales(first)[0], self._has_gaps)
        self.length = max(self._group_length(m, n), 1)

    @staticmethod
    def take(batch: Batch) -> bool:
        m, n = batch.A.array.shape[-2:]
        return batch.size > 0 and plan.fits_compiled_route(m, n, batch.limits.constraints)

    def _group_length(self, m: int, n: int) -> int:
        batch = self._batch
        if self._is_chained:
            return min(batch.size // _LEAST_CHAINS, _LONGEST_CHAIN)
        copied = m  # values for each fit, starting with its b
        if batch.A.varies:
            copied += n * m
        if self._of_design:
            copied += 2 * m  # the weights and the row scales
        if self._limits:  # the check of an answer that breaks a constraint by rounding
            copied += 3 * n * (n + self._limits.linear.count)
        return min(_GROUP_VALUES // copied, -(-batch.size // 2))

    def solve(self, start: int) -> np.ndarray:
        """Enter the answers of one task, and return the numbers of the fits that are not proven."""
        numbers = np.arange(start, min(start + self.length, self._batch.size))
        with np.errstate(all="ignore"):
            is_proven = self._solve_chain(numbers) if self._is_chained else self._solve_group(numbers, NOTHING)
        return numbers[~is_proven]

    def _solve_chain(self, numbers: np.ndarray) -> np.ndarray:
        batch = self._batch
        is_proven = np.zeros(len(numbers), dtype=bool)
        has_new_data = _changes([batch.A, batch.b], np.unravel_index(numbers, batch.shape))
        for i, number in enumerate(numbers):
            neighbour = self._answers.x[number - 1] if not has_new_data[i] and is_proven[i - 1] else NOTHING
            is_proven[i] = self._solve_group(numbers[i : i + 1], neighbour)[0]
        return is_proven

    def _solve_group(self, numbers: np.ndarray, neighbour: np.ndarray) -> np.ndarray:
        """Returns which fits are proven."""
        batch = self._batch
        index = np.unravel_index(numbers, batch.shape)
        is_new_design = _changes(self._of_design, index)
        which = np.cumsum(is_new_design, dtype=np.intp) - 1
        fits = which, batch.b.take(index), batch.p.take(index), batch.quantile.take(index), neighbour
        part = slice(numbers[0], numbers[-1] + 1)
        x = self._answers.x[part]
        gap = self._answers.gap[part]
        breaks_limit = np.empty(len(x), bool)
        natural_steps = np.empty(x.shape)
        out = x, self._answers.norm[part], gap, breaks_limit, natural_steps
        terms = self._limits.for_kernels if self._limits else NO_TERMS
        if self._shared is not None:
            self._shared.fit_many(fits, terms, self._tol, out)
        else:
            first_fits = tuple(axis[is_new_design] for axis in index)
            A = self._matrices(first_fits)
            small.fit_many(A, self._scales(first_fits), self._has_gaps, fits, terms, self._tol, out)
        is_proven = ~np.isnan(gap)
        if self._limits and breaks_limit.any():
            is_proven[breaks_limit] = self._limits.are_met_up_to_rounding(x[breaks_limit], natural_steps[breaks_limit])
        return is_proven

    def _scales(self, index: Index) -> np.ndarray:
        """Weights and sigma that are not allowed give NaN, so that the general route will name the fault."""
        batch = self._batch
        scales = np.ones((1, 1)) if batch.sigma else _NO_SCALES
        if batch.weights:
            weights = batch.weights.take(index)
            p = batch.p.take(index)[:, None]
            roots = weights if (p == 1).all() else weights ** (1 / p)
            scales = np.where((weights >= 0) & (weights < np.inf), roots * (weights > 0), np.nan)
        if batch.sigma:
            ratios = scales / batch.sigma.take(index)
            scales = np.where(scales == 0, 0.0, np.where(ratios > 0, ratios, np.nan))
        shape = len(index[0]), batch.A.array.shape[-2]
        return np.broadcast_to(scales, shape) if scales.size else scales

    def _matrices(self, index: Index) -> np.ndarray:
        A = self._batch.A
        return np.asarray(A.array.toarray(), np.float64)[None] if inputs.is_sparse(A.array) else A.take(index)


def _changes(stacks: list[Stack], index: Index) -> np.ndarray:
    """Which fits differ from the one before in any of these arguments. The first does."""
    changed = np.arange(len(index[0])) == 0
    for keys in (stack.keys(index) for stack in stacks if stack.varies):
        changed[1:] |= keys[1:] != keys[:-1]
    return changed
