PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
EXTRAS_VENV ?= .venv-extras
LOWEST_VENV ?= .venv-lowest
# The oldest Python that is supported, by its version or its path.
LOWEST_PYTHON ?= 3.10
LOWEST_TESTS ?= tests
SOLVERS := clarabel daqp highspy osqp piqp

# These are pyproject.toml's build requirements, which a rebuild in place needs too.
BUILD_NEEDS := "setuptools>=77" "cython>=3.1" "numpy>=2"
INSTALL := $(BIN)/python -m pip install --quiet --no-build-isolation --editable
CHECKED := build/checked
CHECKED_TESTS ?= tests/qp/stores $(addprefix tests/qp/backends/,tt sum_tt test_box_dual.py test_bad_input.py)

.PHONY: demo build test test-checked test-install test-extras test-lowest test-lowest-extras lint bench docs pictures

demo: build
	$(BIN)/proxbundle demo

# Whatever was edited is compiled again, so that no stale module shadows its source.
build: $(VENV)/.core
	@$(BIN)/python setup.py --quiet build_ext --inplace

# One BLAS thread for each test process, since the processes already fill the cores.
test: $(VENV)/.test build
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4

# A separate build, with bounds checks, the kernels' invariants and GCC's address sanitizer.
test-checked: $(VENV)/.test
	PROXBUNDLE_BUILD=checked $(BIN)/python setup.py --quiet build --build-base $(CHECKED) --build-lib $(CHECKED)/lib
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc OPENBLAS_NUM_THREADS=1 PYTHONPATH=$(CHECKED)/lib \
	$(BIN)/python -m pytest -o "pythonpath=$(CHECKED)/lib ." --capture=sys \
		-W error::pytest.PytestUnraisableExceptionWarning $(CHECKED_TESTS)

# A wheel is built from the sdist, installed without a compiler, and run outside the checkout.
test-install: $(VENV)/.uv
	rm -rf dist && $(BIN)/uv build --quiet && $(BIN)/uv venv --quiet dist/venv
	CC=false $(BIN)/uv pip install --quiet --python dist/venv dist/*.whl
	cd dist && venv/bin/proxbundle demo

# PyTorch and JAX are large, so they get an environment of their own.
test-extras: $(EXTRAS_VENV)/.extras build
	$(EXTRAS_VENV)/bin/python -m pytest tests/extras/test_*.py

$(EXTRAS_VENV)/.extras: pyproject.toml
	$(PYTHON) -m venv $(EXTRAS_VENV)
	$(EXTRAS_VENV)/bin/python -m pip install --quiet --editable ".[torch,jax]" pytest hypothesis
	touch $@

# A new environment with the lowest version of each dependency and of the extras given.
define install-lowest
$(BIN)/uv venv --quiet --clear --seed --python $(LOWEST_PYTHON) $(LOWEST_VENV)
$(BIN)/uv pip install --python $(LOWEST_VENV) --resolution lowest-direct --editable $(1)
endef

# qpsolvers does not limit its solvers' versions, so its lowest must suit their newest too.
# The benchmarks' general solvers are tested only at their newest.
# Old Matplotlib works with a new pyparsing, but its warnings would fail the tests.
test-lowest: $(VENV)/.uv
	$(call install-lowest,".[test]" pyparsing==3.1.0)
	OPENBLAS_NUM_THREADS=1 $(LOWEST_VENV)/bin/python -m pytest $(LOWEST_TESTS) -k "not general_solvers"
	$(BIN)/uv pip install --python $(LOWEST_VENV) $(foreach s,$(SOLVERS),--upgrade-package $(s) $(s))
	$(LOWEST_VENV)/bin/python -m pytest tests -k "conformance or general_solvers"

test-lowest-extras: $(VENV)/.uv
	$(call install-lowest,".[torch]" --editable ".[jax]" "pytest>=8" "hypothesis>=6.100")
	$(LOWEST_VENV)/bin/python -m pytest tests/extras/test_*.py

$(VENV)/.uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet "uv>=0.8"
	touch $@

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $$(find bundle qp oracles include -name '*.pyx' -o -name '*.pxd')
	$(BIN)/mypy

bench: $(VENV)/.bench build
	$(BIN)/python -m benchmarks

# Any warning fails it, such as one for a broken link or a page that the index does not list.
docs: $(VENV)/.docs build
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning docs build/docs

pictures: $(VENV)/.test build
	OPENBLAS_NUM_THREADS=1 $(BIN)/python docs/pictures/draw.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(BUILD_NEEDS)
	@echo "Compiling proxbundle, which takes a minute or two the first time."
	@$(BIN)/python setup.py --quiet build_ext --inplace
	$(INSTALL) .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench $(VENV)/.docs: $(VENV)/.%: $(VENV)/.core
	$(INSTALL) ".[$*]"
	touch $@
