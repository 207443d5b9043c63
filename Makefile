PYTHON ?= python3
BIN := .venv/bin
# Every node is a process, and each would else compile the source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-examples test-crashes lint

run: .venv/.ready
	$(BIN)/anchorwatch run $(ARGS)

# Live tests run in real time, so they get the machine to themselves.
test: .venv/.ready-dev
	$(BIN)/pytest -m "not slow and not live" -n auto --maxprocesses 4 --dist worksteal
	$(BIN)/pytest -m "not slow and live"

test-examples: .venv/.ready-dev
	$(BIN)/pytest -m "slow and not live" -n auto --maxprocesses 4 --dist worksteal

test-crashes: .venv/.ready-dev
	$(BIN)/pytest -m "slow and live"

lint: .venv/.ready-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Anchorwatch needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.ready: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into .venv; this takes a minute or two, once."
	$(BIN)/pip install --quiet -c constraints.txt -e .
	@touch $@

.venv/.ready-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	@touch $@ .venv/.ready
