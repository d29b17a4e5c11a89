VENV ?= .venv
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := $(VENV)/Scripts
else
PYTHON ?= python3
BIN := $(VENV)/bin
endif
PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal -q

.PHONY: demo test lint docs packaging oldest benchmarks papers

demo: $(VENV)/.installed
	$(BIN)/optimiser run studies/cluster-size.toml

test: $(VENV)/.installed-test
	$(PYTEST)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-test
	$(PYTEST) tests/manual/examples.py

packaging: $(VENV)/.installed-test
	$(PYTEST) tests/interface/installing.py

# Old libraries draw deprecation warnings from the new ones beneath them, which are no fault of ours.
oldest:
	mkdir -p build
	grep -oE '"[a-z0-9.-]+(\[[a-z]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/"//; s/(\[.*\])?>=/==/' > build/oldest.txt
	PIP_CONSTRAINT=$(CURDIR)/build/oldest.txt PYTEST_ADDOPTS='-W ignore::DeprecationWarning' \
		$(MAKE) test VENV=.venv-oldest

benchmarks: $(VENV)/.installed-benchmarks
	for name in cluster realistic sizings two_moment hosts pipeline flow_line pools coverage rare_failures search logs schedules analysis page; do \
		OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.$$name || exit; \
	done

papers: $(VENV)/.installed
	$(BIN)/python -m experiments build/papers

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
