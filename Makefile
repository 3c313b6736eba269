# Each target does its own set-up, in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-systemd lint bench soak soak-corridor peers

demo: .venv/.demo
	@$(BIN)/edge-agent demo

test: .venv/.dev peers
	$(BIN)/pytest -n 4 --dist worksteal

test-systemd: .venv/.dev
	$(BIN)/pytest --exitfirst --verbose tests/systemd/scenarios.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	$(BIN)/python benchmarks/method.py

soak: .venv/.dev
	$(BIN)/python -m benchmarks.controller_soak

soak-corridor: .venv/.dev
	$(BIN)/python -m benchmarks.corridor_soak

peers:
	@sh tests/install-peers.sh

.venv/.demo .venv/.dev: .venv/.%: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "edge-agent needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@
