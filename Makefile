PYTHON ?= python3
BIN := .venv/bin

# Each description names the Debian packages that its programs need.
PACKAGES := $(sort $(shell sed -n 's/^ *packages "\([^"]*\)".*/\1/p' descriptions/*.rtl))

.PHONY: all test test-long lint toolchains clean

all: .venv/installed
	$(BIN)/rtlgen build descriptions/x86.rtl
	mkdir -p build
	$(BIN)/rtlgen compile examples/hello.cmm --target x86 -o build/hello.s
	@echo "Wrote build/hello.s."

test: lint toolchains
	$(BIN)/pytest -q -n auto

test-long: lint toolchains
	$(BIN)/pytest -q -n auto --long

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

toolchains:
	@scripts/install-packages $(PACKAGES) chromium clang-16 clang-22 cmake g++ gdb iverilog

.venv/installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q rtlgen tiler
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

clean:
	rm -rf .venv build
