# ROS=auto uses a sourced ROS 2, or else the Kilted wheels. Also: kilted, jazzy, none.
PYTHON ?= python3
VENV ?= .venv
ROS ?= auto
WITH ?= lint bench browser
BIN = $(VENV)/bin
# One worker more than two cores, since the ROS tests mostly wait.
PYTEST = $(BIN)/python -m pytest -q -n 3 --dist worksteal

.PHONY: setup demo test lint test-plain bench

setup:
	@$(PYTHON) tools/setup_env.py $(VENV) --ros $(ROS) --with $(WITH)
	@# Tests start hundreds of processes, which may be told not to keep bytecode themselves.
	@$(BIN)/python -m compileall -q ins_node
	@$(BIN)/ins compile --quiet

demo: setup
	@$(BIN)/ins demo

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

test: lint
	$(PYTEST)

# The same tests as plain Python. The long ones take many minutes: add ARGS='-m "not long"'.
test-plain: setup
	INS_NODE_NO_NUMBA=1 $(PYTEST) $(ARGS)

bench: setup
	$(BIN)/python -m benchmarks $(ARGS)
