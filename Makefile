PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
DATA ?= $(or $(PULSEWARDEN_DATA),../shared/data)
PYTEST = OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal
TORCH = $(shell grep ^torch== constraints.txt)+cpu

define CUDA_NOTICE
NOTE: the training tests need torch, and pip's index lacks its CPU build ($(TORCH)).
The usual build comes with SEVERAL GIGABYTES of CUDA, which pip will now download.
To avoid that, press Ctrl-C, take the address of the CPU index from pytorch.org/get-started, and run
    $(BIN)/pip install $(TORCH) --index-url ADDRESS
endef
export CUDA_NOTICE

.PHONY: demo install install-dev test test-quick lint docs bench models lock fuzz

demo: install  ## The service with a few simulated beds
	$(BIN)/pulsewarden demo $(ARGS)

install: $(VENV)/.service  ## The service alone, without torch

install-dev: $(VENV)/.dev  ## Also training, every file format and the test tools

test: install-dev
	$(PYTEST) $(ARGS)

test-quick: install-dev  ## For work in progress. tests/conftest.py says what it leaves out
	$(PYTEST) --quick $(ARGS)

lint: install-dev node_modules/.package-lock.json  ## Needs Node.js, for the JavaScript checks
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	node_modules/.bin/biome ci --error-on-warnings
	$(BIN)/python -m tools.javascript_types

docs: install-dev  ## The manual as a site, in build/site
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict $(ARGS)

bench: install-dev
	$(BIN)/python -m benchmarks $(ARGS)

models: install-dev  ## Rebuild the shipped pulse models and the alarm model
	$(BIN)/pulsewarden-train build $(DATA)/train --arterial $(DATA)/arterial/icu-alarms \
	  --out models/pulsewarden_models $(ARGS)
	$(BIN)/pulsewarden-train alarm-model $(DATA) --out models/pulsewarden_models

lock:  ## Pin the image's packages at their newest versions. Needs Linux and Python 3.11, as it has
	$(PYTHON) -m venv --clear build/lock
	build/lock/bin/pip install --quiet --no-compile .
	{ echo "# The image's packages, on Linux with Python 3.11. Written by: make lock"; \
	  build/lock/bin/pip list --format freeze --exclude pip --exclude setuptools --exclude pulsewarden; \
	} > requirements.lock

fuzz: install-dev  ## ARGS="table -max_total_time=600"; also hl7 or fhir
	$(BIN)/pip install --quiet atheris
	$(BIN)/python -m tests.fuzz $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.service: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	@[ "$$(uname)" != Linux ] || $(BIN)/pip install --quiet --no-deps $(TORCH) 2>/dev/null \
	  || echo "$$CUDA_NOTICE" >&2
	$(BIN)/pip install --quiet --no-compile -c constraints.txt -e '.[dev]'
	touch $@ $(VENV)/.service

node_modules/.package-lock.json: package.json package-lock.json
	npm ci --no-audit --no-fund
