PYTHON ?= $(shell command -v python3.11 || command -v python3)
CORES ?= all
BIN := .venv/bin
READY := .venv/.ready

.PHONY: quick test lint benchmark environment

quick: $(READY)
	$(BIN)/snakemake --cores $(CORES) --configfile config/quick.yaml
	@echo "Open results/quick/report.html"

test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 8 --dist loadfile -q

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PATH="$(CURDIR)/$(BIN):$$PATH" snakefmt --check Snakefile workflow

benchmark: $(READY)
	$(BIN)/python benchmarks/speed.py

environment: $(READY)

$(READY): pyproject.toml constraints.txt
	"$(PYTHON)" -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[test,lint]'
	$(BIN)/python -m compileall -q src
	touch $@

config/schema.json: src/loopit/study/config.py | $(READY)
	$(BIN)/python -m loopit.study.design.config > $@
