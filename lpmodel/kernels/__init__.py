"""The loops over rows and the solvers of small dense problems, compiled from the C++ in `native/`.

The stubs beside this file show each module, and name the header that has its algebra. Functions write their results to
arrays that the caller gives them, and release the GIL.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING

# From the plainest. On other processors than x86-64 there is only the first, which on Arm uses NEON.
INSTRUCTION_SETS = ("baseline", "avx2", "avx512")


def available_instruction_sets() -> tuple[str, ...]:
    best = import_module("_lpmodel_native.baseline").best_instruction_set()
    return INSTRUCTION_SETS[: INSTRUCTION_SETS.index(best) + 1]


def _chosen_instruction_set() -> str:
    cap = os.environ.get("LPMODEL_INSTRUCTION_SET", "").lower() or INSTRUCTION_SETS[-1]
    if cap not in INSTRUCTION_SETS:
        raise ValueError(f"LPMODEL_INSTRUCTION_SET must be one of {', '.join(INSTRUCTION_SETS)}, but is {cap!r}.")
    return min(cap, available_instruction_sets()[-1], key=INSTRUCTION_SETS.index)


try:
    INSTRUCTION_SET = _chosen_instruction_set()
except ModuleNotFoundError as error:
    raise ImportError("lpmodel's compiled modules are not built. Install it with pip, as its README says.") from error

if not TYPE_CHECKING:
    _native = import_module(f"_lpmodel_native.{INSTRUCTION_SET}")
    banded = _native.banded
    chebyshev = _native.chebyshev
    compensated = _native.compensated
    dense = _native.dense
    descent = _native.descent
    hashing = _native.hashing
    interior = _native.interior
    norms = _native.norms
    small = _native.small
    smoothing = _native.smoothing
    solvers = _native.solvers
    sparse = _native.sparse
