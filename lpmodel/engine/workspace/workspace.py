"""All that is computed from a problem's data before any solver runs, and is worth keeping for the next solve."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...memory import require_memory
from ...problem import inputs
from ...problem.problem import Problem, Term
from .basis import Weights, WorkingBasis
from .building import build_basis
from .layout import Layout, choose_layout, is_full
from .limits import LinearLimits
from .terms import TermRows

if TYPE_CHECKING:
    from ..linalg.equations.pattern import Pattern

_FEWER_COLUMNS = "Pass A as a SciPy sparse matrix if it is mostly zeros, or use fewer columns."
FEWER_ROWS = "Drop the columns that are all zero, use fewer rows, or pass the rows as Dask arrays on a cluster."


class Workspace:
    """For one problem. `updated` gives the workspace of a changed problem, and keeps what the change left valid.

    Attributes
    ----------
    terms, losses
        For each term, its rows; and its loss, with any per-row parameters on the rows' executor.
    limits
        The bounds and linear constraints.
    layout, pattern
        How the linear systems are factored, and the sparsity pattern with its ordering, if that was studied.
    m
        The rows of all terms together.
    """

    def __init__(self, problem: Problem, earlier: "Workspace | None" = None, bounded: np.ndarray | None = None) -> None:
        self.problem = problem
        self.n = problem.n
        self.m = sum(term.A.shape[0] for term in problem.terms)
        self._require_room_for_vectors()
        self.limits = LinearLimits(problem.lower, problem.upper, problem.constraints, bounded)
        self.layout: Layout
        self.pattern: Pattern | None
        self._basis: WorkingBasis | None
        if earlier is not None and self._can_reuse_basis_of(earlier):
            self.layout = earlier.layout
            self.pattern = earlier.pattern
            self._basis = earlier._basis
        else:
            self.layout, self.pattern = choose_layout(problem, self.limits)
            self._basis = None
        self.is_sparse: bool = self.layout is not Layout.DENSE
        self._require_room_for_matrices()
        known = {id(data.term.b): data for data in earlier.terms} if earlier else {}
        self.terms: list[TermRows] = [self._rows_for(term, known.get(id(term.b))) for term in problem.terms]
        self.losses = [
            replace(term.loss, row_data=data.loss_data) if data.loss_data else term.loss
            for term, data in zip(problem.terms, self.terms, strict=True)
        ]

    def updated(self, problem: Problem, bounded: np.ndarray | None = None) -> "Workspace":
        """Terms with the same arrays are not read again. If no matrix has changed, the pattern and basis stay too.

        `bounded` is as for `LinearLimits`.
        """
        return Workspace(problem, self, bounded)

    def basis(self, weights: Weights, with_weak: bool = False, slack: float = 1.0) -> WorkingBasis:
        """The last basis is used again if none of its weights differs from these by more than the factor `slack`."""
        last = self._basis
        if last is not None and last.with_weak == with_weak and last.weights.are_within(slack, weights):
            return last
        del last
        self._basis = None  # frees its copy of the rows first
        self._basis = build_basis(self, weights, with_weak)
        return self._basis

    def term_weights(self, terms: np.ndarray | None = None) -> Weights:
        """The weights of a stack that holds only the terms, by default all alike."""
        terms = np.ones(len(self.terms)) if terms is None else terms
        return Weights(terms, np.zeros(self.limits.count), np.zeros(len(self.problem.cost_rows)))

    def limit_names(self, chosen: np.ndarray) -> list[str]:
        return self.limits.names(chosen, self.problem.places)

    @property
    def most_rank(self) -> int:
        """What the shape of the first term allows."""
        return min(self.n, self.terms[0].m) if self.terms else 0

    def _rows_for(self, term: Term, known: TermRows | None) -> TermRows:
        if known is not None and known.holds(term):
            return known
        return TermRows(term, with_gram=not self.is_sparse and self.m + self.limits.count >= self.n)

    def _can_reuse_basis_of(self, other: "Workspace") -> bool:
        """Whether the two problems differ at most in their losses and in the values of their finite limits."""
        ours = self.problem
        theirs = other.problem
        if len(ours.terms) != len(theirs.terms) or not all(map(TermRows.holds, other.terms, ours.terms)):
            return False
        if [id(each.matrix) for each in ours.constraints] != [id(each.matrix) for each in theirs.constraints]:
            return False
        return all(map(np.array_equal, self._structure(), other._structure()))

    def _structure(self) -> tuple[np.ndarray, ...]:
        problem = self.problem
        limits = self.limits
        has_cost = np.array([constraint.cost is not None for constraint in problem.term_constraints])
        sides = np.array([np.isfinite(limits.lower), np.isfinite(limits.upper), limits.is_equality])
        return np.array(problem.is_plain), problem.cost_rows, has_cost, limits.bounded, sides

    def _require_room_for_vectors(self) -> None:
        """The least that any route holds beside the design. The factors here and below are measured, in doubles."""
        rows = sum(term.A.shape[0] for term in self.problem.terms if not inputs.is_dask(term.b))
        require_memory(4 * rows + 24 * self.n, f"A problem with {rows:,} rows and {self.n:,} columns", FEWER_ROWS)

    def _require_room_for_matrices(self) -> None:
        n = self.n
        terms = self.problem.terms
        if self.layout is Layout.WIDE:
            m = sum(term.A.shape[0] for term in terms if is_full(term.A))
            purpose = f"A dense {m:,} × {n:,} design with other terms or limits"
            require_memory(6 * m * n + 20 * m * m, purpose, _FEWER_COLUMNS)
        elif self.layout is Layout.DENSE:
            count = self.limits.count
            sparse_rows = sum(term.A.shape[0] for term in terms[1:] if inputs.is_sparse(term.A))
            rank = min(self.m + count, n)
            grams = 4 * n * n * len(terms) if rank == n else 0
            purpose = f"A dense design with {n:,} columns" + (f" and {count:,} limits" if count else "")
            require_memory(
                8 * rank * n + grams + 12 * (count + min(sparse_rows, 4 * n)) * rank, purpose, _FEWER_COLUMNS
            )
