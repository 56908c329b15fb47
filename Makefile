PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv-oldest
PACKAGES := pipeline sweeps ruinkernels

.PHONY: demo test test-oldest test-studies test-cluster test-wheel lint docs pins bench coverage

demo: .venv/.installed
	$(BIN)/ruinsweep run quickstart

test: .venv/.installed-test
	$(BIN)/pytest -q -n 2

# Numba's cache is kept apart, since each version of Numba would replace the other's.
test-oldest: $(OLDEST)/.installed
	NUMBA_CACHE_DIR=$(CURDIR)/$(OLDEST)/kernels $(OLDEST)/bin/pytest -q -n 2

test-studies: .venv/.installed-test
	$(BIN)/pytest -q -n 2 -m study

test-cluster: .venv/.installed-dev
	tests/cluster/run.sh $(BIN)/pytest -q -m cluster tests/cluster

test-wheel: .venv/.installed-dev
	tests/product/wheel.sh $(BIN)/python

docs: .venv/.installed-test
	$(BIN)/python -m tests.support.doc_tables

pins: .venv/.installed
	$(BIN)/python -m tests.support.pins

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks.speed

coverage: .venv/.installed
	$(BIN)/python -m benchmarks.coverage

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q $(PACKAGES)
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	$(BIN)/python -m compileall -q $(PACKAGES)
	touch $@

# Each lower bound becomes a pin. pandas, which only xarray needs, is of the same age.
$(OLDEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	grep -oE '"[a-z0-9-]+>=[0-9.]+"' pyproject.toml | tr -d '"' | sed 's/>=/==/' >$(OLDEST)/pins.txt
	$(OLDEST)/bin/python -m pip install --quiet -c $(OLDEST)/pins.txt --editable ".[test]" "pandas<3"
	touch $@
