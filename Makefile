PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-packaging lint

run: .venv/.ready
	$(BIN)/anchorwatch run $(ARGS)

test: .venv/.ready-dev
	$(BIN)/pytest -n 2 --dist worksteal -m "not packaging and not live"
	$(BIN)/pytest -m live

# The wheel, an install from git, and the image and its containers.
test-packaging: .venv/.ready-dev
	$(BIN)/pytest -m packaging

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
