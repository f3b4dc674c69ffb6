PYTHON ?= python3
BIN := .venv/bin
# ArviZ 1.x needs Python 3.12 or later.
NEW_PYTHON ?= $(firstword $(wildcard $(HOME)/.pyenv/versions/3.1[2-9].*/bin/python) \
	$(shell command -v python3.13 || command -v python3.12))

.PHONY: install demo lint test test-slow docs notebooks test-arviz test-floors test-wheel bench

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev,dask]"
	touch $@

demo: install
	$(BIN)/ppl-models demo --out demo-output --overwrite

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal -m "not manual and not slow"

# The tests that take seconds each: long chains, SVI, planted truths, and new processes.
test-slow: install
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal -m slow

# Builds the manual in site/, and runs its examples and the notebooks.
docs: install
	$(BIN)/mkdocs build --strict --quiet
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 -m manual

# Rewrites the notebooks' committed outputs.
notebooks: install
	$(BIN)/python -m tests.manual.test_notebooks

test-arviz:
	@test -n "$(NEW_PYTHON)" || { echo "Set NEW_PYTHON to a Python of 3.12 or later."; exit 1; }
	$(NEW_PYTHON) -m venv .venv-arviz
	.venv-arviz/bin/pip install --quiet "arviz>=1,<2" matplotlib h5netcdf h5py pytest
	MPLBACKEND=Agg .venv-arviz/bin/pytest -q --noconftest tests/contract/test_arviz.py

test-floors:
	PYTHON=$(PYTHON) bash .ci/floors

test-wheel:
	PYTHON=$(PYTHON) bash .ci/wheel

# The peers get an environment of their own, because lace holds pandas and polars back.
.venv-bench/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-bench
	grep -viE '^(pandas|polars|xarray)' constraints.txt > .venv-bench/constraints.txt
	.venv-bench/bin/pip install --quiet -c .venv-bench/constraints.txt -e ".[bench]"
	touch $@

bench: .venv-bench/installed
	.venv-bench/bin/python -m benchmarks $(if $(DATA),--data "$(DATA)") $(if $(ONLY),--only $(ONLY)) \
		$(if $(filter-out 0,$(QUICK)),--quick)
