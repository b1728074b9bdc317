"""Redraw the gallery's pictures: all of them, or those of the scripts that are named."""

import contextlib
import io
import runpy
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).resolve().parents[1]
GALLERY = [path for path in sorted((DOCS.parent / "examples").glob("*.py")) if path.name != "demo.py"]
STYLE = {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False, "axes.titlesize": "medium"}


def draw(script: Path) -> None:
    """A palette of 256 colours makes the file a third of the size."""
    picture = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), plt.rc_context(STYLE):
        runpy.run_path(str(script), run_name="__main__")
        plt.savefig(picture, dpi=130)
    plt.close("all")
    small = Image.open(picture).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    small.save(DOCS / "pictures" / f"{script.stem}.png", optimize=True)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for script in [Path(name).resolve() for name in sys.argv[1:]] or GALLERY:
        draw(script)
