# Each target makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo demo-c test lint benchmark-environment suite-environment

demo: $(VENV)/.run
	$(BIN)/nestopt run examples/inventory/study.toml

demo-c: $(VENV)/.run
	$(MAKE) -C simulators/c
	$(BIN)/nestopt run examples/flow_line/study.toml

# The tests start hundreds of processes. Each would compile numpy again if it could keep no bytecode.
test: $(VENV)/.test
	PATH="$(abspath $(BIN)):$$PATH" PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 \
		$(BIN)/pytest -n auto --dist worksteal

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	for system in linux win32 darwin; do \
		$(BIN)/mypy --platform $$system --cache-dir .mypy_cache/$$system || exit; \
	done

benchmark-environment: $(VENV)/.benchmark

suite-environment: $(VENV)/.suite

$(VENV)/.run: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

# Dependency groups need a newer pip than Python 3.11 comes with.
$(VENV)/.test $(VENV)/.lint $(VENV)/.benchmark $(VENV)/.suite: $(VENV)/.%: $(VENV)/.run
	$(BIN)/pip install --quiet "pip>=25.1"
	$(BIN)/pip install --quiet --editable ".[plot,dask]" --group $*
	touch $@
