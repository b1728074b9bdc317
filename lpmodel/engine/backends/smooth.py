"""The normalised problem as a smooth Pyomo model, and the way back to a Candidate."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr.numvalue import NumericValue

from ...formulation.pyomo.blocks import linear_rows, lp_term
from ...formulation.pyomo.nlp import Positions
from ...formulation.pyomo.outcome import Outcome
from ...formulation.pyomo.term import power, term_of
from ...problem.kinds import Matrix
from ...problem.losses import OBJECTIVE
from ...problem.powers import loss_degree
from ...result import Status
from ..solvers.contract import Candidate, Explicit, Split
from .external import UnitTerm, unit_terms

# A smaller change in the objective's unit is not worth another solve.
_LEAST_MAGNIFICATION = 4.0


class SmoothModel:
    """`pyomo` is the model. A single norm is minimised as its loss, which has a derivative at an exact fit."""

    def __init__(self, explicit: Explicit) -> None:
        self._is_single_norm = explicit.is_single_norm
        self._terms = unit_terms(explicit)
        model = self.pyomo = pyo.ConcreteModel()
        model.z = pyo.Var(range(explicit.G.shape[1]), initialize=0.0)
        model.terms = pyo.Block(range(len(self._terms)))
        values = [self._pose(model.terms[number], term) for number, term in enumerate(self._terms)]

        def total(term_constraint: int, cost: np.ndarray | None) -> NumericValue:
            own = [
                value
                for term, value in zip(self._terms, values, strict=True)
                if term.loss.constraint == term_constraint
            ]
            return pyo.quicksum(own if cost is None else own + self._rows(cost[None], np.zeros(1)))

        below = self._rows(explicit.G, -explicit.h)
        equal = self._rows(explicit.E, -explicit.f)
        on_terms = [
            (None, total(number, cost), float(limit)) for number, (limit, cost) in enumerate(explicit.term_constraints)
        ]
        model.inequality = pyo.Constraint(range(len(below)), rule=lambda _, i: (None, below[i], 0.0))
        model.equality = pyo.Constraint(range(len(equal)), rule=lambda _, i: (equal[i], 0.0))
        model.term_constraints = pyo.Constraint(range(len(on_terms)), rule=lambda _, i: on_terms[i])
        model.objective = pyo.Objective(expr=total(OBJECTIVE, explicit.cost))
        model.scaling_factor = pyo.Suffix()

    def _rows(self, matrix: Matrix, constants: np.ndarray) -> list[NumericValue]:
        return list(linear_rows(matrix, list(self.pyomo.z.values()), constants.tolist()))

    def _pose(self, block: BlockData, term: UnitTerm) -> NumericValue:
        """Add a term's split to its block as `fit`, and return its value."""
        residuals = self._rows(-term.A, term.b)
        loss = term.loss
        if term.bend is not None:
            block.within_threshold = pyo.Var(range(len(residuals)), initialize=0.0)
            rows = zip(residuals, term.bend.tolist(), block.within_threshold.values(), strict=True)
            block.fit = lp_term([residual - bend * w for residual, bend, w in rows], 1)
            return term.factor * (block.fit.loss + pyo.quicksum(w**2 for w in block.within_threshold.values()))
        block.fit = lp_term(residuals, loss.p, quantile=loss.quantile)
        if loss.degree == loss_degree(loss.p) or (self._is_single_norm and loss.in_objective):
            return term.factor * block.fit.loss
        return term.factor * _convex_norm(block)

    def objective(self, minimand: float) -> float:
        """The normalised objective, from the model's."""
        return power(max(minimand, 0.0), 1 / loss_degree(self._terms[0].loss.p)) if self._is_single_norm else minimand

    def magnify(self, minimand: float) -> bool:
        """Count the objective so that this value is 1 a row, and say whether that calls for another solve.

        IPOPT's tolerances are absolute, so it stops early where the optimum lies far below the start.
        """
        model = self.pyomo
        rows = max(sum(len(term.b) for term in self._terms), 1)
        factor = rows * power(abs(minimand), -1)
        if not _LEAST_MAGNIFICATION * model.scaling_factor.get(model.objective, 1.0) < factor < np.inf:
            return False
        model.scaling_factor[model.objective] = factor
        return True

    def candidate(self, outcome: Outcome, stopped: Status) -> Candidate:
        """The point and the multipliers of an `Outcome`, as far as it has finite ones."""
        model = self.pyomo
        column_of = Positions(outcome.variables)
        row_of = Positions(outcome.constraints)
        # The last entry is for what IPOPT never saw, such as a constraint with no variables.
        values, duals, at_lower = (np.append(part, 0.0) for part in (outcome.values, outcome.duals, outcome.at_lower))
        candidate = Candidate(np.zeros(len(model.z)), stopped=stopped, note=f"{outcome.message}.")
        z = values[column_of(model.z.values())]
        if not outcome.variables or not np.isfinite(z).all():
            return candidate
        candidate.z = z
        if not (np.isfinite(duals).all() and np.isfinite(at_lower).all()):
            return candidate

        for term, block in zip(self._terms, model.terms.values(), strict=True):
            u = column_of(block.fit.u.values())
            v = column_of(block.fit.v.values())
            of_split = duals[row_of(block.fit.split.values())]
            y, split = term.restored(of_split, Split(values[u], values[v], at_lower[u], at_lower[v]))
            candidate.y.append(y)
            candidate.splits.append(split)
        # Raising a limit relaxes its constraint, so Pyomo's dual is the negative of the multiplier.
        candidate.inequality = np.maximum(-duals[row_of(model.inequality.values())], 0.0)
        candidate.term_multipliers = np.maximum(-duals[row_of(model.term_constraints.values())], 0.0)
        candidate.equality = -duals[row_of(model.equality.values())]
        return candidate


def _convex_norm(block: BlockData) -> NumericValue:
    """The norm of the sizes s in `block.fit`, as the least  m^(1/p)·t·(mean (s/t)^p + p − 1)/p  over t > 0.

    The block's own `norm` is a root, whose slope is infinite where a penalty drives a whole term to zero. This form is
    convex with a bounded slope, and its best t is the p-mean of s.
    """
    term = term_of(block.fit)
    p = term.p
    sizes = term.sizes()
    m = len(sizes)
    # The model's units are chosen from its slopes at s = 1, which a smaller t would raise to the power p.
    t = block.mean = pyo.Var(domain=pyo.NonNegativeReals, initialize=max(1.0, *map(pyo.value, sizes)))
    return m ** (1 / p) / p * (pyo.quicksum(t * (s / t) ** p for s in sizes) / m + (p - 1) * t)
