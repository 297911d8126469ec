PYTHON ?= python3
BIN := .venv/bin

.PHONY: test docs demo paper bench install-check

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2

docs: .venv/.docs
	rm -rf docs/generated output/docs
	$(BIN)/python -m sphinx -q -W --keep-going -d output/doctrees -E docs output/docs

demo: .venv/.base
	$(BIN)/fgfilter demo

paper: .venv/.bench
	$(BIN)/python -m examples.paper $(if $(filter-out 0,$(QUICK)),--quick)

bench: .venv/.bench
	$(BIN)/python -m benchmarks

install-check:
	PYTHON="$(PYTHON)" .ci/install-check

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.dev .venv/.docs .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@ .venv/.base
