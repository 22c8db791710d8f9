PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test peers lint bench

demo: .venv/with-base
	$(BIN)/omm demo

test: .venv/with-test
	$(BIN)/pytest -q

# Real RFA, for the tests that talk to it. Without it they are skipped.
peers:
	bash .ci/peers

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/with-bench
	$(BIN)/python benchmarks/capture_to_books.py
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/scaling.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp file for each set of dependencies: `base`, or the name of an extra.
.venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.$(if $(filter base,$*),,[$*])'
	@touch $@
