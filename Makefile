PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
DATA ?= $(or $(PULSEWARDEN_DATA),../shared/data)

.PHONY: demo install install-dev test lint bench models

demo: install  ## The service with a few simulated beds
	$(BIN)/pulsewarden demo $(ARGS)

install: $(VENV)/.service  ## The service alone, without torch

install-dev: $(VENV)/.dev  ## Also training, every file format and the test tools

test: install-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal $(ARGS)

lint: install-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install-dev
	$(BIN)/python -m benchmarks $(ARGS)

models: install-dev  ## Rebuild the shipped pulse models
	$(BIN)/pulsewarden-train build $(DATA)/train --out models/pulsewarden_models

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.service: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile -c constraints.txt -e '.[dev]'
	touch $@ $(VENV)/.service
