"""Every code block of the README and the docs runs, every link leads somewhere, and nothing public is left out."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import lpmodel

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "PYTHONWARNINGS": "error:Not proven",
    "MPLBACKEND": "Agg",
    "PYTHONIOENCODING": "utf-8",  # a pipe on Windows has a narrow code page, where a console takes any character
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run(command, folder, **variables):
    finished = subprocess.run(command, cwd=folder, env=ENVIRONMENT | variables, capture_output=True, encoding="utf-8")
    assert finished.returncode == 0, finished.stdout + finished.stderr


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_blocks(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    shows_an_unproven_fit = page.name == "troubleshooting.md"
    run([sys.executable, "page.py"], tmp_path, **({"PYTHONWARNINGS": "default"} if shows_an_unproven_fit else {}))


@pytest.mark.skipif(sys.platform == "win32", reason="the blocks are written for a POSIX shell")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=lambda page: page.name)
def test_shell_blocks(page, tmp_path):
    run(["bash", "-euo", "pipefail", "-c", "\n".join(blocks(page, "sh"))], tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == ["index.md"]


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"^\.\. auto\w+:: (\w+)", (ROOT / "docs" / "api.rst").read_text(encoding="utf-8"), re.MULTILINE)
    assert {*lpmodel.__all__, "LpRegressor"} - set(listed) == set()


def test_every_status_warning_and_error_has_advice():
    page = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    names = [f'"{status}"' for status in lpmodel.Status]
    names += [name for name in lpmodel.__all__ if name.endswith(("Error", "Warning"))]
    assert [name for name in names if f"`{name}`" not in page] == []


def test_the_citation_is_of_this_version():
    assert f"version: {lpmodel.__version__}" in (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()
