PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo install test test-install lint bench

install: .venv/installed

.venv/product-installed: pyproject.toml
	@echo "Installing into .venv, which takes about a minute..."
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed: .venv/product-installed
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

.venv/peers-installed: benchmarks/requirements.txt .venv/installed
	$(BIN)/python -m pip install --quiet --requirement $<
	touch $@

demo: .venv/product-installed
	$(BIN)/mrsistream demo

# One process more than two cores can run, as many tests wait for a server.
test: install
	$(BIN)/pytest --numprocesses 3 --dist worksteal

# Runs the manual's examples, on their fixed ports, against the wheel in a clean environment.
test-install: install
	$(BIN)/pytest tests/installed

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_windows_cache
	$(BIN)/lint-imports

# `make bench ONLY=averager` runs one benchmark.
bench: .venv/peers-installed
	$(BIN)/python -m benchmarks $(ONLY)

# Trains the shipped quality classifier anew, from the seeds in recipes/qc-*.toml.
.PHONY: qc-model
qc-model: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m mrsistream.assess.classifier.make_model
