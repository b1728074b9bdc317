"""Run the kernels' tests, and those on random problems, with the module of `make sanitize`. Takes its folder."""

import importlib.util
import os
import sys
from pathlib import Path

import pytest

(library,) = Path(sys.argv[1], "_lpmodel_native").glob("baseline.*")
spec = importlib.util.spec_from_file_location("_lpmodel_native.baseline", library)
sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules[spec.name])
os.environ["LPMODEL_INSTRUCTION_SET"] = "baseline"

# Without the capture of file descriptors, which would swallow a sanitizer's last words.
options = ["-q", "--capture=sys", "-p", "no:cacheprovider", "--ignore=tests/kernels/test_instruction_sets.py"]
sys.exit(pytest.main([*options, "tests/kernels", "tests/engine/compiled"]))
