PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test lint docs studies benchmarks

run: $(VENV)/.installed
	$(BIN)/python -m mol

# Two workers whose BLAS each takes every core would only slow one another.
test: $(VENV)/.developing
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist loadfile

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# From scratch, since Sphinx would not warn again about a page that has not changed.
docs: $(VENV)/.documenting
	rm -rf build/site build/sphinx
	mkdir -p build/sphinx/source
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs/site \
		--doctree-dir build/sphinx/doctrees build/sphinx/source build/site
	@echo "To read it: $(BIN)/python -m http.server --bind 127.0.0.1 --directory build/site"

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

$(VENV)/.documenting: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@
