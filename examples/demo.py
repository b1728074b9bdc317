"""Fit Brownlee's stack-loss data from the command line at p = 1, 1.5, 2 and inf. Needs statsmodels for the data."""

import subprocess
import sys
import tempfile
from pathlib import Path

from statsmodels.datasets import stackloss

POWERS = {
    "1": "Least absolute deviations: the plant's few unusual days have little say.",
    "1.5": "Between the median and the mean.",
    "2": "Least squares.",
    "inf": "Minimax: the largest residual is as small as it can be.",
}


def main():
    print("21 days of a plant that oxidises ammonia (Brownlee, Statistical Theory and Methodology in Science and")
    print("Engineering). The gap is a proven bound on each fit's relative distance from the optimum.")
    with tempfile.TemporaryDirectory() as folder:
        stackloss.load_pandas().data.to_csv(Path(folder, "stackloss.csv"), index=False)
        for p, meaning in POWERS.items():
            command = ["lpmodel", "fit", "stackloss.csv", "--y", "STACKLOSS", "-p", p]
            print(f"\n# {meaning}\n$ {' '.join(command)}", flush=True)
            if status := subprocess.run([sys.executable, "-m", *command], cwd=folder).returncode:
                return status
    return 0


if __name__ == "__main__":
    sys.exit(main())
