# Every target makes its own virtual environment, and needs only Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

# The newest Python above 3.12 that is on the path or under pyenv, if there is one.
NEWEST_PYTHON ?= $(shell for python in python3.15 python3.14 python3.13 \
	$$(ls -dr "$${PYENV_ROOT:-$$HOME/.pyenv}"/versions/3.1[3-9]*/bin/python 2>/dev/null); \
	do $$python -c 'import sys; print(sys.executable)' 2>/dev/null && break; done)
UV := UV_NATIVE_TLS=1 $(BIN)/uv
# Apart from the usual environment, where JAX would look for a GPU at every start.
CUDA := $(CURDIR)/.venv-cuda
# Workers that each start a pool of BLAS threads only fight over the cores.
PYTEST = OPENBLAS_NUM_THREADS=1 $(1)/bin/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-all test-newest test-lowest referee newest-python lint docs sanitize accelerators figures benchmark

demo: .venv/runtime
	$(BIN)/mgadsgd run

test: .venv/dev
	$(call PYTEST,.venv) $(TESTS)

test-all: .venv/dev
	$(call PYTEST,.venv) -m ''

# The reported numbers of 2,000 hostile problems, against exact arithmetic.
referee: .venv/dev
	MGADSGD_REFEREE=2000 $(call PYTEST,.venv) --dist load tests/problems/test_referee.py

# All tests with the newest Python and libraries. TESTS narrows them.
test-newest: $(BIN)/uv
	@test -n "$(NEWEST_PYTHON)" || { echo "Python 3.13 or later is needed: make NEWEST_PYTHON=..."; exit 1; }
	$(UV) venv --quiet --allow-existing --python "$(NEWEST_PYTHON)" .venv-newest
	$(UV) pip install --quiet --python .venv-newest --upgrade --editable '.[test]'
	$(call PYTEST,.venv-newest) -m '' $(TESTS)

# And with the lowest version of each library that pyproject.toml allows.
test-lowest: $(BIN)/uv
	$(UV) venv --quiet --allow-existing --python $(BIN)/python .venv-lowest
	$(UV) pip install --quiet --python .venv-lowest --resolution lowest-direct --editable '.[test]'
	$(call PYTEST,.venv-lowest) -m '' $(TESTS)

newest-python:
	@echo $(NEWEST_PYTHON)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/clang-format --dry-run --Werror mgadsgd_jax/kernel/*.h mgadsgd_jax/kernel/*.cc

# The manual as a site, in docs/_build. It runs the tutorial, and any warning is an error.
docs: .venv/dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs docs/_build/html

# The kernel's tests under AddressSanitizer; needs GCC on Linux.
sanitize: .venv/dev
	MGADSGD_KERNEL=on CXX="g++ -O1 -g -fsanitize=address" ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$$(g++ -print-file-name=libasan.so) $$(g++ -print-file-name=libstdc++.so)" \
	$(BIN)/python -m pytest --capture=no tests/problems/test_kernel*.py

# The kit's programs, compiled for an A100 that need not be there. Linux only.
accelerators: .venv/runtime $(BIN)/uv
	version=$$($(BIN)/python -c 'import jaxlib; print(jaxlib.__version__)') && \
	$(UV) pip install --quiet --python .venv --no-deps --target $(CUDA) \
		jax-cuda13-plugin==$$version jax-cuda13-pjrt==$$version \
		$$(command -v ptxas >/dev/null || echo 'nvidia-cuda-nvcc==13.*' 'nvidia-nvvm==13.*')
	JAX_PLATFORMS=cpu MGADSGD_KERNEL=off PYTHONPATH=$(CUDA) PATH="$$PATH:$(CUDA)/nvidia/cu13/bin" \
		$(BIN)/python -m experiments.accelerators $(ARGS)

figures: .venv/runtime
	$(BIN)/python -m experiments $(ARGS)

benchmark: .venv/runtime
	$(BIN)/python -m experiments benchmark $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

.venv/runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	@touch $@ .venv/runtime
