PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test lint format benchmark validate compare-crime compare-checker compare-planners check-cuda

demo: .venv/installed
	$(BIN)/closecall demo --scan closecall-demo

test: .venv/installed-dev
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/installed-dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

benchmark: .venv/installed-dev
	$(BIN)/python -m evaluation.benchmarks.frame
	$(BIN)/python -m evaluation.benchmarks.service
	$(BIN)/python -m evaluation.benchmarks.scan $(SCAN_OPTIONS)
	$(BIN)/python -m evaluation.benchmarks.growth
	$(BIN)/python -m evaluation.benchmarks.loading

# This needs a GPU.
check-cuda: .venv/installed
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[cuda]"
	$(BIN)/python -m evaluation.validation.cuda

# The checker is no test dependency: a part of it is for non-commercial use only.
compare-checker: .venv/installed-dev
	$(BIN)/python -m pip install --quiet commonroad-drivability-checker==2025.4.0
	$(BIN)/python -m evaluation.benchmarks.drivability_checker

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@ .venv/installed

validate: .venv/installed-dev
	$(BIN)/python -m evaluation.validation.criticality
	$(BIN)/python -m evaluation.validation.uncertainty

# CriMe pins older CommonRoad packages than the tests use.
compare-crime:
	$(PYTHON) -m venv .venv-crime
	.venv-crime/bin/python -m pip install --quiet commonroad-crime==0.4.5 --editable .
	.venv-crime/bin/python -m evaluation.benchmarks.crime

# So does the reactive planner. The solution checker comes with it.
compare-planners:
	$(PYTHON) -m venv .venv-planners
	.venv-planners/bin/python -m pip install --quiet commonroad-reactive-planner==2025.1 \
		commonroad-drivability-checker==2025.4.0 --editable .
	.venv-planners/bin/python -m evaluation.benchmarks.planning_problems
