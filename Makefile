PYTHON ?= python3
VENV ?= .venv
# Set SYNC to "--extra cuda" to add GPU support.
SYNC ?=
BIN := $(VENV)/bin
UV_SYNC := UV_PROJECT_ENVIRONMENT=$(VENV) $(BIN)/uv sync --quiet --locked --inexact --all-extras \
	$(or $(SYNC),--no-extra cuda)

.PHONY: setup map test test-quick lint bench

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv

setup: $(BIN)/uv
	$(UV_SYNC) --python $(BIN)/python
	$(BIN)/python -m compileall -q sweep

map: setup
	$(BIN)/sweep run fear_food

test: setup
	$(BIN)/pytest -q -n auto --dist worksteal

test-quick: setup
	$(BIN)/pytest -q -m quick

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: setup
	$(UV_SYNC) --python $(BIN)/python --group bench
	$(BIN)/python benchmarks/run.py $(BENCH)
