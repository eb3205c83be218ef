PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint paper bench

run: .venv/.has-base
	$(BIN)/endosim run models/trafficking.py --out results/trafficking

test: .venv/.has-dev
	$(BIN)/pytest -q -n 2

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

paper: .venv/.has-base
	$(BIN)/python -m benchmarks.paper

bench: .venv/.has-bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.has-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
