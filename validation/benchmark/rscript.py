"""An R process that holds the data, and evaluates one expression whenever it is asked to."""

import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

# Answers each line that it reads with one line.
_SERVER = """
suppressMessages(library(quantreg))
{arrays}
compute <- function() {{ {expression} }}
requests <- file("stdin", "r"); set.seed(0); invisible(gc())
cat("ready\\n"); flush(stdout())
while (length(request <- readLines(requests, 1))) {{
  reply <- tryCatch({{
    if (request == "evaluate") x <- suppressWarnings(compute()) else writeBin(as.double(x), "x")
    "done"
  }}, error = function(e) c("error:", gsub("\\n", " ", conditionMessage(e))))
  cat(reply, "\\n"); flush(stdout())
}}
"""


class RProcess:
    """Starts R with quantreg and the named arrays. Its files go in the working directory."""

    def __init__(self, expression: str, arrays: dict[str, np.ndarray]) -> None:
        lines = []
        for name, array in arrays.items():
            Path(name).write_bytes(array.tobytes(order="F"))
            lines.append(f'{name} <- readBin("{name}", "double", {array.size})')
            if array.ndim == 2:
                lines.append(f"dim({name}) <- c{array.shape}")
        Path("serve.R").write_text(_SERVER.format(arrays="\n".join(lines), expression=expression))
        environment = os.environ | {"TMPDIR": os.getcwd()}
        self._process = subprocess.Popen(
            ["Rscript", "serve.R"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
        )
        self.pid = self._process.pid
        self._wait()

    def evaluate(self) -> None:
        self._ask("evaluate")

    def value(self) -> np.ndarray:
        """The expression's last value, column after column."""
        self._ask("save")
        return np.fromfile("x")

    def _ask(self, request: str) -> None:
        print(request, file=self._process.stdin, flush=True)
        self._wait()

    def _wait(self) -> None:
        assert self._process.stdout is not None
        line = self._process.stdout.readline().strip() or "error: R stopped"
        if line.startswith("error:"):
            raise RuntimeError(line.removeprefix("error: "))


@cache
def r_version() -> str:
    """quantreg's version and the BLAS that R uses, or nothing if it is not installed."""
    if not shutil.which("Rscript"):
        return ""
    query = 'cat(format(packageVersion("quantreg")), "with", basename(extSoftVersion()["BLAS"]))'
    return subprocess.run(["Rscript", "-e", query], capture_output=True, text=True, check=False).stdout


def has_r() -> bool:
    return bool(r_version())
