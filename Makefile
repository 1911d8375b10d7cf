PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-defaults lint bench docs pictures gpu-check papers wheel-check lowest-check newest-check

demo: $(VENV)/.with-
	@for name in index basket; do \
		rm -rf build/demo/$$name && $(BIN)/jaxcredit example $$name build/demo/$$name && \
		$(BIN)/jaxcredit price build/demo/$$name/job.toml && echo || exit 1; \
	done

test: $(VENV)/.with-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

test-slow: $(VENV)/.with-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile -m slow

test-defaults: $(VENV)/.with-test
	XLA_FLAGS= $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile -m smoke

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# FinancePy pins old versions of NumPy and SciPy, so it gets an environment of its own.
bench:
	$(MAKE) VENV=.venv-bench .venv-bench/.with-bench
	.venv-bench/bin/python -m benchmarks $(GROUPS)

# XLA's GPU compiler comes with JAX's CUDA plugin, which is 5 GB. It needs no GPU.
gpu-check:
	$(MAKE) VENV=.venv-gpu .venv-gpu/.with-cuda
	.venv-gpu/bin/python -m benchmarks.gpu $(JOBS)

papers: $(VENV)/.with-
	$(BIN)/python -m papers ../shared/papers/tables.json build/papers

docs: $(VENV)/.with-docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/mkdocs build

pictures: $(VENV)/.with-
	$(BIN)/python -m manual.pictures

wheel-check:
	tests/wheel_check.sh $(PYTHON)

lowest-check:
	tests/wheel_check.sh $(PYTHON) lowest

newest-check:
	tests/newest_python.sh $(PYTHON)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11+ is needed")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
