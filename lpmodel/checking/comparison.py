"""Fit one problem with several backends, and say whether their claims can all hold."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import fitting
from ..backends import BACKENDS
from ..certificate.limits import FEASIBILITY
from ..errors import BackendUnavailableError, InfeasibleError, InputError
from ..problem.checking import Fit, check_fit
from ..result import Result
from ..text import aligned

__all__ = ["CrossCheck", "cross_check"]

_PROBLEM_KEYWORDS = ("weights", "sigma", "ridge", "bounds", "constraints")
_BLOCK_ROWS = 1 << 16


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck:
    """The fits of several backends, side by side. It prints as a table.

    Attributes
    ----------
    verdict
        ``"agree"`` when every backend is proven and all are consistent, ``"disagree"`` when two claims cannot
        both hold, and ``"no verdict"`` when a backend is unproven, failed or is absent.
    reasons
        One sentence for each thing that stands in the way of agreement.
    backends
        The names that were asked for.
    results, errors
        By name: the `Result` of each backend that returned one, and the message of each that did not.
    distances
        By name: how far F^(1/p), recomputed from the data, lies above the best backend's, relative to its size.
    """

    verdict: str
    reasons: tuple[str, ...]
    backends: tuple[str, ...]
    results: dict[str, Result]
    errors: dict[str, str]
    distances: dict[str, float]

    @property
    def agree(self) -> bool:
        """Whether every backend is proven and all are consistent."""
        return self.verdict == "agree"

    def __repr__(self) -> str:
        header = "backend status norm distance gap primal stationarity complementarity iterations seconds"
        table = aligned([header.split(), *map(self._row, self.backends)])
        return "\n".join([table, f"verdict: {self.verdict}", *(f"  {reason}" for reason in self.reasons)])

    def _row(self, name: str) -> list[str]:
        if name not in self.results:
            return [name, "no result", *"-" * 8]
        result = self.results[name]
        errors = [f"{error:.1e}" for error in (self.distances[name], result.gap, *result.kkt)]
        return [name, result.status, f"{result.norm:.12g}", *errors, str(result.iterations), f"{result.solve_time:.3f}"]


class _Point(NamedTuple):
    """A backend's x, measured against the data: F^(1/p), the rounding in that, and the norm alone."""

    value: float
    rounding: float
    norm: float
    violations: np.ndarray


def cross_check(
    A: Any, b: Any, p: Any, backends: Iterable[str] = ("specialized", "ipopt", "clarabel"), **problem: Any
) -> CrossCheck:
    """Solve one problem with several independent solvers, and compare them.

    Parameters
    ----------
    A, b, p
        As in `fit`.
    backends
        Two or more of `fit`'s backends.
    **problem
        `fit`'s keywords (weights, sigma, ridge, bounds, constraints, tol, ...), given to every backend.

    Returns
    -------
    CrossCheck
        A backend that is unproven, fails or is not installed is reported there, and neither warns nor raises.

    Raises
    ------
    InputError, InfeasibleError
        As `fit` does, when no backend returns a result.
    """
    names = _names(backends)
    checked = check_fit(A, b, p, **{key: problem[key] for key in _PROBLEM_KEYWORDS if key in problem})
    results, errors = _fit_all(names, A, b, p, problem)
    with np.errstate(all="ignore"):
        points = {name: _measure(checked, result.x) for name, result in results.items()}
        conflicts = _conflicts(results, points, errors, problem.get("tol", 1e-8))
        distances = _distances(results, points)

    messages = {name: f"{type(error).__name__}: {error}" for name, error in errors.items()}
    doubts = [f"{name} gave no result. {message}" for name, message in messages.items()]
    doubts += [f"{name} is not proven. {result.message}" for name, result in results.items() if not result.success]
    verdict = "disagree" if conflicts else "no verdict" if doubts else "agree"
    return CrossCheck(verdict, (*conflicts, *doubts), names, results, messages, distances)


def _names(backends: Iterable[str]) -> tuple[str, ...]:
    listed = list(backends) if isinstance(backends, Iterable) and not isinstance(backends, str) else [backends]
    for name in listed:
        if not isinstance(name, str) or name not in BACKENDS:
            raise InputError(f"there is no backend {name!r}; choose from {', '.join(BACKENDS)}")
    names = tuple(dict.fromkeys(map(str, listed)))
    if len(names) < 2:
        raise InputError(f"a cross-check needs at least two different backends, not {backends!r}")
    return names


def _fit_all(
    names: tuple[str, ...], A: Any, b: Any, p: Any, keywords: dict[str, Any]
) -> tuple[dict[str, Result], dict[str, Exception]]:
    if "backend" in keywords:
        raise InputError("cross_check takes backends=(...), not backend=")
    results, errors = {}, {}
    with fitting.no_convergence_warning():
        for name in names:
            try:
                results[name] = fitting.fit(A, b, p, backend=name, **keywords)
            except Exception as error:  # one solver's crash must not hide the others' answers
                errors[name] = error
    faults = [error for error in errors.values() if not isinstance(error, BackendUnavailableError)]
    if faults and not results:
        raise faults[0]
    return results, errors


def _measure(problem: Fit, x: np.ndarray) -> _Point:
    """Deliberately shares no arithmetic with the certificate, which is part of what is being checked."""
    p, norms, sizes = problem.p, [], []
    for start in range(0, len(problem.b), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        A, b = problem.A[rows].astype(np.float64), problem.b[rows]
        scale = 1.0 if problem.row_scale is None else problem.row_scale[rows]
        norms.append(_norm(scale * (b - A @ x), p))
        sizes.append(_norm(scale * (abs(b) + abs(A) @ abs(x)), p))
    value = norm = _norm(norms, p)
    if problem.ridge is not None:
        penalised = np.float64(_norm(np.sqrt(problem.ridge) * x, 2))
        value = norm + penalised**2 if p == np.inf else _norm([norm, penalised ** (2 / p)], p)

    violations = [_violations(x, abs(x), problem.lower, problem.upper)]
    violations += [_violations(C @ x, abs(C) @ abs(x), lower, upper) for C, lower, upper in problem.constraints]
    return _Point(float(value), 10 * np.finfo(float).eps * _norm(sizes, p), norm, np.concatenate(violations))


def _violations(level: np.ndarray, terms: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """How far each limit is overstepped, up to the most that a proven point may do so."""
    nearest = np.clip(level, lower, upper)
    return np.minimum(np.abs(level - nearest), FEASIBILITY * (terms + np.abs(nearest)))


def _norm(values: Any, p: float) -> float:
    values = np.abs(np.asarray(values))
    largest = values.max()
    return float(largest * np.linalg.norm(values / largest, p) if 0 < largest < np.inf else largest)


def _conflicts(
    results: dict[str, Result], points: dict[str, _Point], errors: dict[str, Exception], tol: float
) -> list[str]:
    proven = [name for name, result in results.items() if result.success]
    conflicts = [
        f"{name} found the constraints contradictory, but {proven[0]} met them."
        for name, error in errors.items()
        if proven and isinstance(error, InfeasibleError)
    ]
    conflicts += [
        f"{name} reports the norm {results[name].norm:.12g}, but its x gives {points[name].norm:.12g}."
        for name in proven
        if not abs(results[name].norm - points[name].norm) <= tol * points[name].value + 2 * points[name].rounding
    ]
    for claimant, witness in itertools.permutations(results, 2):
        claim, reached = results[claimant], points[witness]
        if not _is_witness(results[witness], reached):
            continue
        bound = points[claimant].value * (1 - (tol if claim.success else max(claim.gap, tol)))
        # A proven point may overstep a limit by rounding, and gains from that at the rate of the multiplier.
        multipliers = np.concatenate([claim.bound_multipliers, *claim.constraint_multipliers])
        excuse = points[claimant].rounding + reached.rounding + np.abs(multipliers) @ reached.violations
        if bound > reached.value + excuse:
            conflicts.append(
                f"{claimant} claims that F^(1/p) is at least {bound:.12g}, but {witness} reached {reached.value:.12g}."
            )
    return conflicts


def _is_witness(result: Result, point: _Point) -> bool:
    """Whether the point is feasible, so that its value is an upper bound on the optimum."""
    return bool(np.isfinite(point.value)) and (result.success or not point.violations.any())


def _distances(results: dict[str, Result], points: dict[str, _Point]) -> dict[str, float]:
    best = min((point.value for name, point in points.items() if _is_witness(results[name], point)), default=np.nan)
    # Below its own rounding a norm says nothing, so exact fits are at no distance from each other.
    return {
        name: 0.0 if point.value <= point.rounding else float((point.value - best) / max(best, point.value))
        for name, point in points.items()
    }
