PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: setup demo test lint bench wheel-check lowest-check torch-check docs

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "simlink needs Python 3.11 or later")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	$(BIN)/python -m compileall -q precoders simlink
	touch $@

demo: $(READY)
	$(BIN)/simlink run demo --out results/demo-$$(date +%Y%m%d-%H%M%S)

test: $(READY)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python -m benchmarks

wheel-check: $(READY)
	bash .ci/check-wheel

lowest-check: $(READY)
	bash .ci/check-lowest

torch-check: $(READY)
	bash .ci/check-torch

docs: $(READY)
	$(BIN)/python -m docs.reference
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/manual
	@echo "The manual is in build/manual/index.html"
