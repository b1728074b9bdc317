"""Refuse, at once, work that cannot fit in memory."""

import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from .errors import InputError

_ALWAYS_FITS = 1 << 27
_CGROUP = Path("/sys/fs/cgroup")


@cache
def _machine_bytes() -> float:
    """Physical memory, or the container's limit if that is lower."""
    import psutil

    limits = [float("inf")]
    with suppress(OSError):  # a sandbox may hide the system's figures
        limits.append(psutil.virtual_memory().total)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):  # psutil reports the host's, also in a container
        with suppress(OSError, ValueError):  # no such cgroup, or "max"
            limits.append(int((_CGROUP / name).read_bytes()))
    return min(limits)


def _held_bytes() -> tuple[float, float]:
    """This process's address space, and its resident memory other than mapped files; zero where that is unknown."""
    import psutil

    try:
        held = psutil.Process().memory_info()
    except (OSError, psutil.Error):
        return 0.0, 0.0
    if hasattr(held, "shared"):  # Linux
        return held.vms, held.rss - held.shared
    # Elsewhere rss counts mapped files, which the system can drop. Windows tells what is private, and macOS does not.
    return held.vms, min(held.rss, getattr(held, "private", 0.0))


def _process_caps() -> tuple[float, float]:
    """What `ulimit` allows of those two. Windows has no such caps, and macOS does not enforce them."""
    if sys.platform == "win32" or sys.platform == "darwin":
        return float("inf"), float("inf")
    import resource

    caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    addresses, data = (cap if cap > 0 else float("inf") for cap in caps)
    return addresses, data


def limit_bytes() -> float:
    """The most memory that this process can still get."""
    (addresses, resident), (most_addresses, most_data) = _held_bytes(), _process_caps()
    return max(0.0, min(min(_machine_bytes(), most_data) - resident, most_addresses - addresses))


def fits(doubles: float) -> bool:
    """Whether so many float64 values can."""
    return not (8 * doubles > _ALWAYS_FITS and 8 * doubles > limit_bytes())


def require_memory(doubles: float, purpose: str, alternative: str) -> None:
    """Raise `InputError` if `doubles` float64 values cannot fit."""
    if not fits(doubles):
        raise InputError(
            f"{purpose} needs about {8e-9 * doubles:,.1f} GB, and the memory limit here leaves "
            f"{1e-9 * limit_bytes():,.1f} GB. {alternative}"
        )
