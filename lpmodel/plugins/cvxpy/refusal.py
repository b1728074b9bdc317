"""Say what was not recognised and where, in words and without the user's data."""

from collections.abc import Iterator
from contextlib import contextmanager

import cvxpy as cp

from ...formulation.cvxpy.errors import NotRecognisedError

_NAMES = {"MulExpression": "@", "DivExpression": "/", "QuadForm": "quad_form", "Pnorm": "norm", "Power": "power"}


class Refusal(Exception):
    """What cannot be read. `at` adds its place."""

    within = ""


def name_of(atom: cp.Expression) -> str:
    name = type(atom).__name__.removesuffix("Approx")
    return _NAMES.get(name, name)


@contextmanager
def at(place: str) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        within = f", inside {refusal.within}" if refusal.within else ""
        raise NotRecognisedError.about(f"{refusal}{within}", place) from None
