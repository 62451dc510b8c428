# Each target makes .venv on first use. `demo` installs only the core.
PYTHON ?= python3
BIN := .venv/bin
# The test processes fill the cores, so more threads in each would only spin.
PYTEST := env OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 NUMBA_NUM_THREADS=1 \
	$(BIN)/python -m pytest -n 2 --dist worksteal
# Most installed modules are never imported, so Python compiles the others when it needs them.
export PIP_COMPILE := false
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lint docs reference

demo: .venv/core-installed
	$(BIN)/bulletswarm run demo --video --strict --out runs/demo --overwrite
	$(BIN)/bulletswarm view runs/demo --overwrite

test: .venv/dev-installed
	$(PYTEST)

quick: .venv/dev-installed
	$(PYTEST) -m "not slow"

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/dev-installed
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

reference: .venv/dev-installed
	$(BIN)/python -m docs.generator

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e .
	touch $@

.venv/dev-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e '.[dev]'
	touch $@ .venv/core-installed
