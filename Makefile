PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
EXTRAS_VENV ?= .venv-extras
LOWEST_VENV ?= .venv-lowest
# The oldest Python that is supported, by its version or its path.
LOWEST_PYTHON ?= 3.10
LOWEST_TESTS ?= tests
SOLVERS := clarabel daqp highspy osqp piqp

.PHONY: demo test test-extras test-lowest test-lowest-extras lint bench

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

# A new environment with the lowest version of each dependency and of the extras given.
define install-lowest
$(BIN)/uv venv --quiet --clear --python $(LOWEST_PYTHON) $(LOWEST_VENV)
$(BIN)/uv pip install --python $(LOWEST_VENV) --resolution lowest-direct --editable $(1)
endef

# qpsolvers does not limit its solvers' versions, so its lowest must suit their newest too.
# Old Matplotlib works with a new pyparsing, but its warnings would fail the tests.
test-lowest: $(VENV)/.uv
	$(call install-lowest,".[test]" pyparsing==3.1.0)
	OPENBLAS_NUM_THREADS=1 $(LOWEST_VENV)/bin/python -m pytest $(LOWEST_TESTS)
	$(BIN)/uv pip install --python $(LOWEST_VENV) $(foreach s,$(SOLVERS),--upgrade-package $(s) $(s))
	$(LOWEST_VENV)/bin/python -m pytest tests/qp/backends/test_every_backend.py -k conformance

test-lowest-extras: $(VENV)/.uv
	$(call install-lowest,".[torch]" --editable ".[jax]" "pytest>=8" "hypothesis>=6.100")
	$(LOWEST_VENV)/bin/python -m pytest tests/extras/test_*.py

$(VENV)/.uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet "uv>=0.8"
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
