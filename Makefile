# `make demo` and `make test` each set up what they need, starting from a fresh clone.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-fast lint libraries

demo: $(VENV)/.installed
	@$(MAKE) --no-print-directory libraries
	@if [ -n "$$DISPLAY" ]; then $(BIN)/python run_cosim.py --gui; else \
		echo "There is no display, so this runs without a window." >&2; \
		$(BIN)/python run_cosim.py; fi

test: $(VENV)/.installed-test
	@$(MAKE) --no-print-directory libraries
	$(BIN)/python -m pytest -n 2

test-fast: $(VENV)/.installed-test
	@$(MAKE) --no-print-directory libraries
	$(BIN)/python -m pytest -m fast

lint: $(VENV)/.installed-dev
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed. Name it: make PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --prefer-binary --no-compile -e .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --prefer-binary --no-compile -e '.[$*]'
	@touch $@

# SUMO's wheels link these even without a window, and slim Linux images lack them.
LIBRARIES := libgl1 libx11-6 libxext6 libxrender1 libatomic1

libraries:
	@$(BIN)/sumo --version >/dev/null 2>&1 || { \
		if command -v apt-get >/dev/null && [ "$$(id -u)" = 0 ]; then \
			apt-get update -qq && apt-get install -qq -y --no-install-recommends $(LIBRARIES); \
		else \
			$(BIN)/sumo --version; \
			echo "SUMO lacks a system library. On Debian or Ubuntu run:" >&2; \
			echo "  sudo apt-get install $(LIBRARIES)" >&2; exit 1; \
		fi; }
