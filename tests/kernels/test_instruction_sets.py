"""The other files of this folder pass at each instruction set that the machine has."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from lpmodel import kernels

HERE = Path(__file__)


def python(cap, *arguments):
    environment = {**os.environ, "LPMODEL_INSTRUCTION_SET": cap}
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)


def chosen(cap):
    return python(cap, "-c", "from lpmodel import kernels; print(kernels.INSTRUCTION_SET, kernels.dense.__name__)")


@pytest.mark.parametrize("name", sorted({*kernels.available_instruction_sets()} - {kernels.INSTRUCTION_SET}))
def test_the_kernels_pass_with_the_other_instruction_sets(name):
    assert chosen(name).stdout.split() == [name, f"_lpmodel_native.{name}.dense"]
    done = python(name, "-m", "pytest", "-q", "-p", "no:cacheprovider", str(HERE.parent), f"--ignore={HERE}")
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("cap", ["", "AVX512"])
def test_the_best_that_the_processor_has_is_chosen(cap):
    assert chosen(cap).stdout.split()[0] == kernels.available_instruction_sets()[-1]


@pytest.mark.skipif(not Path("/proc/cpuinfo").exists(), reason="only Linux lists the processor's features")
def test_the_processor_has_what_the_system_says():
    flags = set(Path("/proc/cpuinfo").read_text().split())
    has = {"baseline": True, "avx2": {"avx2", "fma", "bmi2"} <= flags, "avx512": {"avx512vl", "avx512dq"} <= flags}
    assert kernels.available_instruction_sets() == tuple(name for name in has if has[name])


def test_an_unknown_cap_is_refused():
    assert "must be one of baseline, avx2, avx512, but is 'sse9'" in chosen("sse9").stderr
