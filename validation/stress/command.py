"""Solve seeded random problems, and hunt for crashes, false claims and unproven answers.

The float64 data are taken as exact. Each claim is held against rival points that meet the limits exactly: a planted
one, a second method's, and for offsets the optimum of a well-conditioned twin. Linear and quadratic programs are
held against their exact optimum.
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from threadpoolctl import threadpool_limits

from .examination import FAMILIES, KINDS, examine


def passes(counts: Counter[str], family: str) -> bool:
    required = FAMILIES[family].required_share * (counts["proven"] + counts["unproven"])
    return counts["false"] + counts["crash"] == 0 and counts["proven"] >= required


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m validation stress", description=__doc__)
    parser.add_argument("--family", choices=[*FAMILIES, "all"], default="all")
    parser.add_argument(
        "--count", type=int, help="seeds of each family (default: 20,000 general, 10,000 of the others)"
    )
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--jobs", type=int, help="processes (default: one per core)")
    arguments = parser.parse_args(argv)
    failed = False
    with ProcessPoolExecutor(arguments.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        for family in FAMILIES if arguments.family == "all" else [arguments.family]:
            count = FAMILIES[family].default_count if arguments.count is None else arguments.count
            seeds, counts = range(arguments.first, arguments.first + count), Counter[str]()
            outcomes = pool.map(partial(examine, family=family, backend=arguments.backend), seeds, chunksize=25)
            for seed, (kind, description) in zip(seeds, outcomes, strict=True):
                counts[kind] += 1
                if kind not in ("proven", "excused"):
                    print(f"{family} seed {seed} {kind}: {description}", flush=True)
            print(f"{family}: " + ", ".join(f"{counts[kind]} {kind}" for kind in KINDS), flush=True)
            failed |= not passes(counts, family)
    return int(failed)
