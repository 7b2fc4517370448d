PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test lint studies benchmarks

run: $(VENV)/.installed
	$(BIN)/python -m mol

test: $(VENV)/.developing
	$(BIN)/python -m pytest -q -n 2 --dist loadfile

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

studies: $(VENV)/.developing
	$(BIN)/python -m studies

benchmarks: $(VENV)/.developing
	$(BIN)/python -m studies.benchmarks

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q mol operators timesteppers
	touch $@

$(VENV)/.developing: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
