# Each target sets up its own virtual environment on first use. PYTHON must be 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SIDE_BY_SIDE ?= --numprocesses auto --maxprocesses 4 --dist worksteal
LAST_RELEASE := e7c3405

.PHONY: demo test test-lowest lint docs tutorials package bench validate

demo: $(VENV)/.tutorials
	$(BIN)/python tutorials/demo.py

test: $(VENV)/.dev
	$(BIN)/python -m pytest $(SIDE_BY_SIDE) $(ARGS)

# Old libraries set off deprecations in the newer ones that they depend on.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) tests/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install --quiet --constraint .venv-lowest/constraints.txt --editable ".[dev]"
	NUMBA_CACHE_DIR="$(CURDIR)/.venv-lowest/numba" .venv-lowest/bin/python -m pytest $(SIDE_BY_SIDE) \
		--slow all -W ignore::DeprecationWarning $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/python docs/generate.py
	rm -rf docs/_site
	$(BIN)/python -m docs.build_site docs/_site

tutorials: $(VENV)/.dev
	$(BIN)/python tutorials/execute.py

package:
	set -e; cd "$$(mktemp -d)"; trap 'rm -rf "$$PWD"' EXIT; \
	$(PYTHON) -m venv builder; builder/bin/pip wheel --quiet --no-deps "$(CURDIR)"; \
	for source in discfdr-*.whl "git+file://$(CURDIR)"; do \
		$(PYTHON) -m venv --clear fresh; fresh/bin/pip install --quiet "$$source"; \
		DISCFDR_DATA="$$PWD" fresh/bin/python "$(CURDIR)/tests/installed.py"; \
	done; \
	job() { fresh/bin/python "$(CURDIR)/tests/upgraded.py"; }; job > wanted; \
	fresh/bin/pip uninstall --quiet --yes discfdr; rm -rf fresh/lib/*/site-packages/discfdr; \
	fresh/bin/pip install --quiet "git+file://$(CURDIR)@$(LAST_RELEASE)"; job > old; \
	fresh/bin/pip install --quiet discfdr-*.whl; job | cmp - wanted; \
	echo "An upgrade from the last release gives the results of a fresh install."

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

validate: $(VENV)/.dev
	$(BIN)/python -m validation $(ARGS)

# The stamp's name is the extra to install.
$(VENV)/.%: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "discfdr needs Python 3.11 or newer: make PYTHON=python3.12 ...")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
