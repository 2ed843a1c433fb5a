PYTHON ?= python3
BIN := .venv/bin

.PHONY: link test test-slow test-realtime lint docs benchmark help

link: .venv/run-ready ## Run the paper's link. ARGS="--ebn0 10" passes flags on
	$(BIN)/afdm link $(ARGS)

test: .venv/dev-ready ## Run the quick tests
	$(BIN)/pytest -q -n 2 -m "not slow and not realtime" $(ARGS)

test-slow: .venv/dev-ready ## Run the other tests: statistics, the examples, long runs
	$(BIN)/pytest -q -n 2 -m "slow and not realtime" $(ARGS)

test-realtime: .venv/dev-ready ## Run the tests of live stations, one at a time
	$(BIN)/pytest -q -m realtime $(ARGS)

lint: .venv/dev-ready ## Check style, types and the order of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/dev-ready ## Build the manual as a site, in build/docs
	PATH="$(CURDIR)/$(BIN):$$PATH" sphinx-build --quiet --fail-on-warning docs build/docs

benchmark: .venv/dev-ready ## Measure speed and memory against their targets
	$(BIN)/python tools/benchmark.py $(ARGS)

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "%-14s %s\n", $$1, $$2}' Makefile

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/run-ready: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/dev-ready: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/run-ready
