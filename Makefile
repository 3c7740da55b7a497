# Each target sets up what it needs in $(VENV). For another Python:
#   make test PYTHON=python3.13 VENV=.venv-3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint notebooks check-notebooks bench

demo: $(VENV)/has-core
	$(BIN)/mixzoo fit faithful --out mixzoo-demo --force

test: $(VENV)/has-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m "not slow"

test-slow: $(VENV)/has-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m slow

# mypy cannot follow the renamed folders of an editable install, so it reads a regular one.
lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/pip install -q --no-deps --target build/site .
	cd build/site && $(abspath $(BIN))/mypy --config-file $(CURDIR)/pyproject.toml -p mixzoo

notebooks: $(VENV)/has-notebooks
	$(BIN)/python notebooks/execute.py

check-notebooks: $(VENV)/has-notebooks
	$(BIN)/python notebooks/execute.py --check

bench: $(VENV)/has-bench
	$(BIN)/python benchmarks/run.py $(ONLY)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mixzoo needs Python 3.11 or later: set PYTHON=")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
