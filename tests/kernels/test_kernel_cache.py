"""A kernel runs, in silence, whatever the state of its cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lpmodel

SCRIPT = """
from lpmodel.kernels.compiler import kernel

@kernel
def scaled(x):
    return {factor} * x

{before}
print(scaled(7.0), sum(scaled.stats.cache_hits.values()))
"""
# Room for Numba's index, which it writes first, but not for the code.
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))"


def write(folder, factor, before=""):
    (folder / "script.py").write_text(SCRIPT.format(factor=factor, before=before))


def run(folder, **variables):
    """The kernel's value, and whether it came from the cache."""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(folder / "home"), "XDG_CACHE_HOME": str(folder / "home")} | variables
    done = subprocess.run([sys.executable, folder / "script.py"], env=environment, capture_output=True, text=True)
    assert done.stderr == ""
    value, hits = done.stdout.split()
    return float(value), hits == "1"


def test_no_folder_to_cache_in(tmp_path):
    write(tmp_path, 2)
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()  # a file in the folder's place stops even root
    assert run(tmp_path) == (14, False)


def test_a_damaged_cache_is_replaced(tmp_path):
    write(tmp_path, 2)
    assert run(tmp_path) == (14, False)
    for file in (tmp_path / "__pycache__").iterdir():
        file.write_bytes(b"")
    assert [run(tmp_path), run(tmp_path)] == [(14, False), (14, True)]


def test_a_full_disk_neither_stops_a_kernel_nor_revives_its_old_code(tmp_path):
    pytest.importorskip("resource")
    write(tmp_path, 2)
    assert run(tmp_path) == (14, False)
    write(tmp_path, 3, FULL_DISK)
    assert [run(tmp_path), run(tmp_path)] == [(21, False), (21, False)]


@pytest.mark.parametrize("file", ["helper.py", "folder/helper.py"])
def test_a_change_to_any_kernel_source_recompiles_what_inlines_it(tmp_path, file):
    shutil.copytree(Path(lpmodel.__file__).parent, tmp_path / "lpmodel", ignore=shutil.ignore_patterns("__pycache__"))
    helper = tmp_path / "lpmodel" / "kernels" / file
    helper.parent.mkdir(exist_ok=True)
    write(tmp_path, "factor()", f"from lpmodel.kernels.{file[:-3].replace('/', '.')} import factor")
    for factor in (2, 3):
        helper.write_text(f"from lpmodel.kernels.compiler import inline\n@inline\ndef factor(): return {factor}")
        runs = [run(tmp_path, PYTHONDONTWRITEBYTECODE="1") for _ in range(2)]
        assert runs == [(7 * factor, False), (7 * factor, True)]


def test_kernels_are_compiled_when_numba_is_told_not_to(tmp_path):
    before = """
import atexit, numba, numpy as np
from lpmodel.kernels.elementary import bits, from_bits

@atexit.register
def the_users_own_functions_stay_plain():
    assert numba.njit(the_users_own_functions_stay_plain) is the_users_own_functions_stay_plain
"""
    write(tmp_path, "from_bits(bits(np.ones(2).sum()))", before)
    assert [run(tmp_path, NUMBA_DISABLE_JIT="1") for _ in range(2)] == [(14, False), (14, True)]
