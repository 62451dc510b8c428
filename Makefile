# Each target makes .venv on first use. `demo` installs only the core.
PYTHON ?= python3
BIN := .venv/bin
# The test processes fill the cores, so more threads in each would only spin.
PYTEST := env OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m pytest
# Most installed modules are never imported, so Python compiles the others when it needs them.
export PIP_COMPILE := false

.PHONY: demo test test-in-real-time test-the-rest lint docs

demo: .venv/core-installed
	$(BIN)/bulletswarm run demo --video --strict --out runs/demo --overwrite
	$(BIN)/bulletswarm view runs/demo --overwrite

test: .venv/dev-installed
	$(MAKE) --no-print-directory -j 2 test-in-real-time test-the-rest

# These mostly wait, but must not be late, so the rest run beside them at a lower priority.
test-in-real-time:
	$(PYTEST) tests/hardware

test-the-rest:
	nice $(PYTEST) -n 2 --dist loadfile --no-loadscope-reorder --ignore tests/hardware

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/dev-installed
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e .
	touch $@

.venv/dev-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e '.[dev]'
	touch $@ .venv/core-installed
