PYTHON ?= python3
# Or every process that the tests start would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

CXX_FILES := $(wildcard native/*/*.cpp native/*/*.h)
NATIVE := $(CXX_FILES) native/CMakeLists.txt native/backend.py
SYSTEM_INCLUDES := import nanobind, sysconfig; print("-isystem", nanobind.include_dir(), "-isystem", sysconfig.get_path("include"))

.PHONY: all demo test lint lint-native sanitize validate docs pictures

all: .venv/built

demo: .venv-demo/installed
	.venv-demo/bin/python examples/demo.py

test: .venv/built
	.venv/bin/python -m pytest -n auto --maxprocesses 4

lint: .venv/built
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache

lint-native: .venv/built
	.venv/bin/clang-format --dry-run --Werror $(CXX_FILES)
	printf '%s\n' $(filter %.cpp,$(CXX_FILES)) | xargs -P 2 -I {} .venv/bin/clang-tidy --quiet {} -- -std=c++20 \
		-march=native -Wall -Wextra -fopenmp-simd -I native $$(.venv/bin/python -c '$(SYSTEM_INCLUDES)')

# The tests of the kernels and of random problems, with every index checked, under AddressSanitizer and UBSan.
# Python leaks on purpose, and the sanitizer must know the C++ library before the first exception.
sanitize: .venv/built
	PATH="$(CURDIR)/.venv/bin:$$PATH" cmake -S native -B build/sanitize -G Ninja --log-level=WARNING -D LPMODEL_SANITIZE=ON \
		-D Python_EXECUTABLE="$(CURDIR)/.venv/bin/python" -D nanobind_DIR="$$(.venv/bin/python -m nanobind --cmake_dir)"
	.venv/bin/ninja -C build/sanitize --quiet -j 2
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 .venv/bin/python tests/kernels/sanitized.py build/sanitize

validate: .venv/built
	.venv/bin/python -m validation

# From scratch, since Sphinx warns only about the pages that it reads anew.
docs: .venv/built
	rm -rf build/site
	.venv/bin/python -m sphinx --quiet --fail-on-warning --conf-dir docs/site docs build/site

pictures: .venv/built
	.venv/bin/python docs/site/draw.py

.venv-demo/installed: pyproject.toml $(NATIVE)
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install --quiet --editable . statsmodels
	touch $@

# The build folder is kept, so only what has changed is compiled again.
# Most of the modules in these packages are never imported, and byte-compiling them would take a minute.
.venv/built: pyproject.toml $(NATIVE) | .venv/build-tools
	PATH="$(CURDIR)/.venv/bin:$$PATH" .venv/bin/python -m pip install --quiet --no-compile --no-build-isolation \
		--config-settings build-dir=build/native --editable ".[dev]"
	touch $@

.venv/build-tools:
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet scikit-build-core nanobind cmake ninja
	touch $@
