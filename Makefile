# DATA is a folder with one subfolder per dataset. Without it, datasets are downloaded.
PYTHON ?= python3
PROFILE ?= quick
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed
data = $(if $(DATA),--data "$(DATA)")
model = $(if $(MODEL),--model "$(MODEL)")
needs_input = test -n "$(INPUT)" || { echo "error: give INPUT=file, a night's recording" >&2; exit 2; }
only = $(foreach glob,$(ONLY),--only "$(glob)")
# TensorFlow gets CUDA only through this extra. CUDA=0 or CUDA=1 overrides the search for a GPU.
CUDA ?= $(shell nvidia-smi -L 2>/dev/null | grep -q '^GPU' && echo 1)
cuda = $(if $(filter 1,$(CUDA)),"tensorflow[and-cuda]")
rendered = $(if $(RENDERED),--rendered)

.DEFAULT_GOAL := help
.PHONY: help setup demo test smoke lint docs train-all export-tflite leaderboard firmware-run pi-run \
	device-library benchmark

help:
	@echo "make demo            simulated nights -> train -> prune -> int8 -> score -> report"
	@echo "make test            [DATA=dir]"
	@echo "make smoke           train, export and score on a stand-in of the databases"
	@echo "make train-all       [DATA=dir] [PROFILE=smoke|quick|paper] [ONLY=globs] [RENDERED=1]"
	@echo "make export-tflite   [DATA=dir] [ONLY=globs] [RENDERED=1]"
	@echo "make leaderboard"
	@echo "make firmware-run    INPUT=file [MODEL=name or folder] [OPTIONS='--fs 250']"
	@echo "make pi-run          INPUT=file [MODEL=name or folder] [OPTIONS='--fs 100']"
	@echo "make device-library  [MODEL=name or folder] [INPUTS=ecg,spo2]"
	@echo "make benchmark       [DATA=dir]"
	@echo "make setup           [CUDA=0|1]  only install into $(VENV)"
	@echo "make lint"
	@echo "make docs            write docs/api.md from the docstrings"

setup: $(READY)

# Set-up talks on stderr, so that the stdout of firmware-run holds only minutes.
$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "apnea-tf needs Python 3.11 or newer: make PYTHON=...")'
	@echo "Installing the pinned dependencies into $(VENV) (about 3 GB, a few minutes)" >&2
	@$(if $(cuda),echo "There is an NVIDIA GPU: adding CUDA support (some GB more)" >&2)
	@test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@$(BIN)/pip install --disable-pip-version-check --progress-bar off -r requirements.txt -e . $(cuda) \
		> $(VENV)/install.log || { tail -n 20 $(VENV)/install.log >&2; exit 1; }
	@touch $@

demo: setup
	@$(BIN)/apnea-tf demo

test: setup
	$(if $(DATA),APNEA_TF_DATA="$(DATA)") $(BIN)/pytest -n 2 --dist loadfile

smoke: setup
	$(BIN)/pytest -m smoke tests/test_complete_layout.py

docs: setup
	$(BIN)/python docs/api.py

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

train-all: setup
	@$(BIN)/apnea-tf train --all --profile $(PROFILE) $(data) $(rendered) $(only)

export-tflite: setup
	@$(BIN)/apnea-tf export --all $(data) $(rendered) $(only) $(if $(filter smoke,$(PROFILE)),--profile smoke)

leaderboard: setup
	@$(BIN)/apnea-tf leaderboard

firmware-run: setup
	@$(needs_input)
	@$(BIN)/apnea-tf firmware "$(INPUT)" $(model) $(OPTIONS)

pi-run:
	@$(needs_input)
	@PYTHON="$(PYTHON)" bash export/raspberry_pi/emulate.sh "$(INPUT)" $(model) $(OPTIONS)

device-library: setup
	@$(BIN)/apnea-tf device-library --out build/device $(model) $(if $(INPUTS),--inputs "$(INPUTS)")

benchmark: setup
	@for name in scoring readers beats stream firmware training plan; do $(BIN)/python -m benchmarks.$$name $(data) || exit; done
