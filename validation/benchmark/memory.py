"""Peak memory in bytes, as Linux accounts for it."""

import ctypes
import gc
import threading
from contextlib import suppress
from pathlib import Path


def _status(field: str, pid: int | str = "self") -> int:
    fields = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return 1024 * int(fields[field].split()[0])


def _release() -> None:
    """Hand freed memory back, or reusing it would not count. Only glibc keeps much, and has this function."""
    gc.collect()
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


class Growth:
    """How far a process's resident memory has risen above its present size, by the kernel's own high-water mark."""

    def __init__(self, pid: int) -> None:
        _release()
        Path(f"/proc/{pid}/clear_refs").write_text("5")
        self._pid, self._start = pid, _status("VmRSS", pid)

    def peak(self) -> int:
        return max(0, _status("VmHWM", self._pid) - self._start)


class Anonymous:
    """This process's memory without mapped files. The kernel keeps no peak of that, so a thread samples it."""

    def __enter__(self) -> "Anonymous":
        _release()
        self.start = self.peak = _status("RssAnon")
        self._done, self._thread = threading.Event(), threading.Thread(target=self._sample)
        self._thread.start()
        return self

    def _sample(self) -> None:
        while not self._done.wait(0.005):
            self.peak = max(self.peak, _status("RssAnon"))

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()
