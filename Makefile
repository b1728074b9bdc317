PYTHON ?= python3
# Or every process that the tests start would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint validate docs pictures

demo: .venv-demo/installed
	.venv-demo/bin/python examples/demo.py

test: .venv/installed
	.venv/bin/python -m pytest -n auto --maxprocesses 4

lint: .venv/installed
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache

validate: .venv/installed
	.venv/bin/python -m validation

# From scratch, since Sphinx warns only about the pages that it reads anew.
docs: .venv/installed
	rm -rf build/site
	.venv/bin/python -m sphinx --quiet --fail-on-warning --conf-dir docs/site docs build/site

pictures: .venv/installed
	.venv/bin/python docs/site/draw.py

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install --quiet --editable . statsmodels
	touch $@

# Most of the modules in these packages are never imported, and byte-compiling them would take a minute.
.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@
