"""How kernels are compiled: on first use, without the GIL, and cached on disk where a folder is writable."""

from collections.abc import Callable
from typing import Any

import numba

Kernel = Callable[..., Any]


def _compiler(flags: set[str], **options: Any) -> Callable[[Kernel], Kernel]:
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": flags, "no_cfunc_wrapper": True}

    def decorate(function: Kernel) -> Kernel:
        try:
            return numba.njit(cache=True, **settings, **options)(function)
        except RuntimeError:  # Numba found no folder to cache in
            return numba.njit(**settings, **options)(function)

    return decorate


# Reassociation lets sums vectorise. No flag assumes that values are finite, so NaN still propagates.
kernel = _compiler({"contract", "reassoc", "nsz"})
# For code whose rounding is part of the method, such as compensated sums.
exact_kernel = _compiler(set())
# For scalar helpers, which keep their own order of operations inside a vectorised loop.
inline = _compiler({"contract"}, forceinline=True, no_cpython_wrapper=True)
