PYTHON ?= python3
PORT ?= 9092
BIN := .venv/bin
READY := .venv/.installed
DEV_READY := .venv/.installed-dev
MERMAID := 11.17.2

.PHONY: demo test lint docs kafka bench chaos fuzz schemas dashboards

demo: $(READY)
	$(BIN)/modewatch demo

test: lint
	$(BIN)/pytest -n 2 --dist loadscope

lint: $(DEV_READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

docs: $(DEV_READY) build/mermaid.min.js
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# The site carries its own copy, so that its pages ask no other host for it.
build/mermaid.min.js:
	mkdir -p build
	cd build && npm pack --silent mermaid@$(MERMAID)
	tar -xzf build/mermaid-$(MERMAID).tgz -C build --strip-components 2 package/dist/mermaid.min.js
	rm build/mermaid-$(MERMAID).tgz

kafka: $(READY)
	exec $(BIN)/python -m deploy.kafka.broker --port $(PORT)

bench: $(DEV_READY)
	$(BIN)/python -m benchmarks

chaos: $(DEV_READY)
	$(BIN)/python -m tests.chaos

fuzz: $(DEV_READY)
	$(BIN)/python -m tests.fuzz

dashboards: $(DEV_READY)
	$(BIN)/python -m deploy.grafana

schemas: $(READY)
	$(BIN)/python -m modewatch_schemas.json_schema schemas/json

$(BIN)/pip:
	$(PYTHON) -m venv .venv

$(READY): pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

$(DEV_READY): pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $(READY) $@
