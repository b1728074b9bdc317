"""Give groups of consecutive fits to the compiled route, sharing what they have in common."""

import numpy as np

from ..engine import compiled, plan
from ..problem import inputs
from ..problem.batch import Batch, Index, Stack
from .answers import Answers

# The values that a group works on: enough to hide the calls into it, and few enough to stay in cache.
_GROUP_VALUES = 130_000
# From this many values in A, a fit of the same data as the one before starts from its answer.
_CHAINED_VALUES = 30_000
# Such a chain is one thread's work. A batch is cut into at least so many, of at most so many fits.
_LEAST_CHAINS, _LONGEST_CHAIN = 6, 17


class Groups:
    """`length` fits make one task. It depends on the shapes alone, so the answers do not depend on the threads."""

    def __init__(self, batch: Batch, tol: float, answers: Answers) -> None:
        self._batch, self._tol, self._answers, self._sides = batch, tol, answers, compiled.Sides.of(batch.limits)
        m, n = batch.A.array.shape[-2:]
        # Weights enter the row scales to the power 1/p.
        parts = (batch.A, batch.weights, batch.sigma, batch.weights and batch.p)
        self._of_design = [stack for stack in parts if stack and stack.varies]
        self._loaded: compiled.Designs | None = None
        self._chained, first = m * n >= _CHAINED_VALUES, np.unravel_index([0], batch.shape)
        self._shared = None if self._of_design else self._designs(first)
        if self._chained and self._of_design and not batch.A.varies and np.isfinite(A := self._dense(first)).all():
            self._loaded = compiled.Designs(A, None)
        self.length = min(batch.size // _LEAST_CHAINS, _LONGEST_CHAIN) if self._chained else self._group_length(m, n)
        self.length = max(self.length, 1)

    @staticmethod
    def take(batch: Batch) -> bool:
        m, n = batch.A.array.shape[-2:]
        return batch.size > 0 and plan.fits_compiled_route(m, n, batch.limits.constraints)

    def _group_length(self, m: int, n: int) -> int:
        of_sides = 3 * (n + 4) * (n + len(self._sides.limit)) if self._sides else 0
        return min(_GROUP_VALUES // (3 * m + (0 if self._shared else n * m) + of_sides), -(-self._batch.size // 2))

    def solve(self, start: int) -> np.ndarray:
        """Enter the answers of one task, and return the numbers of the fits that are not proven."""
        rows = np.arange(start, min(start + self.length, self._batch.size))
        with np.errstate(all="ignore"):
            return rows[~(self._solve_chain(rows) if self._chained else self._solve_group(rows, None))]

    def _solve_chain(self, rows: np.ndarray) -> np.ndarray:
        batch, proven = self._batch, np.zeros(len(rows), dtype=bool)
        new_data = _changes([batch.A, batch.b], np.unravel_index(rows, batch.shape))
        for i, row in enumerate(rows):
            start = self._answers.x[row - 1] if not new_data[i] and proven[i - 1] else None
            proven[i] = self._solve_group(rows[i : i + 1], start)[0]
        return proven

    def _solve_group(self, rows: np.ndarray, start: np.ndarray | None) -> np.ndarray:
        batch, answers, index = self._batch, self._answers, np.unravel_index(rows, self._batch.shape)
        new_design = _changes(self._of_design, index)
        designs, which = self._shared or self._designs(tuple(i[new_design] for i in index)), np.cumsum(new_design) - 1
        b, quantile = batch.b.take(index), batch.quantile.take(index)
        if batch.weights:
            b = np.where(designs.scale[which, : designs.m] == 0, 0.0, b)
        # A one-sided loss is left to the general route.
        p = np.where((quantile > 0) & (quantile < 1), batch.p.take(index), np.nan)
        solved, part = (
            compiled.solve(designs, which, b, p, quantile, self._sides, self._tol, start, start is not None),
            slice(rows[0], rows[-1] + 1),
        )
        answers.x[part], answers.norm[part], answers.gap[part] = solved.x[:, : designs.n], solved.norm, solved.gap
        return solved.proven

    def _designs(self, index: Index) -> compiled.Designs:
        """Weights and sigma that are not allowed give NaN, so that the general route will name the fault."""
        batch, scale = self._batch, np.ones((len(index[0]), 1))
        if batch.weights:
            weights, p = batch.weights.take(index), batch.p.take(index)[:, None]
            roots = weights if (p == 1).all() else weights ** (1 / p)
            scale = np.where((weights >= 0) & (weights < np.inf), roots * (weights > 0), np.nan)
        if batch.sigma:
            sigma = batch.sigma.take(index)
            scale = np.where(scale == 0, 0.0, np.where((ratio := scale / sigma) > 0, ratio, np.nan))
        A, weighted = self._loaded or self._dense(index), batch.weights or batch.sigma
        return compiled.Designs(A, scale if weighted else None, len(index[0]), gaps=batch.weights is not None)

    def _dense(self, index: Index) -> np.ndarray:
        A = self._batch.A
        return A.array.toarray()[None] if inputs.is_sparse(A.array) else A.take(index)


def _changes(stacks: list[Stack], index: Index) -> np.ndarray:
    """Which fits differ from the one before in any of these arguments. The first does."""
    changed = np.arange(len(index[0])) == 0
    for keys in (stack.keys(index) for stack in stacks if stack.varies):
        changed[1:] |= keys[1:] != keys[:-1]
    return changed
