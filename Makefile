# Every target installs what it needs into one environment. Python 3.11 or later is all it takes.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
WITH := $(VENV)/.with-
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: example test slow lint bench trust docs

example: $(WITH)plot
	$(BIN)/python examples/income_fluctuation.py

test: $(WITH)test
	$(PYTEST) -m "not slow"

slow: $(WITH)test
	$(PYTEST) -m slow

lint: $(WITH)dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy colloc

bench: $(WITH)test
	$(BIN)/python -m benchmarks

trust: $(WITH)test
	$(BIN)/python -m trust
	$(BIN)/python -m trust.economies

docs: $(WITH)docs
	$(BIN)/python -m mkdocs build --strict

# An empty file records that an extra of setup.cfg is installed.
$(WITH)%: setup.cfg pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)
