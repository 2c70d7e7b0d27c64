PYTHON ?= python3
BIN := .venv/bin

# A strict editable install links each file, so it is repeated when the list of files changes.
FILES := $(shell find blocks flowgraphs tools -type f -not -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)
INSTALL := $(BIN)/pip install --quiet --config-settings editable_mode=strict --editable
PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal

.PHONY: demo install test test-slow lint docs

demo: .venv/core-$(FILES)
	$(BIN)/sparclink run link --frames 1000
	$(BIN)/sparclink run link --code dense-1.5 --snr-db 10.2 --frames 20000

install: .venv/dev-$(FILES)

test: install
	$(PYTEST) -m 'not slow'

test-slow: install
	$(PYTEST) -m slow

docs: install
	rm -rf build/manual && mkdir -p build/manual && cp -R README.md docs build/manual
	$(BIN)/zensical build --clean --strict
	@echo 'Open build/site/index.html'

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/core-$(FILES): pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	@rm -f .venv/core-* && touch $@

.venv/dev-$(FILES): pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[dev]'
	@rm -f .venv/core-* .venv/dev-* && touch .venv/core-$(FILES) $@
