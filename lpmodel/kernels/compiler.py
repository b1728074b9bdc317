"""How kernels are compiled: on first use, without the GIL, and cached on disk where that works."""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

Kernel = Callable[..., Any]


def _digest(folder: Traversable) -> bytes:
    """Of all Python sources in a folder and below it."""
    digest = hashlib.sha256()
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir() and entry.name != "__pycache__":
            digest.update(_digest(entry))
        elif entry.is_file() and entry.name.endswith(".py"):
            digest.update(entry.name.encode() + entry.read_bytes())
    return digest.digest()


_SOURCES = _digest(resources.files(__name__.rpartition(".")[0]))


class _OptionalCache(FunctionCache):
    """Numba's cache, except that a full disk or a damaged file costs a compilation and not the fit."""

    def __init__(self, function: Kernel) -> None:
        super().__init__(function)
        # Numba watches only the kernel's own file, but the code holds what it inlines and the options set here.
        index: Any = self._cache_file
        index._source_stamp = (index._source_stamp, _SOURCES)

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


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Set NUMBA_DISABLE_JIT aside. Kernels use LLVM's own operations, and cannot run as plain Python."""
    config: Any = numba.config
    with global_compiler_lock:
        disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
        try:
            yield
        finally:
            config.DISABLE_JIT = disabled


def _compiler(flags: set[str], **options: Any) -> Callable[[Kernel], Kernel]:
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": flags, "no_cfunc_wrapper": True}

    def decorate(function: Kernel) -> Kernel:
        jit = numba.njit(**settings, **options)
        compiled = jit(function)
        if compiled is function:
            with _jit_enabled():
                compiled = jit(function)
            # Numba's versions of NumPy's functions look at the setting too, when a kernel that uses them is compiled.
            compiled.compile = _jit_enabled()(compiled.compile)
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
