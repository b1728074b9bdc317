"""Refuse, at once, work that cannot fit in memory."""

import mmap
import os
from functools import cache
from pathlib import Path

from .errors import InputError

_ALWAYS_FITS = 1 << 27


@cache
def _machine_bytes() -> float:
    """Physical memory, or the container's limit if that is lower."""
    limits = [float("inf")]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):  # no such cgroup, or "max"
            continue
    return min(limits)


def _held_bytes() -> tuple[float, float]:
    """This process's address space, and its resident memory other than mapped files; zero where Linux cannot tell."""
    try:
        size, resident, shared = map(int, Path("/proc/self/statm").read_text().split()[:3])
    except (OSError, ValueError):
        return 0.0, 0.0
    return size * mmap.PAGESIZE, (resident - shared) * mmap.PAGESIZE


def limit_bytes() -> float:
    """The most memory that this process can still get."""
    addresses, resident = _held_bytes()
    try:
        import resource
    except ImportError:  # Windows
        return _machine_bytes()
    caps = [
        (resource.getrlimit(resource.RLIMIT_AS)[0], addresses),
        (resource.getrlimit(resource.RLIMIT_DATA)[0], resident),
    ]
    return max(0.0, min([_machine_bytes() - resident, *(cap - held for cap, held in caps if cap > 0)]))


def require_memory(doubles: float, purpose: str, alternative: str) -> None:
    """Raise `InputError` if `doubles` float64 values cannot fit."""
    if 8 * doubles > _ALWAYS_FITS and 8 * doubles > limit_bytes():
        raise InputError(
            f"{purpose} needs about {8e-9 * doubles:,.1f} GB, and the memory limit here leaves "
            f"{1e-9 * limit_bytes():,.1f} GB. {alternative}"
        )
