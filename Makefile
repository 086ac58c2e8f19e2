# On Windows, make needs a POSIX shell such as Git Bash. docs/installing.md has the commands without.
ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS := Scripts
else
PYTHON ?= python3
SCRIPTS := bin
endif
BIN := .venv/$(SCRIPTS)
EXTRAS := .venv-extras/$(SCRIPTS)
LOWEST := .venv-lowest/$(SCRIPTS)
SIDE_BY_SIDE := --numprocesses 2 --dist loadfile

.PHONY: demo test test-extras test-lowest bench lint lint-platforms format lock

demo: .venv/ready
	$(BIN)/tipoff demo

test: .venv/ready
	$(BIN)/python -m pytest $(SIDE_BY_SIDE) -m "not slow"

test-extras: .venv/ready .venv-extras/ready
	$(BIN)/python -m pytest $(SIDE_BY_SIDE) -m slow
	$(EXTRAS)/python -m pytest $(SIDE_BY_SIDE) tests/extras

# Every dependency at the lower bound that pyproject.toml gives it. Needs uv.
test-lowest:
	uv venv --quiet --clear --python 3.11 .venv-lowest
	uv pip install --quiet --python .venv-lowest --resolution lowest-direct --editable ".[oidc,py2neo,serve,sql]"
	uv pip freeze --quiet --python .venv-lowest --exclude-editable > .venv-lowest/lowest.txt
	uv pip install --quiet --python .venv-lowest --group test --constraint .venv-lowest/lowest.txt
	$(LOWEST)/python -m pytest $(SIDE_BY_SIDE)

bench: .venv/ready
	$(BIN)/python -m benchmarks.scale

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lint-platforms: .venv/ready
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32 dashboard gnn graphdb tipoff
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin dashboard gnn graphdb tipoff

format: .venv/ready
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

# PyTorch takes gigabytes, so the extras have an environment of their own.
.venv/ready: requirements/dev.txt
.venv-extras/ready: requirements/extras.txt
.venv/ready .venv-extras/ready: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tipoff needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(@D)
	@echo "Installing the locked packages. This takes a few minutes, once."
	$(@D)/$(SCRIPTS)/python -m pip install --quiet --require-hashes --requirement $(filter %.txt,$^)
	$(@D)/$(SCRIPTS)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(@D)/$(SCRIPTS)/python -m compileall -q dashboard gnn graphdb tipoff
	touch $@

LOCK := uv pip compile pyproject.toml --quiet --universal --python-version 3.11 \
	--generate-hashes --no-annotate --custom-compile-command "make lock"

lock:
	$(LOCK) --extra serve --extra sql --output-file requirements/base.txt
	$(LOCK) --group dev --extra oidc --extra py2neo --extra serve --extra sql --constraint requirements/base.txt --output-file requirements/dev.txt
	$(LOCK) --group dev --group browser --all-extras --constraint requirements/dev.txt --output-file requirements/extras.txt
