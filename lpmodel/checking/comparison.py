"""`cross_check`: check the input, run every backend, and weigh the answers."""

import re
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from .. import fitting, minimizing
from ..backends import BACKENDS
from ..errors import BackendUnavailableError, InfeasibleError, InputError, PrecisionWarning, UnboundedError
from ..problem.assembly import assemble
from ..problem.checking import check_constraint, check_fit, listed
from ..problem.terms import Limit, Objective, norm
from .claims import Claim, conflicts, distances, doubts
from .outcome import Answer, CrossCheck
from .points import Statement, measure

_OF_A_TERM = ("weights", "sigma", "quantile")
_OF_A_FIT = (*_OF_A_TERM, "ridge", "bounds", "constraints")


def cross_check(
    A: Any,
    b: Any = None,
    p: float | str | None = None,
    backends: Iterable[str] = ("specialized", "ipopt", "clarabel"),
    *,
    quantile: float = 0.5,
    **problem: Any,
) -> CrossCheck:
    """Solve one problem with several independent solvers, and compare them.

    Parameters
    ----------
    A, b, p, quantile
        As in `fit`. Or a sum of terms in the place of them all, as in `minimize`: ``cross_check(objective)``.
    backends
        Two or more backends.
    **problem
        The other keywords of `fit` or `minimize` (bounds, constraints, tol, ...), given to every backend.

    Returns
    -------
    CrossCheck
        True only if the backends agree. One that is unproven, fails or is not installed is reported there, and neither
        warns nor raises. Claims for a lowered rank give one `PrecisionWarning` between them.

    Raises
    ------
    InputError, InfeasibleError, UnboundedError
        As `fit` and `minimize` do, when no backend returns a result and none contradicts another.
    """
    names = _names(backends)
    if "backend" in problem:
        raise InputError("cross_check takes backends=(...), not backend=")
    solve: Callable[..., Answer]
    if isinstance(A, Objective):
        _refuse_parts_of_a_fit(b, p, quantile, problem)
        statement, solve = _sum_statement(A, problem), partial(minimizing.minimize, A, **problem)
    elif b is None or p is None:
        raise InputError("cross_check needs A, b and p, or a sum of terms in their place")
    else:
        problem["quantile"] = quantile
        statement, solve = _fit_statement(A, b, p, problem), partial(fitting.fit, A, b, p, **problem)
    results, errors = _solve_all(names, solve)

    with np.errstate(all="ignore"):
        tol = problem.get("tol", 1e-8)
        claims = [Claim(name, result, measure(statement, result.x), tol) for name, result in results.items()]
        against, unsettled, apart = list(conflicts(claims, errors)), list(doubts(claims)), distances(claims)
    if not results and not against:
        _raise_the_fault(errors.values())

    messages = {name: f"{type(error).__name__}: {error}" for name, error in errors.items()}
    unsettled = [f"{name} gave no result. {message}" for name, message in messages.items()] + unsettled
    verdict = "disagree" if against else "no verdict" if unsettled else "agree"
    if caveat := next((claim.caveat for claim in claims if claim.caveat), ""):
        warnings.warn(caveat, PrecisionWarning, stacklevel=2)
    quantity = "objective" if isinstance(A, Objective) else "norm"
    return CrossCheck(verdict, (*against, *unsettled), names, results, messages, apart, quantity, caveat)


def _names(backends: Iterable[str]) -> tuple[str, ...]:
    given = list(backends) if isinstance(backends, Iterable) and not isinstance(backends, str) else [backends]
    for name in given:
        if not isinstance(name, str) or name not in BACKENDS:
            raise InputError(f"there is no backend {name!r}; choose from {', '.join(BACKENDS)}")
    names = tuple(dict.fromkeys(map(str, given)))
    if len(names) < 2:
        raise InputError(f"a cross-check needs at least two different backends, not {backends!r}")
    return names


def _refuse_parts_of_a_fit(b: object, p: object, quantile: float, keywords: dict[str, Any]) -> None:
    if b is not None or p is not None:
        raise InputError("with a sum of terms, cross_check takes no b or p; pass backends= and the rest by name")
    extra: list[str] = [name for name in ("weights", "sigma", "ridge") if name in keywords]
    if extra := extra + ["quantile"] * bool(np.any(quantile != 0.5)):
        raise InputError(f"with a sum of terms, cross_check takes no {extra[0]}: that belongs in the terms")


def _sum_statement(objective: Objective, keywords: dict[str, Any]) -> Statement:
    given = listed(keywords.get("constraints"))
    checked = assemble(objective, keywords.get("bounds"), given, keywords.get("x0")).problem
    constraints = tuple(
        item if isinstance(item, Limit) else check_constraint(item, "constraints", checked.n) for item in given
    )
    return Statement(objective, checked.lower, checked.upper, constraints)


def _fit_statement(A: Any, b: Any, p: float | str, keywords: dict[str, Any]) -> Statement:
    checked = check_fit(A, b, p, **{key: keywords[key] for key in _OF_A_FIT if key in keywords})
    objective = norm(A, b, p, **{key: keywords[key] for key in _OF_A_TERM if key in keywords})
    return Statement(objective, checked.lower, checked.upper, checked.constraints, checked.ridge)


def _solve_all(names: tuple[str, ...], solve: Callable[..., Answer]) -> tuple[dict[str, Answer], dict[str, Exception]]:
    # This silences only the calls that this module makes, so it can stay. Undoing a filter is not safe among threads.
    warnings.filterwarnings("ignore", category=PrecisionWarning, module=re.escape(__name__))
    results, errors = {}, {}
    with fitting.no_convergence_warning():
        for name in names:
            try:
                results[name] = solve(backend=name)
            except Exception as error:  # one solver's crash must not hide the others' answers
                errors[name] = error
    return results, errors


def _raise_the_fault(errors: Iterable[Exception]) -> None:
    """A proof about the problem comes before one backend's trouble with it."""
    faults = [error for error in errors if not isinstance(error, BackendUnavailableError)]
    proofs = [error for error in faults if isinstance(error, InfeasibleError | UnboundedError)]
    if faults:
        raise (proofs or faults)[0]
