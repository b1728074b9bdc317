"""The few unknowns that border the Newton system: each norm's size t, and each term constraint's multiplier ω.

Both are measured by their relative change. Each costs one more solve with the system's factor, and together they solve
a small dense system of the norms' mass equations and the term constraints' own.

A coefficient that only a term constraint's cost sees, such as the t of norm ≤ t, would leave the Newton matrix
singular. So each such cost is given some curvature there, and one more unknown, its own change, takes that back out.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...linalg.equations import NewtonSolution
from ...linalg.matrices import as_dense
from ..normalised import Normalised
from .limits import Slacks
from .term import TermState


class Bordered(NamedTuple):
    dz: np.ndarray
    forces: np.ndarray
    dkappa: np.ndarray  # for each term
    dt: np.ndarray  # for each term
    d_term_multiplier: np.ndarray  # for each term constraint


class TermConstraints(Slacks):
    """spent + slack = limit, where ω is the slack's multiplier."""

    def __init__(self, problem: Normalised, term_multiplier: float) -> None:
        self.limits = np.array([constraint.limit for constraint in problem.term_constraints])
        costs = [np.zeros(problem.k) if each.cost is None else each.cost for each in problem.term_constraints]
        self.costs = np.array(costs).reshape(len(self.limits), problem.k)
        rows = np.zeros(len(self.limits))
        for term in problem.terms:
            if not term.measure.in_objective:
                rows[term.measure.term_constraint] += term.design.rows.m
        super().__init__(rows / 2, np.full(len(rows), term_multiplier), rows)
        self.without_costs = [constraint._replace(cost=None) for constraint in problem.term_constraints]

    def measure(self, z: np.ndarray, of_terms: np.ndarray) -> tuple[float, float]:
        """The worst relative excess, and what the costs add up to, each times its ω."""
        spent = of_terms + self.costs @ z
        return ((spent - self.limits) / np.maximum(self.weight, spent)).max(), self.reported @ (self.costs @ z)


class Borders:
    """For one point. The unknowns are the sizes, the ω, and the changes of the costs that have curvature."""

    def __init__(
        self,
        problem: Normalised,
        terms: list[TermState],
        term_constraints: TermConstraints,
        z: np.ndarray,
        curvature: float,
    ) -> None:
        self._problem, self._terms, self._term_constraints = problem, terms, term_constraints
        self._sized = [number for number, term in enumerate(terms) if term.has_size]
        costs, sizes = problem.frame.costs.matrix, len(self._sized)
        self._term_multipliers = term_multipliers = slice(sizes, sizes + len(term_constraints.lam))
        self._count = count = term_multipliers.stop + costs.shape[0]
        if not count:
            return
        # dkappa = kappas @ unknowns, and the equations read
        # of_masses @ (changes of the masses) + direct @ unknowns + of_z @ dz = fixed, before the slacks' targets.
        self._kappas, self._of_masses = np.zeros((len(terms), count)), np.zeros((count, len(terms)))
        self._of_z = np.vstack(
            [
                np.zeros((sizes, problem.k)),
                term_constraints.lam[:, None] * term_constraints.costs,
                -curvature * as_dense(costs),
            ]
        )
        self._direct = np.diag(
            np.concatenate(
                [np.zeros(sizes), -term_constraints.lam * term_constraints.slack, np.full(costs.shape[0], curvature)]
            )
        )
        self._fixed = np.zeros(count)
        self._fixed[term_multipliers] = term_constraints.lam * (term_constraints.limits - term_constraints.costs @ z)
        for number, term in enumerate(terms):
            self._add(number, term, None if term.in_objective else sizes + term.term_constraint)

    def _add(self, number: int, term: TermState, term_multiplier: int | None) -> None:
        mass = np.float64(term.sums.mass)  # it can underflow to zero, and a Python float would then raise
        if term_multiplier is not None:
            self._kappas[number, term_multiplier] = term.alpha
        if term.has_size:
            own, value = self._sized.index(number), term.law.term_multiplier * term.t
            self._kappas[number, own] = term.alpha - 1
            self._of_masses[own, number] = 1 / mass
            self._direct[own, own] = -1.0
            self._fixed[own] = np.log(value / mass)
            if term_multiplier is not None:
                self._direct[own, term_multiplier], self._direct[term_multiplier, own] = -1.0, value
                self._fixed[term_multiplier] -= value
        elif term_multiplier is not None:  # ω times the value is the mass over the degree
            degree = term.term.measure.degree
            self._of_masses[term_multiplier, number] = 1 / degree
            self._direct[term_multiplier, term_multiplier] -= mass / degree
            self._fixed[term_multiplier] -= mass / degree

    def _stacked(self, as_rows: bool) -> np.ndarray:
        parts = [term.sums.row if as_rows and term.sums.row is not None else term.sums.column for term in self._terms]
        vectors = [
            np.zeros(self._problem.k) if part is None else term.design.lower(part)
            for term, part in zip(self._terms, parts, strict=True)
        ]
        return np.array(vectors).reshape(len(parts), self._problem.k)

    @cached_property
    def _eliminated(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """dz and the forces per unknown, the equations' rows in dz, and the small matrix."""
        solved = [self._problem.frame.solve(column) for column in self._kappas.T @ self._stacked(False) - self._of_z]
        dz, forces = np.array([one.z for one in solved]), np.array([one.forces for one in solved])
        rows, corners = (
            self._of_z - self._of_masses @ self._stacked(True),
            np.array([term.sums.corner for term in self._terms]),
        )
        return dz, forces, rows, self._direct + (self._of_masses * corners) @ self._kappas + rows @ dz.T

    def complete(self, plain: NewtonSolution, mu: float, second: float) -> Bordered:
        """The direction, from the one in which no size and no ω changes."""
        terms, sizes = len(self._terms), len(self._sized)
        if not self._count:
            return Bordered(plain.z, plain.forces, np.zeros(terms), np.zeros(terms), np.zeros(0))
        dz, forces, rows, matrix = self._eliminated
        constants = np.array([term.right_side.constant @ (1.0, term.weight * mu) for term in self._terms])
        rhs = self._fixed - self._of_masses @ constants - rows @ plain.z
        rhs[self._term_multipliers] -= self._term_constraints.slack * self._term_constraints.aim(mu, second)
        try:
            unknowns = np.linalg.solve(matrix, rhs)
        except np.linalg.LinAlgError:
            unknowns = np.nan * rhs
        dt = np.zeros(terms)
        dt[self._sized] = unknowns[:sizes]
        return Bordered(
            plain.z + unknowns @ dz,
            plain.forces + unknowns @ forces,
            self._kappas @ unknowns,
            dt,
            unknowns[self._term_multipliers],
        )
