"""How kernels are compiled: on first use, without the GIL, and cached on disk where that works."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache

Kernel = Callable[..., Any]


class _OptionalCache(FunctionCache):
    """Numba's cache, except that a full disk or a damaged file costs a compilation and not the fit."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        return self._attempt(super().load_overload, sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        self._attempt(super().save_overload, sig, data)

    def _attempt(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError):
            # Numba writes the index before the code, so the index may now point at an earlier version's code.
            with suppress(OSError):
                self.flush()
            return None


def _compiler(flags: set[str], **options: Any) -> Callable[[Kernel], Kernel]:
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": flags, "no_cfunc_wrapper": True}

    def decorate(function: Kernel) -> Kernel:
        compiled = numba.njit(**settings, **options)(function)
        with suppress(RuntimeError):  # Numba found no folder to cache in
            compiled._cache = _OptionalCache(function)  # as cache=True does, which takes no class
        return compiled

    return decorate


# Reassociation lets sums vectorise. No flag assumes that values are finite, so NaN still propagates.
kernel = _compiler({"contract", "reassoc", "nsz"})
# For code whose rounding is part of the method, such as compensated sums.
exact_kernel = _compiler(set())
# For scalar helpers, which keep their own order of operations inside a vectorised loop.
inline = _compiler({"contract"}, forceinline=True, no_cpython_wrapper=True)
