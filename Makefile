PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

.PHONY: setup demo test test-long lint docs notebooks validate benchmark

setup: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	$(BIN)/python -m compileall -q bifrost_fit
	touch $@

# Fit the simulated example, project it, and write the report.
demo: $(READY)
	$(BIN)/bifrost-fit run example-state-space --out results/example-state-space --overwrite

test: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist loadscope

# The tests that would take `make test` beyond ten minutes.
test-long: $(READY)
	$(BIN)/pytest -m "long and not slow and not notebooks" --numprocesses 2 --dist loadscope

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, in build/manual. Its notebooks are executed, so that it shows their outputs.
docs: $(patsubst %.ipynb,docs/%.md,$(wildcard notebooks/*.ipynb))
	$(BIN)/mkdocs build --strict

docs/notebooks/%.md: notebooks/%.ipynb $(READY) $(shell find bifrost_fit -name '*.py')
	$(BIN)/python .ci/notebook_page.py $< $@

# Execute the notebooks on the public data and the manual's examples, and open the report in Chromium.
notebooks: $(READY)
	$(BIN)/pytest -m notebooks --numprocesses 2

# Slow studies: coverage of intervals, sampling, recovery of known truth. Then CUDA, and the lowest versions.
validate: $(READY)
	$(BIN)/pytest -m slow
	VENV=$(VENV) .ci/check-cuda
	PYTHON=$(PYTHON) .ci/check-minimums

# Each script prints its figures beside their targets. Run them on an idle machine.
benchmark: $(READY)
	@missed=0; for script in benchmarks/[a-z]*.py; do echo "== $$script"; $(BIN)/python $$script || missed=1; done; exit $$missed
