"""The reduced Newton direction against the derivative of the optimality conditions, taken by complex steps."""

import numpy as np
import pytest
from problems import INF, noisy
from scipy.optimize import LinearConstraint

from lpmodel import huber, linear, loss, norm
from lpmodel.engine.solvers.interior.iterate import Iterate, Step
from lpmodel.engine.solvers.normalised import Attempt, normalise
from lpmodel.engine.workspace import Workspace
from lpmodel.problem.assembly import assemble
from lpmodel.problem.losses import OBJECTIVE

A, b = noisy(12, 3)
BOX, TOTAL = (0, 1), LinearConstraint(np.ones(3), 1, 1)
PROBLEMS = {
    **{f"norm {p}": (norm(A, b, p, quantile=0.7), None, ()) for p in (1, 1.3, 2, 5, 1000, INF)},
    "ridge and limits": (loss(A, b, 1.5) + 2 * loss(p=2), BOX, TOTAL),
    "norms and a cost": (norm(A, b, 3) + norm(p=INF) + linear([0.1, 0, -0.2]), BOX, ()),
    "hinge and Huber": (loss(A, b, 2, quantile=1) + huber(A, b, 0.5), None, ()),
    "a limit on a norm": (norm(p=1), None, norm(A, b, 2) <= 6),
    "a limit on a sum": (loss(p=2), None, huber(A, b, 0.5) + loss(p=3) + norm(p=4) + linear([1, 0, 0]) <= 8),
}


def variables(point, direction=None, step=0.0):
    """The point, moved along the direction."""

    def moved(value, change):
        return value + step * change() if direction else value

    state = {"z": moved(point.z, lambda: direction.dz), "terms": []}
    for number, term in enumerate(point.terms):
        rows = [moved(term.variables[i], lambda i=i, term=term: term.changes[i]) for i in range(4)]
        e = term.variables.extra[0] + step * term.changes.extra[0] if term.variables.extra else 0.0
        state["terms"].append((*rows, e, term.t * (1 + step * direction.dt[number] if direction else 1)))
    for name, slacks in (("limits", point.limits), ("on_terms", point.term_constraints)):
        if slacks:
            state[name] = slacks.slack + step * slacks.d_slack, slacks.lam + step * slacks.d_lam
    state["nu"] = point.limits.nu + step * point.limits.d_nu if point.limits else np.zeros(0)
    return state


def conditions(point, form, state, targets):
    """Every optimality condition, as it is stated and before any elimination."""
    z, (room, term_multipliers), found = state["z"], state["on_terms"], []
    balance = -term_multipliers @ point.term_constraints.costs - (0 if form.cost is None else form.cost)
    spent, targets = point.term_constraints.costs @ z + room - point.term_constraints.limits, iter(targets)
    for term, given, (u, v, z_u, z_v, e, t) in zip(point.terms, form.terms, state["terms"], strict=True):
        (a, c), alpha, constraint = given.loss.tilt, 1 / given.loss.p, given.loss.constraint
        term_multiplier = 1 if constraint == OBJECTIVE else term_multipliers[constraint]
        s, g, y = a * u + c * v, (z_u + z_v) / (a + c), (a * z_v - c * z_u) / (a + c)
        balance = balance + y @ given.A
        found += [given.b - given.A @ z - (u - v + e), u * z_u - next(targets), v * z_v - next(targets)]
        if term.has_size:
            kappa, value = alpha * np.log(term_multiplier * term.rate) - (1 - alpha) * np.log(t), term.rate * t
            found.append([np.log(s @ g / (term_multiplier * term.rate * t))])
        else:
            kappa = term.shared.kappa + alpha * np.log(term_multiplier / term_multiplier.real)
            value = s @ g / term_multiplier / given.loss.degree
        found.append(alpha * np.log(g) - (1 - alpha) * np.log(s) - kappa)
        if given.loss.row_data:
            found.append(e * term_multiplier * term.rate / given.loss.threshold - y)
            value = value + term.rate * e @ (e / given.loss.threshold) / 2
        spent = spent + value * (np.arange(len(term_multipliers)) == constraint)
    if point.limits:
        slack, lam = state["limits"]
        balance = balance - lam @ form.G - state["nu"] @ form.E
        found += [form.G @ z + slack - form.h, form.E @ z - form.f, slack * lam - next(targets)]
    proximal = point.proximity * point.mu * (z - point.z)
    return np.concatenate([*found, balance - proximal, spent, room * term_multipliers - next(targets)])


def complementarity_targets(point, mu, second):
    pairs = [(1, term.changes[i], term.changes[i + 2]) for term in point.terms for i in (0, 1)]
    pairs += [
        (slacks.weight, slacks.d_slack, slacks.d_lam) for slacks in (point.limits, point.term_constraints) if slacks
    ]
    return [weight * mu - second * primal * dual for weight, primal, dual in pairs]


@pytest.mark.parametrize(("objective", "bounds", "constraints"), PROBLEMS.values(), ids=PROBLEMS)
def test_predictor_and_corrector_solve_the_full_system(objective, bounds, constraints):
    with np.errstate(all="ignore"):
        problem = normalise(Workspace(assemble(objective, bounds, constraints).problem), Attempt(), 1e-8)
        point, form = Iterate(problem), problem.explicit()
        point.advance(Step(0.0, 0.0), None)
        first = point.direction(0.3 * point.mu)
        point.advance(Step(*[0.5 * min(1, first.longest_primal, first.longest_dual)] * 2), first)

        for mu, second in ((0.0, 0.0), (0.1 * point.mu, 1.0)):
            targets = complementarity_targets(point, mu, second)
            direction = point.direction(mu, second, is_predictor=True)
            along = conditions(point, form, variables(point, direction, 1e-30j), targets)
            np.testing.assert_allclose(1e30 * along.imag, -along.real, atol=1e-9 * np.abs(along.real).max())
