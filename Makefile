PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test test-slow bench faults lint install install-dev pin

demo: install
	$(BIN)/tieline demo

test: install-dev
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

test-slow: install-dev
	$(BIN)/pytest -n 2 --dist loadfile -m slow

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks

faults: install-dev
	$(BIN)/pytest tests/faults

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/installed
install-dev: .venv/installed-dev

.venv/installed: pyproject.toml requirements.txt
	@echo "Installing Tieline into .venv (a minute or two the first time)"
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) -r requirements.txt
	$(PIP) --no-deps -e .
	touch $@

.venv/installed-dev: .venv/installed requirements-dev.txt
	$(PIP) -r requirements-dev.txt
	touch $@

.venv/installed-bench: .venv/installed-dev requirements-bench.txt
	$(PIP) -r requirements-bench.txt
	touch $@

# Run after changing the dependencies in pyproject.toml. Existing pins are kept.
pin:
	$(PIP) uv
	$(BIN)/uv pip compile -q --no-header --no-annotate pyproject.toml -o requirements.txt
	$(BIN)/uv pip compile -q --no-header --no-annotate pyproject.toml --extra dev \
		-c requirements.txt -o requirements-dev.txt
	$(BIN)/uv pip compile -q --no-header --no-annotate pyproject.toml --extra bench \
		-c requirements-dev.txt -o requirements-bench.txt
