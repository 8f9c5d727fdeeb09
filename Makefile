PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
INSTALL := $(PIP) --constraint constraints.txt

.PHONY: demo test lint benchmarks reference

demo: .venv/.base
	$(BIN)/cellgauge demo

# On the compiled kernels. tests/system/test_compile.py runs the main job with and without them.
test: lint
	$(BIN)/cellgauge compile || true
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

benchmarks: .venv/.dev
	$(BIN)/cellgauge compile
	$(BIN)/python -m benchmarks

reference: .venv/.dev
	$(BIN)/python -m docs.generate

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

# The tests' Sparkplug publisher needs an older paho-mqtt, which is kept apart from ours.
.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --no-compile --editable '.[dev]'
	$(INSTALL) --no-compile --no-deps pysparkplug
	$(PIP) --no-deps --upgrade --target .venv/paho1 paho-mqtt==1.6.1
	@touch $@ .venv/.base

include deploy/checks.mk trainer/bundles.mk
