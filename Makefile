PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
UV ?= uv
OLDEST ?= .venv-oldest
OLD_GATEWAY ?= .venv-old-gateway
OLD_PYTHON ?= 3.9
TESTS ?= -n 2 --dist loadfile

.PHONY: demo test test-oldest test-old-gateway lint

demo: $(VENV)/.product
	$(BIN)/qlstm demo

test: $(VENV)/.development
	$(BIN)/pytest $(TESTS)

# The same tests, with each dependency held to the release that setup.cfg names as its lower bound.
test-oldest: $(OLDEST)/.installed
	$(OLDEST)/bin/pytest $(TESTS)

# Bundles and the gateway on what a 32-bit Raspberry Pi has. tflite-runtime needs NumPy 1.
test-old-gateway: $(VENV)/.development
	$(UV) venv --quiet --allow-existing --python $(OLD_PYTHON) $(OLD_GATEWAY)
	$(UV) pip install --quiet --python $(OLD_GATEWAY) tflite-runtime "numpy<2" "paho-mqtt>=2"
	OLD_GATEWAY_PYTHON=$(abspath $(OLD_GATEWAY))/bin/python $(BIN)/pytest tests/export -k old_gateway

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(VENV)/.product: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.development: $(VENV)/.product
	$(BIN)/pip install --quiet --editable ".[test,lint]"
	touch $@

$(OLDEST)/.installed: setup.cfg
	$(UV) venv --quiet --allow-existing --python $(PYTHON) $(OLDEST)
	sed -nE '/^install_requires/,/^$$/s/^ +([a-z-]+)[^>]*>=([0-9.]+).*/\1==\2.*/p' setup.cfg > $(OLDEST)/bounds.txt
	$(UV) pip install --quiet --python $(OLDEST) --constraint $(OLDEST)/bounds.txt --editable ".[test]"
	touch $@
