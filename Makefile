PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin

.PHONY: install demo test lint soak benchmarks

install: .venv/has-runtime

demo: .venv/has-runtime
	$(BIN)/rangewatch demo --port $(PORT)

test: .venv/has-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

soak: .venv/has-test
	$(BIN)/python -m tests.system.crashes --kills 60 $(ARGS)

benchmarks: .venv/has-test .venv/has-benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# One stamp per extra, so that each target installs only what it needs.
.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.$(if $(filter runtime,$*),,[$*])'
	@touch $@
