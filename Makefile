PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lab

# Every notebook at its quick size, offline, into results/quick/.
run: .venv/.notebooks
	$(BIN)/l2graph reproduce

# One process a core already, so threads would only compete.
test: .venv/.test
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 8

lab: .venv/.notebooks
	$(BIN)/jupyter lab notebooks

.venv/.notebooks .venv/.test: .venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --editable ".[$*]"
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv
