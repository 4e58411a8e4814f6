PYTHON ?= python3
VENV ?= .venv
# Set SYNC to "--extra cuda" to add GPU support.
SYNC ?=
BIN := $(VENV)/bin
INSTALL := UV_PROJECT_ENVIRONMENT=$(VENV) $(BIN)/uv sync --quiet --locked --inexact --python $(BIN)/python
INSTALL_ALL := $(INSTALL) --all-extras $(or $(SYNC),--no-extra cuda)

.PHONY: setup map test test-slow test-quick lint bench

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv

setup: $(BIN)/uv
	$(INSTALL_ALL)
	$(BIN)/python -m compileall -q sweep

map: $(BIN)/uv
	$(INSTALL) --no-default-groups $(SYNC)
	$(BIN)/sweep run fear_food

test: setup
	$(BIN)/pytest -q -n auto --dist worksteal -m "not slow"

test-slow: setup
	$(BIN)/pytest -q -n auto --dist worksteal -m slow

test-quick: setup
	$(BIN)/pytest -q -m quick

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: setup
	$(INSTALL_ALL) --group bench
	$(BIN)/python benchmarks/run.py $(BENCH)
	$(BIN)/python benchmarks/refinement.py $(BENCH)
	$(BIN)/python benchmarks/resets.py $(BENCH)
	$(BIN)/python benchmarks/noise.py $(BENCH)
	$(BIN)/python benchmarks/waits.py $(BENCH)
	$(BIN)/python benchmarks/gpu.py $(BENCH)
	$(BIN)/python benchmarks/delays.py $(BENCH)
