PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-studies test-cluster test-wheel lint docs pins bench coverage

demo: .venv/.installed
	$(BIN)/ruinsweep run quickstart

test: .venv/.installed-test
	$(BIN)/pytest -q -n 2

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
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
