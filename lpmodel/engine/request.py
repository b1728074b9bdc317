"""How a problem is to be solved."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from .backends import Backend
from .solvers.contract import Monitor


class Request(NamedTuple):
    """The monitor holds the limits on time and iterations. `tol` is the relative gap in F^(1/root) to prove."""

    backend: Backend
    monitor: Monitor
    tol: float
    options: Mapping[str, object] = MappingProxyType({})
    x0: np.ndarray | None = None
    needs_rank: bool = False
