"""The table of backends. `contract` says what each is given and gives back."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ...dependencies import installed, require
from ...errors import InputError
from ...problem import inputs
from ...problem.problem import Problem

if TYPE_CHECKING:
    from ..solvers.contract import Candidate


@dataclass(frozen=True)
class Backend:
    """A backend's module has its name. `ours` is false for the third-party solvers."""

    name: str
    packages: tuple[str, ...] = ()
    ours: bool = True
    takes_p: Callable[[float], bool] = lambda p: True
    p_range: str = ""
    takes_limits: bool = True
    takes_ridge: bool = True
    takes_sums: bool = True  # any objective of `minimize`
    takes_quantile: bool = True
    takes_dask: bool = True
    # Whether an unproven answer is worth running again, with the problem normalised around it.
    retries: bool = False

    @property
    def solve(self) -> Callable[..., "Candidate"]:
        return _solve(self.name)

    def refusal(self, problem: Problem) -> str | None:
        """What this backend cannot take about the problem."""
        if not self.takes_sums and (problem.term_constraints or not (problem.is_single_norm or problem.has_ridge)):
            return "takes one norm or loss, and no sum of terms or limit on one"
        if problem.terms and not self.takes_p(problem.terms[0].loss.p):
            return f"needs {self.p_range}, not p = {problem.terms[0].loss.p:g}"
        if not self.takes_limits and problem.has_limits:
            return "takes no bounds or constraints"
        if not self.takes_ridge and problem.has_ridge:
            return "takes no ridge term"
        if not self.takes_quantile and problem.terms[0].loss.quantile != 0.5:
            return "takes no quantile but 0.5"
        if not self.takes_dask and any(inputs.is_dask(term.b) for term in problem.terms):
            return "needs all rows in memory, so it takes no Dask arrays"
        return None


def _is_smooth(p: float) -> bool:
    return 1 < p < np.inf


_SMOOTH: dict[str, Any] = {"takes_p": _is_smooth, "p_range": "1 < p < inf"}
_ONE_NORM: dict[str, Any] = dict.fromkeys(("takes_limits", "takes_sums", "takes_quantile"), False)
_EXTERNAL: dict[str, Any] = {"ours": False, "takes_dask": False}

BACKENDS = {
    backend.name: backend
    for backend in (
        Backend("auto", retries=True),
        Backend("specialized", retries=True),
        Backend("gncs", retries=True, takes_ridge=False, **_SMOOTH, **_ONE_NORM),
        Backend("irls", takes_ridge=False, **_SMOOTH, **_ONE_NORM),
        Backend("fractional", takes_sums=False, takes_quantile=False, **_SMOOTH),
        Backend("ellipsoid", takes_ridge=False, takes_dask=False, **_ONE_NORM),
        Backend("srp", takes_p=lambda p: p == 2, p_range="p = 2", takes_dask=False, **_ONE_NORM),
        Backend("ipopt", ("pyomo", "cyipopt", "pounce"), **_EXTERNAL),
        Backend("clarabel", ("cvxpy", "clarabel"), **_EXTERNAL),
        Backend("cvxpy", ("cvxpy",), **_EXTERNAL),
    )
}


@cache
def _solve(name: str) -> Callable[..., "Candidate"]:
    return importlib.import_module(f".{name}", __name__).solve


def available_backends() -> list[str]:
    """The names of the backends that can run here."""
    return [name for name, backend in BACKENDS.items() if all(map(installed, backend.packages))]


def choose(name: object, problem: Problem, options: Mapping[str, object]) -> Backend:
    """The backend of that name, once it is known to be installed and to take this problem and these options."""
    if not isinstance(name, str) or name not in BACKENDS:
        raise InputError(f"unknown backend {name!r}; choose from {', '.join(map(repr, BACKENDS))}")
    backend = BACKENDS[name]
    if refusal := backend.refusal(problem):
        raise InputError(f'backend "{name}" {refusal}; backend="specialized" takes every problem')
    for package in backend.packages:
        require(package, f'backend "{name}"')
    if options:
        parameters = inspect.signature(backend.solve).parameters.values()
        known = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
        if unknown := [option for option in options if option not in known]:
            listed = f"its options are {', '.join(known)}" if known else "it has none"
            listed += ". For row weights, pass weights=" if unknown[0] in ("sample_weight", "w") else ""
            raise InputError(f'unknown option {unknown[0]!r} for backend "{name}"; {listed}')
    return backend
