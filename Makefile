PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
EXTRAS_VENV ?= .venv-extras

.PHONY: demo test test-extras lint bench

demo: $(VENV)/.core
	$(BIN)/proxbundle demo

# One BLAS thread for each test process, since the processes already fill the cores.
test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4

# PyTorch and JAX are large, so they get an environment of their own.
test-extras: $(EXTRAS_VENV)/.extras
	$(EXTRAS_VENV)/bin/python -m pytest tests/extras/test_*.py

$(EXTRAS_VENV)/.extras: pyproject.toml
	$(PYTHON) -m venv $(EXTRAS_VENV)
	$(EXTRAS_VENV)/bin/python -m pip install --quiet --editable ".[torch,jax]" pytest hypothesis
	touch $@

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
