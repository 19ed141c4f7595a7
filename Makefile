PYTHON ?= python3
WORKERS ?= 2
VENV := .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
RUN_DIR := runs/gnn-$(shell date +%Y%m%d-%H%M%S)

.PHONY: run setup test test-slow floors lint docs

# Train the GNN and print its transfer table. TRAIN and EVALUATE take overrides, as in TRAIN="seed=1".
run: $(INSTALLED)
	$(BIN)/python scripts/train.py model=gnn run_dir=$(RUN_DIR) $(TRAIN)
	$(BIN)/python scripts/evaluate.py checkpoint=$(RUN_DIR) run_dir=$(RUN_DIR)/evaluation $(EVALUATE)

setup: $(INSTALLED)

test: $(INSTALLED)
	$(BIN)/python -m pytest -q --numprocesses $(WORKERS) --dist worksteal -m 'not slow'

# Comparisons with other tools, the notebooks, and other tests that take long.
test-slow: $(INSTALLED)
	$(BIN)/python -m pytest -q --numprocesses $(WORKERS) --dist worksteal -m slow

# The tests, on the lowest versions that pyproject.toml allows: of all packages, or as in FLOORS="typer numba".
floors: $(INSTALLED)
	bash .ci/floors $(FLOORS) -- --numprocesses $(WORKERS) --dist worksteal

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual and the API reference, as a site in site/. A broken link or a wrong docstring fails it.
docs: $(INSTALLED)
	$(BIN)/mkdocs build --strict

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("gnnpr needs Python 3.11 or later; try make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@echo "Installing the dependencies, which takes a few minutes the first time."
	$(BIN)/python -m pip install -qq --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	@touch $@
