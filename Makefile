PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo examples test test-all lint benchmarks

demo: .venv/.has-core
	$(BIN)/python examples/demo.py

examples: .venv/.has-dev
	set -e; for example in examples/*.py; do $(BIN)/python $$example; done

# Compiling takes most of the time, so use XLA's older emitters and skip LLVM's optimiser.
QUICK_TO_COMPILE := --xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0
test: .venv/.has-dev
	XLA_FLAGS="$(QUICK_TO_COMPILE)" $(BIN)/pytest -n auto --dist loadgroup -m "not slow"

test-all: .venv/.has-dev
	$(BIN)/pytest -n auto --dist loadgroup

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/.has-benchmarks
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
