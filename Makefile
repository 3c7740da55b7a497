# Each target sets up what it needs in $(VENV). For another Python:
#   make test PYTHON=python3.13 VENV=.venv-3.13
PYTHON ?= python3
VENV ?= .venv
MARKS ?= not slow
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint notebooks check-notebooks docs bench

demo: $(VENV)/has-core
	$(BIN)/mixzoo fit faithful --out mixzoo-demo --force
	$(BIN)/mixzoo fit faithful --model NIWDPMM --out mixzoo-demo/NIWDPMM --force

# The workers fill the cores, so BLAS's own threads would only wait for each other.
test test-slow: export OPENBLAS_NUM_THREADS = 1
test: $(VENV)/has-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal --hasty -m "$(MARKS)"

test-slow: $(VENV)/has-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m slow

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	MYPYPATH=$(VENV)/source $(BIN)/mypy -p mixzoo

notebooks: $(VENV)/has-notebooks
	$(BIN)/python notebooks/execute.py --solutions

check-notebooks: $(VENV)/has-notebooks
	$(BIN)/python notebooks/execute.py --check

docs: $(VENV)/has-docs
	$(BIN)/sphinx-build -q -n -W --keep-going -E -c docs . build/site

bench: $(VENV)/has-bench
	$(BIN)/python benchmarks/run.py $(ONLY)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mixzoo needs Python 3.11 or later: set PYTHON=")'
	$(PYTHON) -m venv $(VENV)

# An editable install finds the renamed folders through an import hook, which editors and mypy
# cannot see. A folder of links on Python's path shows them the package as it is installed.
SOURCES := $(filter-out %__pycache__,$(wildcard api/*)) models inference diagnostics
$(VENV)/source: api | $(BIN)/python
	rm -rf $@ && mkdir -p $@/mixzoo
	@for path in $(SOURCES); do ln -s "$(CURDIR)/$$path" $@/mixzoo; done
	(cd $@ && pwd) > "$$($(BIN)/python -c 'import site; print(site.getsitepackages()[0])')/mixzoo-source.pth"

$(VENV)/has-core: pyproject.toml | $(VENV)/source
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/has-%: pyproject.toml | $(VENV)/source
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
