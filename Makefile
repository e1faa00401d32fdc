PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-public-grpc test-install lint proto bench

demo: $(VENV)/.base
	$(BIN)/howfar demo $(if $(GRAPH),"$(GRAPH)")

# Compiling first spares the parallel test processes from each compiling the same kernels.
test: $(VENV)/.dev
	$(BIN)/python -m howfar.warmup
	$(BIN)/pytest -n auto --dist loadfile -m 'not install and not slow'

test-slow: $(VENV)/.dev
	$(BIN)/python -m howfar.warmup
	$(BIN)/pytest -n auto --dist loadfile -m 'slow and not install'

# The service again, as it runs on a grpcio whose private parts have changed.
test-public-grpc: $(VENV)/.dev
	HOWFAR_PUBLIC_GRPC=1 $(BIN)/pytest -n auto --dist loadfile -m 'not slow' tests/server tests/client

test-install: $(VENV)/.dev
	$(BIN)/pytest -m install tests/release/test_install.py

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint proto
	$(BIN)/buf breaking proto --against proto/released.binpb
	$(BIN)/python proto/generate.py --check

proto: $(VENV)/.dev
	$(BIN)/python proto/generate.py

bench: $(VENV)/.bench
	$(BIN)/python -m bench --write $(TOPICS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("howfar needs Python 3.11 or newer. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
