"""Tell the user how far a batch has come."""

import time

_SECONDS_BETWEEN_LINES = 1.0


class Progress:
    def __init__(self, total: int, verbose: bool) -> None:
        self.verbose, self._total, self._done = verbose, total, 0
        self._started = self._printed = time.perf_counter()

    def advance(self, count: int) -> None:
        self._done, now = self._done + count, time.perf_counter()
        if self.verbose and count and (self._done == self._total or now - self._printed >= _SECONDS_BETWEEN_LINES):
            share, self._printed = self._done / self._total, now
            print(f"{self._done:,} of {self._total:,} fits ({share:.0%}) in {now - self._started:.1f} s", flush=True)
