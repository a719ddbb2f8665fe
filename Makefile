PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup
CHECKED := alerts backtest bars briefings detector fetching/providers imports prices risk scans \
  jobs/test_closing_together.py notifications/test_webhooks.py

.PHONY: install demo test test-slow lint check soak benchmarks pins deploy-check container-check afresh
.NOTPARALLEL:

install: .venv/has-runtime

demo: .venv/has-runtime
	$(BIN)/rangewatch demo --port $(PORT)

test: .venv/has-test
	$(PYTEST) -m "not slow"

test-slow: .venv/has-test
	$(PYTEST) -m slow

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Before every commit: the way from bars to a briefing, on SQLite, with no process or browser.
check: lint
	$(PYTEST) -k "not postgres" app detector $(addprefix tests/,$(CHECKED)) \
	  --ignore tests/scans/test_real_bars.py --ignore tests/imports/test_vendor_exports.py

soak: .venv/has-test
	$(BIN)/python -m tests.system.crashes --kills 60 $(ARGS)
	$(BIN)/python -m tests.simulation --seeds 389-422
	$(BIN)/python -m tests.support.with_postgres $(BIN)/python -m tests.simulation --seeds 337-338 --postgres
	$(BIN)/python -m tests.simulation --without each

benchmarks: .venv/has-test .venv/has-benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

# Neither needs Docker. compose-go's own script drops the exit status, so its binary is called.
deploy-check: .venv/has-deploy
	$(BIN)/hadolint Dockerfile
	POSTGRES_PASSWORD=check GRAFANA_PASSWORD=check \
	  .venv/lib/python*/site-packages/compose/docker-compose \
	  --env-file /dev/null --profile grafana config --quiet

container-check: .venv/has-test
	$(BIN)/python -m tests.support.with_postgres $(BIN)/python -m tests.system.container

# Keeps the pins that still fit. ARGS=--upgrade takes the newest.
pins: .venv/has-pins
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11.0 --quiet \
	  --no-annotate --custom-compile-command "make pins" --output-file constraints.txt $(ARGS)

# One stamp per extra, so that each target installs only what it needs.
# An unfinished install may have spoiled any package, so it outdates every stamp.
.venv/has-%: pyproject.toml constraints.txt $(if $(wildcard .venv/unfinished),afresh)
	@sh scripts/install.sh "$(PYTHON)" $*
