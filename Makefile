PYTHON ?= python3
BIN = .venv/bin

demo: .venv/installed
	$(BIN)/neurodsl run examples/cuba.nd --duration 1s --plot build/cuba.png

# The tests start Python hundreds of times, so it must be allowed to keep its bytecode.
test: .venv/installed-for-tests
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n auto --dist worksteal -q -m "not slow"

test-all: .venv/installed-for-tests
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n auto --dist worksteal -q

# On a machine with an NVIDIA GPU: the conformance tests, and then the benchmark.
gpu: .venv/installed-for-tests
	$(BIN)/pytest -q --cuda -m conformance
	$(BIN)/python benchmarks/gpu.py

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The manual as a site, in build/site. A warning is an error.
docs: .venv/installed-for-docs
	$(BIN)/sphinx-build -q -W -E -c docs -d build/doctrees . build/site

hooks: .venv/installed-for-tests
	$(BIN)/pre-commit install

benchmark: .venv/installed
	$(BIN)/python benchmarks/networks.py

# Every table of docs/performance.md.
benchmark-all: .venv/installed-for-tests
	$(BIN)/python benchmarks/networks.py --slow-peers
	for part in papers builds guards turnaround microcircuit scaling course space tables cells published sweeps fields growth; do $(BIN)/python benchmarks/$$part.py || exit; done

# With no C compiler on the machine, the `cc` extra brings one.
.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e ".$(if $(shell command -v cc || command -v gcc || command -v clang),,[cc])"
	touch $@

.venv/installed-for-tests: .venv/installed
	$(BIN)/pip install -q --no-compile -e ".[test]"
	touch $@ .venv/installed-for-docs

.venv/installed-for-docs: .venv/installed
	$(BIN)/pip install -q -e ".[docs]"
	touch $@

.PHONY: demo test test-all gpu lint docs hooks benchmark benchmark-all
