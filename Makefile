PYTHON ?= python3
BIN := .venv/bin
# More than the cores, since many tests wait for a peer or a simulator.
WORKERS ?= 4
# A file stays on one worker: its tests share costly fixtures, and one pytest in a private namespace.
PYTEST := $(BIN)/pytest -n $(WORKERS) --dist=loadfile
# The tests of the kernels, and of the code that calls them.
KERNEL_TESTS := $(shell find tests -name _kernels -not -path 'tests/codecs/*') tests/codecs \
	tests/adapters/omm_sbe/capture tests/frames/test_arrow.py
# pip does this for an ordinary install. Without it, a Python that may not write its cache parses omm at every start.
BYTECODE := $(BIN)/python -m compileall -q omm adapters

.PHONY: demo compile test asan peers lint api bench

demo: compile
	$(BIN)/omm demo

compile: .venv/with-compile
	$(BIN)/python tools/compile.py
	$(BYTECODE)

# Status 3 says that there is no compiler. Any other failure to compile fails the tests.
test: .venv/with-test
	$(BYTECODE)
	@OMM_COMPILE=required $(BIN)/python tools/compile.py; status=$$?; \
	if [ $$status = 3 ] && [ -z "$$CI" ]; then echo "No C compiler: testing plain Python alone"; $(PYTEST); \
	elif [ $$status != 0 ]; then exit $$status; \
	else OMM_COMPILE=required $(PYTEST) && OMM_COMPILE=off $(PYTEST) $(KERNEL_TESTS); fi

asan: .venv/with-test
	bash tools/asan $(KERNEL_TESTS)

# Real RFA, for the tests that talk to it. Without it they are skipped.
peers:
	bash .ci/peers

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

# The API reference, from the docstrings.
api: .venv/with-test
	$(BIN)/python tools/api_reference.py

bench: .venv/with-bench compile
	@bash .ci/peers || echo "Going on without pyrfa"
	$(BIN)/python benchmarks/run.py
	$(BIN)/python benchmarks/fan_out.py || [ $$? = 77 ]

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp file for each extra. The targets that need the compiled modules make them, where the output is seen.
.venv/with-%: pyproject.toml | $(BIN)/python
	OMM_COMPILE=off $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
