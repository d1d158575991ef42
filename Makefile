# Each target makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo demo-c test test-all lint docs benchmark-environment suite-environment

demo: $(VENV)/.run
	$(BIN)/nestopt run examples/inventory/study.toml

demo-c: $(VENV)/.run
	$(MAKE) -C simulators/c
	$(BIN)/nestopt run examples/flow_line/study.toml

# The tests start hundreds of processes. Each would compile numpy again if it could keep no bytecode.
PYTEST := PATH="$(abspath $(BIN)):$$PATH" PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 \
	$(BIN)/pytest -n auto --dist worksteal

# The quick tests, which touch every feature.
test: $(VENV)/.test
	$(PYTEST) -m "not slow"

# Those, the slow tests, and the tests of the benchmarks.
test-all: $(VENV)/.test
	$(PYTEST) tests benchmarks/tests

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	for system in linux win32 darwin; do \
		$(BIN)/mypy --platform $$system --cache-dir .mypy_cache/$$system || exit; \
	done

# The manual, as a site in site/. A broken link is an error.
docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

benchmark-environment: $(VENV)/.benchmark

suite-environment: $(VENV)/.suite

$(VENV)/.run: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

# Dependency groups need a newer pip than Python 3.11 comes with.
$(addprefix $(VENV)/.,test lint docs benchmark suite): $(VENV)/.%: $(VENV)/.run
	$(BIN)/pip install --quiet "pip>=25.1"
	$(BIN)/pip install --quiet --editable ".[plot,dask,excel,parquet,watch]" --group $*
	touch $@
