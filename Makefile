PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: setup demo test test-slow lint bench validate docs lock

setup: $(READY)

$(READY): requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $$(grep '^uv==' requirements.txt)
	$(BIN)/uv pip install --quiet --python $(BIN)/python --requirement requirements.txt
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps --no-build-isolation --editable .
	touch $@

demo: $(READY)
	test -e demo/study.toml || $(BIN)/mse example sardine-anchovy demo
	$(BIN)/mse run demo/study.toml --out demo/results.zarr --overwrite

test: $(READY)
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-slow: $(READY)
	$(BIN)/pytest -n 2 --dist worksteal -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python -m benchmarks

validate: $(READY)
	$(BIN)/python -m benchmarks.validate

docs: $(READY)
	$(BIN)/python -m docs.tables

lock:
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --extra dev \
		--no-header --no-annotate pyproject.toml --output-file requirements.txt
	echo hatchling | $(BIN)/uv pip compile --quiet --universal --python-version 3.11 \
		--extra s3 --extra formats --extra condition --constraints requirements.txt \
		--no-header --no-annotate pyproject.toml - --output-file deploy/requirements.txt
