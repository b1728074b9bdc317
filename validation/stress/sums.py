"""Seeded objectives for `minimize`, feasible and bounded by construction.

Two points are drawn first: x, and another that lies inside the limits. Terms and limits are then built around them,
each with a subgradient or a multiplier at x. Making these add up to zero plants x as the optimum.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint

from .problems import Cap, SumProblem
from .terms import Term

POWERS = (1.0, 1.0, 1.0, 1.1, 1.5, 2.0, 2.0, 2.0, 3.0, 5.0, np.inf, np.inf)
# A higher power of residuals in arbitrary units could leave the range of float64.
_STEEP = 8.0


class _Scene(NamedTuple):
    """What all the terms of one problem share. If `repeats`, each design's last column equals its first."""

    rng: np.random.Generator
    x: np.ndarray
    inside: np.ndarray
    units: np.ndarray
    whole: bool
    repeats: bool


class _Drawn(NamedTuple):
    """A term, and a subgradient y of its value with respect to the residuals at x."""

    term: Term
    y: np.ndarray

    @property
    def gradient(self) -> np.ndarray:
        # Unlike a matrix product, this gives equal columns exactly equal results.
        return -(self.term.A * self.y[:, None]).sum(axis=0)


def sum_problem(seed: int) -> SumProblem:
    rng = np.random.default_rng([2, seed])
    scene = _scene(rng)
    size = 10 ** rng.uniform(-4, 4) if rng.random() < 0.3 else 1.0
    count, planted = int(rng.choice([1, 2, 3, 4], p=[0.2, 0.4, 0.25, 0.15])), bool(rng.random() < 0.5)
    linear = count > 1 and rng.random() < 0.25
    drawn = [_term(scene, size * 10 ** rng.uniform(-2, 2), first=k == 0) for k in range(count - linear)]
    gradient = np.sum([part.gradient for part in drawn], axis=0)

    bounds, bound_pull = _bounds(scene, size) if rng.random() < 0.35 else (None, 0)
    constraints, linear_pull = _constraints(scene, size) if rng.random() < 0.3 else ([], 0)
    capped = [_cap(scene, size) for _ in range(rng.choice([0, 1, 2], p=[0.65, 0.28, 0.07]))]
    imbalance = gradient + bound_pull + linear_pull + sum(pull for _, pull in capped)

    terms, holding = [part.term for part in drawn], [part for part in drawn if _holds_every_direction(scene, part.term)]
    carriers = [part for part in holding if len(part.y) > len(scene.x) + 1 and part.y.any()]
    if planted and carriers and not linear:
        carrier = max(carriers, key=lambda part: np.abs(part.y).max())
        terms[terms.index(carrier.term)] = _balanced(carrier, imbalance, scene.x)
    elif linear or (planted and count < 4):
        # A fraction of a subgradient cannot outgrow the terms. The whole of it can, by rounding, unless one of them
        # grows faster than a line.
        outgrown = any(part.term.kind == "loss" and 1.5 <= part.term.p < np.inf for part in holding)
        cost = -imbalance if planted else -rng.uniform(0.1, 0.8) * gradient
        terms.insert(rng.integers(len(terms) + 1), Term("linear", -cost[None], np.zeros(1)))
        if not (outgrown if planted else holding):
            bounds = _boxed(scene, bounds)
    else:
        planted = False
    return SumProblem(terms, scene.x, scene.inside, bounds, constraints, [cap for cap, _ in capped], planted)


def _scene(rng: np.random.Generator) -> _Scene:
    n, whole = int(10 ** rng.uniform(0, 1.3)), bool(rng.random() < 0.2)
    repeats = n > 2 and rng.random() < 0.15
    units = 10 ** rng.uniform(-3, 3, n) if not whole and rng.random() < 0.3 else np.ones(n)
    units[-1] = units[0] if repeats else units[-1]
    x = rng.choice([-3.0, -2, -1, 1, 2, 3], n) if whole else rng.normal(size=n)
    x[1:] *= rng.random(n - 1) < rng.choice([0.5, 1])
    inside = x * rng.uniform(0.1, 0.7) + rng.choice([0.02, 1]) * rng.normal(size=n)
    return _Scene(rng, x * units, inside * units, units, whole, repeats)


def _design(scene: _Scene) -> tuple[np.ndarray, str]:
    rng, n = scene.rng, len(scene.x)
    m = int(rng.choice([n + int(rng.integers(2, 60)), n, int(rng.integers(1, n + 1))], p=[0.7, 0.1, 0.2]))
    if n > 2 and rng.random() < 0.1:
        A = np.diff(np.eye(n), int(rng.integers(1, 3)), axis=0)
    else:
        A = rng.integers(-2, 3, (m, n)).astype(float) if scene.whole else rng.normal(size=(m, n))
    sparse = rng.random() < 0.25
    A = A * (rng.random(A.shape) < 0.5 if sparse else 1) / scene.units
    A[:, -1] = A[:, 0] if scene.repeats else A[:, -1]
    return A, "sparse" if sparse else "dense"


def _term(scene: _Scene, size: float, *, first: bool = False, capped: bool = False) -> _Drawn:
    """A term whose value at x is `size`. One for a cap is centred near the inside point."""
    rng, x = scene.rng, scene.x
    kind = str(rng.choice(["loss", "norm", "huber"], p=[0.45, 0.38, 0.17]))
    p = float(rng.choice(POWERS) if rng.random() < 0.85 else 1 + 199 ** rng.uniform(-1, 1))
    p = 1.0 if kind == "huber" else p
    kind = "norm" if capped and _STEEP < p < np.inf else kind
    tilted = kind != "huber" and rng.random() < 0.35
    quantile = float(rng.choice([0, 1, 0.1, 0.9, rng.uniform(0.01, 0.99)])) if tilted else 0.5
    identity = rng.random() < (0.1 if first else 0.45)
    A, storage = (np.eye(len(x)), "identity") if identity else _design(scene)
    m = len(A)
    weights = np.r_[1.0, rng.integers(0, 4, m - 1)] if rng.random() < 0.5 else rng.uniform(0.05, 2, m)
    sigma = np.exp(rng.normal(size=m)) if rng.random() < 0.2 else None
    if identity and np.ptp(scene.units) > 0 and rng.random() < 0.5:
        sigma = scene.units
    term = Term(kind, A, np.zeros(m), p, 1.0, quantile, 1.0, weights if rng.random() < 0.25 else None, sigma, storage)

    if identity and not first and rng.random() < 0.7:
        term, r = replace(term, storage="bare"), -x
    elif capped:
        r = A @ (scene.inside - x) * (1 + 0.3 * rng.normal(size=m))
    else:
        r = _residuals(scene, term)
    largest = float(np.abs(r / term.divisors).max()) or 1.0
    if kind == "loss" and _STEEP < p < np.inf:
        term = replace(term, sigma=term.divisors * largest)
    term = replace(term, b=A @ x + r, delta=largest * 10 ** rng.uniform(-2, 0.2))
    # A hinge may be all but idle at x, so the factor goes by both sides.
    term = replace(term, factor=size / (max(term.value(r), term.value(-r)) or 1.0))
    return _Drawn(term, _subgradient(rng, term, r))


def _residuals(scene: _Scene, term: Term) -> np.ndarray:
    """Noise, with some rows at the kinks of p = 1 and ∞, where optima lie."""
    rng, m = scene.rng, len(term.b)
    r = rng.integers(-2, 3, m).astype(float) if scene.whole else rng.standard_t(rng.choice([2, 30]), m)
    r[0] = r[0] or 1.0
    kinked = 1 + rng.permutation(m - 1)[: rng.integers(0, len(scene.x) + 2)]
    if term.p == 1:
        r[kinked] = 0
    if term.p == np.inf:
        kinked = kinked[term.tilt(r)[kinked] > 0]
        r[kinked] = np.where(r[kinked] > 0, 1, -1) * (term.tilt(r) * np.abs(r)).max() / term.tilt(r)[kinked]
    return r * term.divisors * (1 if scene.whole else 10 ** rng.uniform(-2, 1))


def _subgradient(rng: np.random.Generator, term: Term, r: np.ndarray) -> np.ndarray:
    scaled, value = r / term.divisors, term.value(r)
    slopes = term.tilt(r) * np.sign(r)
    if term.kind == "huber":
        y = 2 * term.counts * np.clip(scaled, -term.delta, term.delta)
    elif term.p == 1:
        y = term.counts * np.where(r == 0, 2 * (term.quantile - rng.uniform(0.1, 0.9, len(r))), slopes)
    elif value == 0:
        y = np.zeros(len(r))
    elif term.p == np.inf:
        highest = (term.counts > 0) & np.isclose(term.factor * slopes * scaled, value, rtol=1e-14, atol=0)
        shares = highest * rng.uniform(0.2, 1, len(r))
        y = slopes * shares / shares.sum()
    else:
        sizes = np.abs(scaled) * (term.counts * slopes != 0)
        y = term.counts * slopes * (sizes / sizes.max()) ** (term.p - 1)
        # Euler's identity fixes the length: rᵀy is the value times its degree.
        y *= (term.p if term.kind == "loss" else 1) * value / term.factor / (y @ scaled)
    return term.factor * y / term.divisors


def _holds_every_direction(scene: _Scene, term: Term) -> bool:
    rows = (term.A * scene.units)[term.counts > 0]
    return 0 < term.quantile < 1 and np.linalg.matrix_rank(rows) == len(scene.x)


def _balanced(carrier: _Drawn, imbalance: np.ndarray, x: np.ndarray) -> Term:
    """Change one row, keeping its residual, so that the term's gradient cancels the imbalance."""
    A, b, i = carrier.term.A.copy(), carrier.term.b.copy(), np.abs(carrier.y).argmax()
    change = imbalance / carrier.y[i]
    A[i], b[i] = A[i] + change, b[i] + change @ x
    return replace(carrier.term, A=A, b=b)


def _sides(
    rng: np.random.Generator, at_x: np.ndarray, at_inside: np.ndarray, room: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lower and upper limits that both points meet, and the signs of the multipliers of those that x touches."""
    lower = np.minimum(at_x, at_inside) - room * rng.choice([0.1, 1, np.inf], len(room))
    upper = np.maximum(at_x, at_inside) + room * rng.choice([0.1, 1, np.inf], len(room))
    signs = np.sign(at_x - at_inside) * (rng.random(len(room)) < 0.4)
    return np.where(signs < 0, at_x, lower), np.where(signs > 0, at_x, upper), signs


def _multipliers(rng: np.random.Generator, size: float, count: int) -> np.ndarray:
    """Some are zero, which makes their limits degenerate."""
    return size * 10 ** rng.uniform(-2, 0.5, count) * (rng.random(count) < 0.9)


def _bounds(scene: _Scene, size: float) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
    lower, upper, signs = _sides(scene.rng, scene.x, scene.inside, scene.units)
    return (lower, upper), signs * _multipliers(scene.rng, size, len(signs)) / scene.units


def _boxed(scene: _Scene, bounds: tuple[np.ndarray, np.ndarray] | None) -> tuple[np.ndarray, np.ndarray]:
    reach = np.abs(scene.x) + np.abs(scene.inside) + 5 * scene.units
    lower, upper = bounds or (-reach, reach)
    return np.maximum(lower, -reach), np.minimum(upper, reach)


def _constraints(scene: _Scene, size: float) -> tuple[list[LinearConstraint], np.ndarray]:
    """Fewer equalities than unknowns, so that rounding cannot make them contradict each other."""
    rng, n = scene.rng, len(scene.x)
    C = rng.normal(size=(rng.integers(1, n + 3), n))
    equal = np.arange(len(C)) < rng.integers(0, n // 2 + 1)
    between = (scene.inside - scene.x) / scene.units
    C[equal] -= np.outer(C[equal] @ between, between) / (between @ between)
    C /= scene.units
    lower, upper, signs = _sides(rng, C @ scene.x, C @ scene.inside, np.ones(len(C)))
    lower[equal] = upper[equal] = (C @ scene.x)[equal]
    signs[equal] = rng.choice([-1, 1], equal.sum())
    return [LinearConstraint(C, lower, upper)], (signs * _multipliers(rng, size, len(C))) @ C


def _cap(scene: _Scene, size: float) -> tuple[Cap, np.ndarray]:
    """The cap touches x if that leaves room at the inside point."""
    rng = scene.rng
    drawn = [_term(scene, 10 ** rng.uniform(-1, 1), capped=True) for _ in range(1 + (rng.random() < 0.25))]
    terms = [part.term for part in drawn]
    at_x, at_inside = (Cap(terms, 0.0).excess(point) for point in (scene.x, scene.inside))
    # A hinge can be positive by rounding alone, which is no limit to set.
    if at_inside < 0.9 * at_x and at_x > 1e-3 and rng.random() < 0.85:
        return Cap(terms, at_x), _multipliers(rng, size, 1) / at_x * sum(part.gradient for part in drawn)
    return Cap(terms, max(at_x, at_inside, 0.01) * rng.uniform(1.1, 3)), np.zeros(len(scene.x))
