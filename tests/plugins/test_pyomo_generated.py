"""Seeded Pyomo models of many shapes. Each goes to IPOPT, or agrees with it in value and duals."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import replace_expressions
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_ad

from lpmodel import InputError
from lpmodel.formulation.pyomo import lp_block, lp_term
from lpmodel.plugins.pyomo import read

pytest.importorskip("cyipopt")
BATCHES, BATCH = 4, 25
POWERS = (1, 1.3, 1.5, 2, 3, np.inf)


class Builder:
    """The model is bounded by its box, and strictly feasible at `self.inside`."""

    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        model = self.model = pyo.ConcreteModel()
        self.n = int(rng.integers(3, 7))
        self.inside = rng.normal(size=self.n)
        model.x = pyo.Var(range(self.n), initialize=dict(enumerate(self.inside.tolist())))
        for x in model.x.values():
            x.bounds = x.value - self.pick(0.3, 5, 20), x.value + self.pick(0.3, 5, 20)
        self.sizes, self.changes = {}, []
        if self.chance(0.3):
            model.x[0].fix()

        aim = sum(self.measure(self.block())[0] for _ in range(self.pick(1, 1, 2, 3)))
        aim += self.cost() if self.chance(0.5) else 0
        for _ in range(self.pick(0, 1, 1, 2)):
            aim += self.limit()
        for _ in range(self.pick(0, 1, 2)):
            self.row()
        self.is_sum = not self.chance(0.1)
        if not self.is_sum:
            aim += self.spoil()
        sense = self.pick(pyo.minimize, pyo.maximize)
        model.objective = pyo.Objective(expr=int(sense) * aim + 3, sense=sense)
        for parameter, value in self.changes:
            parameter.set_value(value)
        model.dual, model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)

    def chance(self, share):
        return self.rng.random() < share

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def add(self, component):
        self.model.add_component(f"part{len(list(self.model.component_objects()))}", component)
        return component

    def number(self, value):
        """The value, or a Param that gets it only once the model is built."""
        if self.chance(0.7):
            return float(value)
        parameter = self.add(pyo.Param(mutable=True, initialize=1.0))
        self.changes.append((parameter, float(value)))
        return parameter

    def block(self):
        rng, m, p = self.rng, int(self.rng.integers(8, 16)), self.pick(*POWERS)
        A = rng.normal(size=(m, self.n))
        b = A @ (self.inside + 0.5 * rng.normal(size=self.n)) + rng.normal(size=m)
        weights, sigma = rng.uniform(0.5, 2, m) * (rng.random(m) > 0.1), rng.uniform(0.5, 2)
        quantile, ridge = self.pick(0.5, 0.5, 0.2, 0.9, 1), self.pick(0, 0, 0.3)
        keywords = {"weights": list(map(self.number, weights)), "sigma": self.number(sigma), "quantile": quantile}
        given = list(map(self.number, b))
        if ridge or self.chance(0.5):
            block = lp_block(A, given, p, x=self.model.x, ridge=self.number(ridge), scale=self.pick(1, 2), **keywords)
        else:
            block = lp_term([value - self.dot(row) for value, row in zip(given, A, strict=True)], p, **keywords)
        r = (b - A @ self.inside) / sigma
        tilted = np.where(r > 0, 2 * quantile, 2 - 2 * quantile)
        loss = (tilted * abs(r))[weights > 0].max() if p == np.inf else weights @ (tilted * abs(r) ** p)
        norm = loss if p == np.inf else loss ** (1 / p)
        self.sizes[self.add(block)] = {"norm": norm, "loss": loss + ridge * self.inside @ self.inside}
        return block

    def dot(self, row):
        return sum(float(a) * x for a, x in zip(row, self.model.x.values(), strict=True))

    def cost(self):
        return self.dot(self.rng.normal(size=self.n))

    def measure(self, block):
        """A multiple of the block's loss or norm, and its value inside."""
        kind, factor = self.pick("loss", "norm"), self.rng.uniform(0.2, 3)
        expression = self.number(factor) * block.component(kind)
        named = self.add(pyo.Expression(expr=expression)) if self.chance(0.2) else expression
        return named, factor * self.sizes[block][kind]

    def limit(self):
        """Add a constraint on some measures, and return what it adds to the objective."""
        blocks = [self.pick(*self.sizes) if self.chance(0.2) else self.block() for _ in range(self.pick(1, 1, 2))]
        left, value = map(sum, zip(*map(self.measure, blocks), strict=True))
        if self.chance(0.2):
            top = self.add(pyo.Var(initialize=value + 1))
            self.add(pyo.Constraint(expr=left <= top))
            return 0.5 * top
        if self.chance(0.3):
            cost = self.cost()
            left, value = left + cost, value + pyo.value(cost)
        most = self.number(value + 0.02 * abs(value) + 0.05)
        self.add(pyo.Constraint(expr=self.pick(left <= most, -left >= -most, most - left >= 0, 2 * most >= 2 * left)))
        return 0

    def row(self):
        body = self.cost()
        value = pyo.value(body)
        forms = body == value, body <= value + 0.1, body >= value - 0.1, (value - 0.1, body, value + 0.1)
        self.add(pyo.Constraint(expr=self.pick(*forms)))

    def spoil(self):
        block, x = self.pick(*self.sizes), self.model.x
        return self.pick(x[1] ** 4, block.norm**2, block.norm * (x[1] + 30), pyo.exp(x[2]))


def duals(model):
    return np.array([model.dual[row] for row in model.component_data_objects(pyo.Constraint)])


def stationarity(model):
    """The gradient of the Lagrangian, by Pyomo's own differentiation, which holds even where duals are not unique."""
    rows = model.component_data_objects(pyo.Constraint)
    lagrangian = model.objective.expr - sum(model.dual[row] * row.body for row in rows)
    numbers = {id(parameter): parameter.value for parameter in model.component_objects(pyo.Param)}
    slopes = reverse_ad(replace_expressions(lagrangian, numbers))
    return np.array([slopes.get(x, 0) - model.rc[x] for x in model.component_data_objects(pyo.Var) if not x.fixed])


def complementarity(model):
    """Multipliers times the distance to the limit that their sign points to, which is zero at an optimum."""
    sense, worst = model.objective.sense, 0
    rows = [(model.dual[row], row.lb, row.ub, row()) for row in model.component_data_objects(pyo.Constraint)]
    rows += [(model.rc[x], x.lb, x.ub, x.value) for x in model.component_data_objects(pyo.Var) if not x.fixed]
    for multiplier, lower, upper, value in rows:
        limit = lower if sense * multiplier > 0 else upper
        worst = max(worst, abs(multiplier) * (1 if limit is None else abs(value - limit)))
    return worst


def check(built):
    """Returns whether lpmodel's own solver gave the answer."""
    model, solver = built.model, pyo.SolverFactory("lpmodel")
    reference = model.clone()
    results = solver.solve(model)
    assert pyo.check_optimal_termination(results), results.solver.message
    if results.solver.backend == "ipopt":
        assert "could not prove" in results.solver.message
        return False
    pyo.assert_optimal_termination(solver.solve(reference, backend="ipopt"))

    best = pyo.value(reference.objective)
    reported = results.problem.upper_bound if model.objective.is_minimizing() else results.problem.lower_bound
    assert [pyo.value(model.objective), reported] == pytest.approx([best, best], rel=1e-6, abs=1e-6)
    assert min(row.slack() for row in model.component_data_objects(pyo.Constraint)) > -1e-6
    size = max(1, np.abs(duals(reference)).max())
    assert stationarity(model) == pytest.approx(0, abs=1e-3 * size)
    assert complementarity(model) < 1e-3 * size
    # The multipliers of a term that vanishes are not unique.
    if min(block.residual_norm() for block in built.sizes) > 1e-6:
        assert duals(model) == pytest.approx(duals(reference), abs=1e-3 * size)
        reduced_costs = [[m.rc[x] for x in m.x.values() if not x.fixed] for m in (model, reference)]
        assert reduced_costs[0] == pytest.approx(reduced_costs[1], abs=1e-3 * size)
    return True


@pytest.mark.parametrize("p", [1.01, 1.1, 1.3])
@pytest.mark.parametrize("measure", ["loss", "norm"])
def test_the_lagrangian_is_stationary_in_rows_whose_residual_is_zero(p, measure):
    """By symmetry the middle row is met, and the cost gives it a multiplier that only a tiny residual would have."""
    model = pyo.ConcreteModel()
    model.fit = lp_block(np.ones((5, 1)), [-2, -1, 0, 1, 2], p)
    model.objective = pyo.Objective(expr=model.fit.component(measure) + 1e-9 ** (p - 1) * model.fit.x[0])
    model.dual, model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(pyo.SolverFactory("lpmodel").solve(model))
    assert stationarity(model) == pytest.approx(0, abs=1e-4)
    assert complementarity(model) < 1e-6


@pytest.mark.parametrize("batch", range(BATCHES))
def test_generated_models_are_refused_or_agree_with_ipopt(batch):
    proven = []
    for seed in range(batch * BATCH, (batch + 1) * BATCH):
        print("seed", seed)
        built = Builder(seed)
        if built.is_sum:
            proven.append(check(built))
        else:
            with pytest.raises(InputError, match="objective is not a sum"):
                read(built.model)
    print(f"{sum(proven)} of {len(proven)} sums were proven")
    assert np.mean(proven) >= 0.85
