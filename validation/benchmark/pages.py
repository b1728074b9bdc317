"""A run as Markdown and as JSON."""

import importlib.metadata
import json
import os
import platform
import re
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from lpmodel.checking.reporting.markdown import literal, markdown_table
from lpmodel.checking.reporting.provenance import environment

from .bench import CORES, Bench, Measurement
from .cells import Table
from .rscript import r_version

_METHOD = (
    "A time is the best of repeated runs, or one run if that takes seconds, and includes building any model. lpmodel "
    "runs as it does by default; every other tool gets the better of one thread and all (after a time-out "
    "on one thread, all are not tried). The error is the relative "
    "distance of an answer's norm from a proven lower bound on the optimum, so it cannot read below that bound's own "
    "gap. Peers keep their default tolerances. One that times out is not run on larger data of that kind at that p. "
    "Synthetic data has an intercept, Gaussian columns and Student's t noise."
)


def hardware() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return f"{model[1] if model else platform.machine()}, {CORES} cores, {memory:.0f} GiB"


def software() -> dict[str, str]:
    versions = environment()
    for package in ("statsmodels", "scikit-learn", "celer", "pinball-qr", "distributed"):
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    blas = {f"{each['internal_api']} {each['version']}" for each in threadpool_info() if each["user_api"] == "blas"}
    versions["BLAS"] = " and ".join(sorted(blas))
    return versions | ({"R quantreg": r_version()} if r_version() else {})


def as_markdown(tables: list[Table], command: str, image: str | None) -> str:
    blocks = ["# Benchmark", f"`{command}` on {hardware()}.", _METHOD]
    blocks += [f"![Time and peak memory against rows]({image})"] if image else []
    for title, note, rows in tables:
        blocks += [f"## {title}", literal(note), markdown_table(rows) if rows else ""]
    blocks.append(", ".join(f"{name} {version}" for name, version in software().items()))
    return "\n\n".join(filter(None, blocks)) + "\n"


def _plain(entry: Measurement) -> dict[str, Any]:
    """JSON has no infinity."""
    return asdict(entry) | {"p": "inf" if entry.p == np.inf else entry.p}


def as_json(bench: Bench, command: str) -> str:
    document = {
        "command": command,
        "hardware": hardware(),
        "software": software(),
        "measurements": [_plain(entry) for entry in bench.measured.values()],
        "losses": [{"auto": _plain(ours), "peer": _plain(peer)} for ours, peer in bench.losses],
    }
    return json.dumps(document, indent=1, allow_nan=False) + "\n"
