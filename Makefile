PYTHON ?= python3
USER_BIN := .venv-demo/bin
DEV_BIN := .venv/bin

.PHONY: demo export docs readme lint test test-site test-install

# $(call environment,FOLDER,REQUIREMENT). uv installs in seconds what takes pip minutes.
define environment
	$(PYTHON) -m venv $(1)
	$(1)/bin/python -m pip install --quiet uv
	$(1)/bin/uv pip install --quiet --python $(1) --editable '$(2)'
	touch $(1)/installed
endef

.venv-demo/installed: settings.ini pyproject.toml
	$(call environment,.venv-demo,.)

.venv/installed: settings.ini pyproject.toml
	$(call environment,.venv,.[dev])

demo: .venv-demo/installed
	$(USER_BIN)/python -m mefm --sparse

# numba's cached code goes stale when a function that it calls changes in another module.
export: .venv/installed
	$(DEV_BIN)/nbdev-export
	$(DEV_BIN)/nbdev-clean
	find mefm -name '*.nb[ic]' -delete

docs: .venv/installed
	$(DEV_BIN)/python -m tools.site

readme: .venv/installed
	$(DEV_BIN)/python -m tools.readme

lint: .venv/installed
	$(DEV_BIN)/ruff check .
	$(DEV_BIN)/ruff format --check .
	$(DEV_BIN)/mypy mefm tools benchmarks

# One BLAS thread for each worker, or the workers fight over the cores.
test: lint
	OMP_NUM_THREADS=1 $(DEV_BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# Needs Chromium and npm on the PATH.
test-site: .venv/installed
	$(DEV_BIN)/pytest -m site

test-install: .venv/installed
	$(DEV_BIN)/pytest -m install
