PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet
INSTALL := $(PIP) --constraint constraints.txt
TESTS ?= not hub
TORCH ?= $(shell grep '^torch==' constraints.txt)
TORCH_INDEX ?= https://download.pytorch.org/whl/cpu

.PHONY: install demo test lint lock floors torch

install: $(VENV)/.installed

demo: install
	$(BIN)/wind demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup -rfEs -m "$(TESTS)"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Renew constraints.txt, with the gpu extra since that holds Dask back. Torch keeps its version, unless TORCH names another.
# The CUDA toolkit is left unpinned, since a CUDA build of torch pins its own.
lock:
	$(PYTHON) -m venv --clear build/lock
	$(MAKE) torch VENV=build/lock
	build/lock/bin/python -m pip install --quiet '$(TORCH)' --editable '.[dev,gpu]'
	{ head -n 1 constraints.txt; build/lock/bin/python -m pip freeze --exclude-editable | sed -E 's/\+.*//; /^(cuda-toolkit|nvidia-(cu|nv))/d'; } > build/constraints.txt
	mv build/constraints.txt constraints.txt

# Run the tests on the oldest version of each dependency that pyproject.toml allows. s3fs decides fsspec's.
floors:
	$(PYTHON) -m venv --clear build/floors
	sed -n '/^dependencies/,/^dev =/p' pyproject.toml | grep -vE '^gpu|"fsspec' | grep -oE '"[^"]+>=[0-9.]+' \
		| sed -E 's/"//; s/\[.*\]//; s/>=/==/' > build/floors.txt
	$(MAKE) torch VENV=build/floors TORCH=$$(grep '^torch==' build/floors.txt)
	build/floors/bin/python -m pip install --quiet --constraint build/floors.txt --editable '.[dev]'
	build/floors/bin/pytest -n 2 --dist loadgroup -rfEs -m "$(TESTS)"

# On Linux, PyPI's torch brings gigabytes of CUDA. Without a GPU, take the CPU build from pip's sources or PyTorch's.
torch: | $(BIN)/python
	@if [ "$$(uname)" = Linux ] && ! nvidia-smi -L >/dev/null 2>&1; then \
		$(BIN)/python -c 'import importlib.metadata as m; exit("torch==" + m.version("torch").split("+")[0] != "$(TORCH)")' 2>/dev/null \
		|| $(PIP) --no-deps '$(TORCH)+cpu' 2>/dev/null \
		|| $(PIP) --no-deps --retries 1 --index-url $(TORCH_INDEX) '$(TORCH)+cpu' 2>/dev/null \
		|| echo "No CPU build of torch can be reached; taking the usual one, with CUDA."; \
	fi

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "windlake needs Python 3.11 or newer; run: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing windlake into $(VENV); this takes a few minutes, once."
	@$(MAKE) --no-print-directory torch
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing windlake and its test tools into $(VENV); this takes a few minutes, once."
	@$(MAKE) --no-print-directory torch
	$(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/.installed
