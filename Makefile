PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint manual

demo: .venv/installed
	$(BIN)/coughkit run demo

# The tests start many processes, which would each compile the source where Python may not cache it.
# Three workers keep two cores busy, since browsers, servers and microphones make tests wait.
test: .venv/installed
	$(BIN)/python -m compileall -q coughkit plugins/coughkit_plugins plugins/*/src
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

manual: .venv/installed
	$(BIN)/python manual/reference.py
	$(BIN)/mkdocs serve

.venv/installed: pyproject.toml $(wildcard plugins/*/pyproject.toml)
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --editable ".[dev]" --editable plugins/coughkit-phone --editable plugins/coughkit-yamnet
	touch $@
