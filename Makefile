PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable
PYTEST := $(BIN)/pytest -o cache_dir=$(CURDIR)/.venv/cache/pytest --dist loadgroup --no-loadscope-reorder

.PHONY: demo test quick lint browser stack-up stack-down

demo: .venv/installed
	$(BIN)/forebay demo

# The checks keep their caches in .venv, and write nothing else into the tree.
test quick lint: export PYTHONPYCACHEPREFIX := $(CURDIR)/.venv/cache/bytecode
test quick lint: export HYPOTHESIS_STORAGE_DIRECTORY := $(CURDIR)/.venv/cache/hypothesis
test quick lint: export MYPY_CACHE_DIR := $(CURDIR)/.venv/cache/mypy
test quick lint: export RUFF_CACHE_DIR := $(CURDIR)/.venv/cache/ruff

# Three processes fill two cores: the tests of the stack often wait.
test: lint browser
	$(PYTEST) --numprocesses 3

# tests/conftest.py says which tests have these markers.
quick: lint
	$(PYTEST) --numprocesses 2 -m "not server and not browser and not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/oxlint --deny-warnings --no-error-on-unmatched-pattern services/forebay_api/static/js
	$(BIN)/mypy
	$(BIN)/lint-imports --cache-dir .venv/cache/imports

# Where Chromium cannot be installed, the tests of pages say so and skip; with CI=true they fail.
browser:
	@command -v chromium >/dev/null || [ "$$(id -u)" != 0 ] || ! command -v apt-get >/dev/null \
		|| { apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes chromium >/dev/null; }

stack-up: .venv/installed
	$(BIN)/python -m infra.stack up

stack-down: .venv/installed
	$(BIN)/python -m infra.stack down

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Forebay needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	@touch $@ .venv/installed
