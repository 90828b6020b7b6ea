PYTHON ?= python3
BIN := .venv/bin

KEEP_COMPILED := JAX_COMPILATION_CACHE_DIR=$(CURDIR)/build/jax JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0.1

.PHONY: demo examples test test-all lint docs benchmarks

demo: .venv/.has-core
	$(BIN)/python examples/demo.py

# Every example, the Python in every page of the manual, and the README's commands from a wheel.
examples: .venv/.has-dev
	$(KEEP_COMPILED) XLA_FLAGS=--xla_cpu_use_fusion_emitters=false $(BIN)/pytest -n auto --noconftest tests/manual

# Compiling takes most of the time, so use XLA's older emitters and skip LLVM's optimiser.
QUICK_TO_COMPILE := --xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0 \
	--xla_cpu_parallel_codegen_split_count=1
test: .venv/.has-dev
	$(KEEP_COMPILED) XLA_FLAGS="$(QUICK_TO_COMPILE)" $(BIN)/pytest -n auto --dist loadgroup -m "not slow"

test-all: .venv/.has-dev
	$(BIN)/pytest -n auto --dist loadgroup

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.has-dev
	$(BIN)/mkdocs build --strict --quiet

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
