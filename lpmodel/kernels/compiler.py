"""How kernels are compiled: on first use, without the GIL, and cached on disk where that works."""

import copy
import gc
import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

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


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Compiling makes millions of objects, and searching them for garbage would add a tenth to its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Unfinished(JITCodeLibrary):
    """Code that is optimised and assembled only as a part of the kernel that Python calls.

    Numba would do both for every function, with all that it calls, which takes three times as long.
    """

    @property
    def codegen(self) -> Any:
        """There is no machine code in which to store the address of the function's environment."""
        codegen = copy.copy(super().codegen)
        codegen.set_env = lambda name, environment: None
        return codegen

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _PartCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any, **named: Any) -> None:
        super().__init__(typing, target, _Unfinished(target.codegen(), "part"), *others, **named)


# That reaches into Numba, so releases that it has not been tried with take their own time.
_PIPELINE = _PartCompiler if tuple(map(int, numba.__version__.split(".")[:2])) <= (0, 68) else Compiler


class _Part(CPUDispatcher):
    """A kernel as other kernels call it."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Otherwise it is compiled anew for each integer constant that is passed to it.
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


class _Entry(CPUDispatcher):
    """A kernel as Python calls it."""

    part: Any

    @property
    def _numba_type_(self) -> Any:
        return self.part._numba_type_

    def compile(self, sig: Any) -> Any:
        # Numba's versions of NumPy's functions look at the setting when a kernel that uses them is compiled.
        with _jit_enabled(), _collector_paused():
            return super().compile(sig)


def _compiler(flags: set[str], **options: Any) -> Callable[[Kernel], Kernel]:
    settings = {"nopython": True, "error_model": "numpy", "fastmath": flags, "no_cfunc_wrapper": True, **options}

    def decorate(function: Kernel) -> Kernel:
        entry: Any = _Entry(function, targetoptions={**settings, "nogil": True})
        entry.part = _Part(function, targetoptions={**settings, "no_cpython_wrapper": True}, pipeline_class=_PIPELINE)
        with suppress(RuntimeError):  # Numba found no folder to cache in
            entry._cache = _OptionalCache(function)  # as cache=True does, which takes no class
        return entry

    return decorate


# Reassociation lets sums vectorise. No flag assumes that values are finite, so NaN still propagates.
kernel = _compiler({"contract", "reassoc", "nsz"})
# For a kernel that allocates nothing. It then counts no references to arrays, which would cost more than a short loop.
leaf = _compiler({"contract", "reassoc", "nsz"}, _nrt=False)
# For code whose rounding is part of the method, such as compensated sums.
exact_kernel = _compiler(set())
# For scalar helpers, which keep their own order of operations inside a vectorised loop.
inline = _compiler({"contract"}, forceinline=True)
