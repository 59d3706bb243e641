PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-floors lint wheel-check docs benchmark device-check clean

demo: $(VENV)/.package
	$(BIN)/aptjax fit kevlar
	$(BIN)/aptjax simulate examples/demo_study.toml

test: $(VENV)/.dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder $(OPTIONS)

# Every dependency at the oldest version that pyproject.toml allows. Run it on Python 3.11.
test-floors:
	@mkdir -p build
	$(PYTHON) .ci/floors.py > build/floors.txt
	$(MAKE) test VENV=$(VENV)-floor PINS="--constraint build/floors.txt"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff check --quiet --preview --select PLC2701 aptjax
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

wheel-check: $(VENV)/.package
	$(BIN)/python .ci/check_wheel.py

# From nothing each time, since Sphinx repeats no warning about a page that has not changed.
docs: $(VENV)/.docs
	rm -rf site build/doctrees
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs/sphinx --doctree-dir build/doctrees . site
	@echo "Open site/index.html."

# In an environment of its own, since lifelines holds pandas below version 3.
benchmark:
	$(MAKE) $(VENV)-benchmark/.benchmark VENV=$(VENV)-benchmark
	$(VENV)-benchmark/bin/python benchmarks/speed.py $(OPTIONS)

# With the Python that has the device's build of JAX, and so with nothing to install.
device-check:
	PYTHONPATH=.$${PYTHONPATH:+:$$PYTHONPATH} $(PYTHON) benchmarks/device_check.py $(OPTIONS)

clean:
	rm -rf $(VENV) $(VENV)-floor $(VENV)-benchmark build site docs/reference *.egg-info .pytest_cache .mypy_cache .ruff_cache .hypothesis

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"aptjax needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.benchmark: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[benchmark]"
	@touch $@

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[docs]"
	@touch $@ $(VENV)/.package

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $(PINS) --editable ".[dev]"
	@touch $@ $(VENV)/.package
