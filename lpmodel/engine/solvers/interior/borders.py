"""The few unknowns that border the Newton system: each norm's size t, and each term constraint's multiplier ω.

Both are measured by their relative change. Each costs one more solve with the system's factor. Their own equations,
which are the norms' mass equations and the term constraints, then form a small dense Schur complement.

A coefficient that only a term constraint's cost sees, such as the t of norm ≤ t, would leave the Newton matrix
singular. So each such cost is given some curvature there, and one more unknown, its own change, takes that back out.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....problem.losses.newton_block import Target
from ...linalg.equations import NewtonSolution
from ...linalg.matrices import as_dense
from ..normalised import Normalised
from .limits import TermConstraints
from .term import TermState


class Bordered(NamedTuple):
    dz: np.ndarray
    multipliers: np.ndarray  # as in `NewtonSolution`
    dkappa: np.ndarray  # for each term
    dt: np.ndarray  # for each term
    d_omega: np.ndarray  # for each term constraint


class _Elimination(NamedTuple):
    dz: np.ndarray  # per unit of each unknown
    multipliers: np.ndarray  # likewise
    rows: np.ndarray  # the small equations' coefficients on dz
    schur_complement: np.ndarray


class Borders:
    """For one point. The unknowns are the sizes, the ω, and the changes of the costs that have curvature.

    dkappa = kappas @ unknowns, and before the slacks' targets the small equations read

        on_masses @ (changes of the masses) + on_unknowns @ unknowns + on_z @ dz = rhs
    """

    def __init__(
        self, problem: Normalised, terms: list[TermState], constraints: TermConstraints, z: np.ndarray, curvature: float
    ) -> None:
        self._problem = problem
        self._terms = terms
        self._constraints = constraints
        self._norms = [number for number, term in enumerate(terms) if term.has_size]
        costs = problem.basis.costs.matrix
        sizes = len(self._norms)
        omega = constraints.lam
        self._omegas = slice(sizes, sizes + len(omega))  # among the unknowns
        self._count = self._omegas.stop + costs.shape[0]
        if not self._count:
            return
        self._kappas = np.zeros((len(terms), self._count))
        self._on_masses = np.zeros((self._count, len(terms)))
        self._on_z = np.vstack(
            [np.zeros((sizes, problem.k)), omega[:, None] * constraints.costs, -curvature * as_dense(costs)]
        )
        diagonal = np.concatenate([np.zeros(sizes), -omega * constraints.slack, np.full(costs.shape[0], curvature)])
        self._on_unknowns = np.diag(diagonal)
        self._rhs = np.zeros(self._count)
        self._rhs[self._omegas] = omega * (constraints.limits - constraints.costs @ z)
        for number, term in enumerate(terms):
            self._add(number, term, None if term.loss.in_objective else sizes + term.loss.constraint)

    def complete(self, unbordered: NewtonSolution, target: Target) -> Bordered:
        """The direction, from the one in which no size and no ω changes."""
        dt = np.zeros(len(self._terms))
        if not self._count:
            return Bordered(unbordered.z, unbordered.multipliers, dt, dt, np.zeros(0))
        elimination = self._elimination
        constants = np.array([term.right_side.constant @ (1.0, term.weight * target.mu) for term in self._terms])
        rhs = self._rhs - self._on_masses @ constants - elimination.rows @ unbordered.z
        rhs[self._omegas] -= self._constraints.slack * self._constraints.aim(target)
        try:
            unknowns = np.linalg.solve(elimination.schur_complement, rhs)
        except np.linalg.LinAlgError:
            unknowns = np.nan * rhs
        dt[self._norms] = unknowns[: len(self._norms)]
        dz = unbordered.z + unknowns @ elimination.dz
        multipliers = unbordered.multipliers + unknowns @ elimination.multipliers
        return Bordered(dz, multipliers, self._kappas @ unknowns, dt, unknowns[self._omegas])

    def _add(self, number: int, term: TermState, omega: int | None) -> None:
        """Enter one term's coefficients. `omega` is the place of its constraint's ω among the unknowns."""
        mass = np.float64(term.sums.mass)  # it can underflow to zero, and a Python float would then raise
        if omega is not None:
            self._kappas[number, omega] = term.alpha
        if term.has_size:  # mass = slope·t, linearised in logarithms
            own = self._norms.index(number)
            value = term.shared.slope * term.t
            self._kappas[number, own] = term.alpha - 1
            self._on_masses[own, number] = 1 / mass
            self._on_unknowns[own, own] = -1.0
            self._rhs[own] = np.log(value / mass)
            if omega is not None:
                self._on_unknowns[own, omega] = -1.0
                self._on_unknowns[omega, own] = value
                self._rhs[omega] -= value
        elif omega is not None:  # ω times the value is the mass over the degree
            self._on_masses[omega, number] = 1 / term.loss.degree
            self._on_unknowns[omega, omega] -= mass / term.loss.degree
            self._rhs[omega] -= mass / term.loss.degree

    def _in_basis(self, products: list[np.ndarray | None]) -> np.ndarray:
        """One row for each term, where None stands for zeros."""
        rows = np.zeros((len(products), self._problem.k))
        for row, term, product in zip(rows, self._terms, products, strict=True):
            if product is not None:
                row[:] = term.design.to_basis(product)
        return rows

    @cached_property
    def _elimination(self) -> _Elimination:
        sums = [term.sums for term in self._terms]
        columns = self._kappas.T @ self._in_basis([each.kappa_column for each in sums]) - self._on_z
        solved = [self._problem.basis.system.solve(column) for column in columns]
        dz = np.array([each.z for each in solved])
        rows = self._on_z - self._on_masses @ self._in_basis([each.mass_row for each in sums])
        corners = np.array([each.corner for each in sums])
        schur_complement = self._on_unknowns + (self._on_masses * corners) @ self._kappas + rows @ dz.T
        return _Elimination(dz, np.array([each.multipliers for each in solved]), rows, schur_complement)
