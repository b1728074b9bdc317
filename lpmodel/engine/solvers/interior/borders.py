"""The few unknowns that border the Newton system: the size t of each norm, and the price of each budget.

Both are measured by their relative change. Each costs one more solve with the system's factor, and together they solve
a small dense system of the norms' mass equations and the budgets' own.

A coefficient that only a budget's cost sees, such as the t of norm ≤ t, would leave the Newton matrix singular. So each
such cost is given some curvature there, and one more unknown, its own change, takes that back out.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....problem.problem import OBJECTIVE
from ...linalg.equations import Solved
from ...linalg.matrices import as_dense
from ..normalised import Normalised
from .limits import Slacks
from .term import TermState


class Bordered(NamedTuple):
    dz: np.ndarray
    forces: np.ndarray
    dkappa: np.ndarray  # for each term
    dt: np.ndarray  # for each term
    d_price: np.ndarray  # for each budget


class Budgets(Slacks):
    """spent + slack = limit, with the price as the slack's multiplier."""

    def __init__(self, problem: Normalised, price: float) -> None:
        self.limits = np.array([budget.limit for budget in problem.budgets])
        self.costs = np.array([np.zeros(problem.k) if b.cost is None else b.cost for b in problem.budgets]).reshape(
            len(self.limits), problem.k
        )
        rows = np.zeros(len(self.limits))
        for term in problem.terms:
            if term.measure.budget != OBJECTIVE:
                rows[term.measure.budget] += term.design.rows.m
        super().__init__(rows / 2, np.full(len(rows), price), rows)
        self.without_costs = [budget._replace(cost=None) for budget in problem.budgets]

    def measure(self, z: np.ndarray, of_terms: np.ndarray) -> tuple[float, float]:
        """The worst relative excess, and what the costs add up to at their prices."""
        spent = of_terms + self.costs @ z
        return ((spent - self.limits) / np.maximum(self.weight, spent)).max(), self.reported @ (self.costs @ z)


class Borders:
    """For one point. The unknowns are the sizes, the prices, and the changes of the costs that have curvature."""

    def __init__(
        self, problem: Normalised, terms: list[TermState], budgets: Budgets, z: np.ndarray, curvature: float
    ) -> None:
        self._problem, self._terms, self._budgets = problem, terms, budgets
        self._sized = [number for number, term in enumerate(terms) if term.has_size]
        costs, sizes = problem.frame.costs.matrix, len(self._sized)
        self._prices = prices = slice(sizes, sizes + len(budgets.lam))
        self._count = count = prices.stop + costs.shape[0]
        if not count:
            return
        # dkappa = kappas @ unknowns, and the equations read
        # of_masses @ (changes of the masses) + direct @ unknowns + of_z @ dz = fixed, before the slacks' targets.
        self._kappas, self._of_masses = np.zeros((len(terms), count)), np.zeros((count, len(terms)))
        self._of_z = np.vstack(
            [np.zeros((sizes, problem.k)), budgets.lam[:, None] * budgets.costs, -curvature * as_dense(costs)]
        )
        self._direct = np.diag(
            np.concatenate([np.zeros(sizes), -budgets.lam * budgets.slack, np.full(costs.shape[0], curvature)])
        )
        self._fixed = np.zeros(count)
        self._fixed[prices] = budgets.lam * (budgets.limits - budgets.costs @ z)
        for number, term in enumerate(terms):
            self._add(number, term, None if term.budget == OBJECTIVE else sizes + term.budget)

    def _add(self, number: int, term: TermState, price: int | None) -> None:
        mass = term.sums.mass
        if price is not None:
            self._kappas[number, price] = term.alpha
        if term.has_size:
            own, value = self._sized.index(number), term.law.price * term.t
            self._kappas[number, own] = term.alpha - 1
            self._of_masses[own, number], self._direct[own, own], self._fixed[own] = (
                1 / mass,
                -1.0,
                np.log(value / mass),
            )
            if price is not None:
                self._direct[own, price], self._direct[price, own] = -1.0, value
                self._fixed[price] -= value
        elif price is not None:  # the price times the value is the mass over the degree
            degree = term.term.measure.degree
            self._of_masses[price, number] = 1 / degree
            self._direct[price, price] -= mass / degree
            self._fixed[price] -= mass / degree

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

    def complete(self, plain: Solved, mu: float, second: float) -> Bordered:
        """The direction, from the one in which no size and no price changes."""
        terms, sizes = len(self._terms), len(self._sized)
        if not self._count:
            return Bordered(plain.z, plain.forces, np.zeros(terms), np.zeros(terms), np.zeros(0))
        dz, forces, rows, matrix = self._eliminated
        constants = np.array([term.right_side.constant @ (1.0, term.weight * mu) for term in self._terms])
        rhs = self._fixed - self._of_masses @ constants - rows @ plain.z
        rhs[self._prices] -= self._budgets.slack * self._budgets.aim(mu, second)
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
            unknowns[self._prices],
        )
