PYTHON ?= python3
BIN := .venv/bin

KEEP_COMPILED := JAX_COMPILATION_CACHE_DIR=$(CURDIR)/build/jax JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0.1

# Tests start many processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

# The test workers fill the cores, and idle BLAS threads would spin on them.
examples test conformance test-all test-newest test-oldest: export OPENBLAS_NUM_THREADS = 1
examples: export OMP_NUM_THREADS = 1

.PHONY: demo examples test conformance test-all test-newest test-oldest lint docs benchmarks

demo: .venv/.has-core
	$(BIN)/python examples/demo.py

# Every example, the Python in every page of the manual, and the README's commands from a wheel.
examples: .venv/.has-dev
	$(KEEP_COMPILED) XLA_FLAGS=--xla_cpu_use_fusion_emitters=false $(BIN)/pytest -n auto --noconftest tests/manual

# Compiling takes most of the time, so use XLA's older emitters and skip LLVM's optimiser.
QUICK_TO_COMPILE := --xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0 \
	--xla_cpu_parallel_codegen_split_count=1
test: .venv/.has-dev
	$(KEEP_COMPILED) XLA_FLAGS="$(QUICK_TO_COMPILE)" $(BIN)/pytest -n auto --dist loadgroup -m "not slow" \
		--ignore tests/test_conformance.py

# Every class samples, plainly and under jit, with the default flags that users have, and one of each
# kind takes every test with them. The other cases would take too long to compile that way.
CONFORMANCE := $(BIN)/pytest -n auto --dist loadgroup tests/test_conformance.py
conformance: .venv/.has-dev
	$(CONFORMANCE) tests/release -k "not slow_case or test_jit"
	$(KEEP_COMPILED) XLA_FLAGS="$(QUICK_TO_COMPILE)" $(CONFORMANCE) -k "slow_case and not test_jit $(LEFT_OUT)"

test-all: .venv/.has-dev
	$(BIN)/pytest -n auto --dist loadgroup

# The core, which meets JAX, NumPy and pandas most closely. The newest JAX needs a newer Python.
NEWEST_PYTHON ?= python3.13
TESTS ?= $(addprefix tests/,numerics engine studies/test_replicate.py data files release test_package.py) \
	$(addprefix tests/fitting/,test_time.py dependence/test_likelihood.py) \
	$(addprefix tests/processes/test_,arta.py varta.py seasonal.py arrivals.py)
# Old releases call what their own newer dependencies have deprecated.
test-oldest: export PYTEST_ADDOPTS += -W ignore::DeprecationWarning
test-newest test-oldest: test-%: build/%/.installed
	build/$*/bin/pytest -n auto --dist loadgroup -m "not slow" --ignore tests/bridges/test_torch.py $(TESTS)

build/newest/.installed: pyproject.toml
	$(NEWEST_PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet --editable '.[test]'
	touch $@

build/oldest/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) tools/oldest.py > $(@D)/constraints.txt
	$(@D)/bin/python -m pip install --quiet --constraint $(@D)/constraints.txt --editable '.[test]'
	touch $@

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
