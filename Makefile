PYTHON ?= python3
BIN := .venv/bin

.PHONY: run demo test test-arm lint bench-tools

run: .venv/.base
	$(BIN)/wavefive screen --source sim:normal

demo: .venv/.lab
	$(BIN)/wavefive-lab demo

test: .venv/.dev
	$(BIN)/pytest -n auto --dist worksteal

test-arm: .venv/.lab
	$(BIN)/python -m tests.arm

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench-tools: .venv/.bench

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Each stamp installs no more than its targets need.
EXTRAS_lab := [lab]
EXTRAS_dev := [box,lab,cluster,dev]
EXTRAS_bench := [box,lab,cluster,dev,bench]

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".$(EXTRAS_$*)"
	touch $@
