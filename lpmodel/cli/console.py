"""Write to the terminal."""

import codecs
import io
import shutil
import threading
import time
from typing import Self, TextIO

from ..text import printable

_QUIET_SECONDS = 0.7
_REFRESH_SECONDS = 0.2


def say(text: str, stream: TextIO) -> None:
    """Print a line, escaping whatever the stream's encoding lacks or a terminal would obey."""
    encoding = stream.encoding or "utf-8"
    # ASCII means that no locale is set, as under cron, and not that the reader wants ASCII.
    if codecs.lookup(encoding).name == "ascii" and isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(encoding=(encoding := "utf-8"))
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


class Progress:
    """One line that shows `stage` and the time so far. It appears only on a terminal, and only if the work is long."""

    def __init__(self, stream: TextIO) -> None:
        self.stage = "starting"
        self.visible = stream.isatty()
        self._stream = stream
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)

    def __enter__(self) -> Self:
        if self.visible:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        if self.visible:
            self._thread.join()

    def update(self, stage: str) -> None:
        self.stage = stage

    def _show(self) -> None:
        start, wait, line = time.monotonic(), _QUIET_SECONDS, ""
        while not self._done.wait(wait):
            text = f"[{time.monotonic() - start:.0f} s] {self.stage}"
            line, wait = text.ljust(len(line))[: shutil.get_terminal_size().columns - 1], _REFRESH_SECONDS
            print(f"\r{line}", end="", file=self._stream, flush=True)
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=self._stream, flush=True)
