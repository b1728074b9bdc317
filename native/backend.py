"""The build backend: scikit-build-core, with Zig's C++ compiler from PyPI on a machine that has no other."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scikit_build_core import build
from scikit_build_core.build import (
    build_sdist,
    get_requires_for_build_sdist,
    prepare_metadata_for_build_wheel,
)

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
    "prepare_metadata_for_build_editable",
    "prepare_metadata_for_build_wheel",
]

Settings = dict[str, str | list[str]] | None

_ZIG = "ziglang>=0.15"
_NEEDS_CXX20 = "#include <bit>\n#include <ranges>\nint main() { return std::bit_cast<int>(0.0F); }\n"


def get_requires_for_build_wheel(config_settings: Settings = None) -> list[str]:
    return [*build.get_requires_for_build_wheel(config_settings), *_missing_tools()]


def get_requires_for_build_editable(config_settings: Settings = None) -> list[str]:
    return get_requires_for_build_wheel(config_settings)


def prepare_metadata_for_build_editable(metadata_directory: str, config_settings: Settings = None) -> str:
    return str(prepare_metadata_for_build_wheel(metadata_directory, config_settings))


def build_wheel(wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None) -> str:
    with _toolchain(config_settings) as settings:
        return str(build.build_wheel(wheel_directory, settings, metadata_directory))


def build_editable(
    wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None
) -> str:
    """The compiled modules, and the path of the checkout.

    scikit-build-core's own way is an import hook, which overrides PYTHONPATH and makes pytest warn.
    """
    editable: dict[str, str | list[str]] = {
        "wheel.packages": [],
        "cmake.define.LPMODEL_CHECKOUT": Path.cwd().as_posix(),
    }
    return build_wheel(wheel_directory, {**(config_settings or {}), **editable}, metadata_directory)


def _missing_tools() -> list[str]:
    """The build ends here if the headers are missing, before anything large is downloaded."""
    _require_headers()
    return [] if _has_compiler() else [_ZIG, "ninja"]


def _require_headers() -> None:
    folder = Path(sysconfig.get_path("include"))
    if not (folder / "Python.h").is_file():
        version = sysconfig.get_python_version()
        sys.exit(
            f"lpmodel needs Python's C headers, but there is no Python.h in {folder}. Install the package "
            f"python{version}-dev on Debian or Ubuntu, or python{version}-devel on Fedora or RHEL."
        )


def _has_compiler() -> bool:
    """Whether the user has named one, or the one that CMake would find can compile C++20."""
    if os.environ.get("CXX") or os.environ.get("CMAKE_TOOLCHAIN_FILE") or _has_visual_studio():
        return True
    compiler = next(filter(None, map(shutil.which, ("c++", "g++", "clang++"))), None)
    if compiler is None:
        return False
    command = [compiler, "-std=c++20", "-fsyntax-only", "-x", "c++", "-"]
    return subprocess.run(command, input=_NEEDS_CXX20, text=True, capture_output=True, check=False).returncode == 0


def _has_visual_studio() -> bool:
    finder = Path(os.environ.get("PROGRAMFILES(X86)", ""), "Microsoft Visual Studio", "Installer", "vswhere.exe")
    if sys.platform != "win32" or not finder.is_file():
        return False
    command = [str(finder), "-products", "*", "-find", r"VC\Tools\MSVC\*\bin\*\*\cl.exe"]
    return bool(subprocess.run(command, capture_output=True, check=False).stdout.strip())


@contextmanager
def _toolchain(settings: Settings) -> Iterator[Settings]:
    """The user's settings, and those for Zig if it is needed."""
    if _has_compiler():
        yield settings
        return
    with tempfile.TemporaryDirectory() as folder:
        # CMake wants its compiler to be one file.
        if sys.platform == "win32":
            launcher = Path(folder, "zig-cxx.cmd")
            launcher.write_text(f'@"{_zig()}" c++ %*\n')
        else:
            launcher = Path(folder, "zig-cxx")
            launcher.write_text(f'#!/bin/sh\nexec {shlex.quote(_zig())} c++ "$@"\n')
            launcher.chmod(0o755)
        # The build has a process of its own. Zig would otherwise leave its cache in the user's home.
        os.environ.update(ZIG_GLOBAL_CACHE_DIR=folder, ZIG_LOCAL_CACHE_DIR=folder, CMAKE_GENERATOR="Ninja")
        yield {
            "cmake.define.CMAKE_CXX_COMPILER": launcher.as_posix(),
            "cmake.define.LPMODEL_ZIG": "ON",
            **(settings or {}),
        }


def _zig() -> str:
    import ziglang

    return str(Path(ziglang.__file__).with_name("zig.exe" if sys.platform == "win32" else "zig"))
