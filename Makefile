PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
OLDEST = .venv-oldest
STUDIES = sweep field terms laws assays messages safeguards remedies comparisons fieller specification intervals wald bootstrap predictions groups contrasts bids batches term_tests observed panels instruments long_samples paper_table paper_bounds paper_figures speed

.PHONY: demo test test-formulaic test-oldest docs dist studies

demo: $(VENV)/.examples
	$(BIN)/python examples/demo.py

test: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal

test-formulaic: $(VENV)/.test
	SM_FORMULA_ENGINE=formulaic $(BIN)/pytest -q

# Pins every lower bound in setup.cfg. Those versions have wheels for Python 3.10 and 3.11.
# Newer releases of pyarrow need NumPy 2, and do not say so to pip.
test-oldest:
	$(PYTHON) -m venv $(OLDEST)
	sed -n 's/^ *\([a-z]*\)>=/\1==/p' setup.cfg > $(OLDEST)/pins.txt
	$(OLDEST)/bin/pip install -q -c $(OLDEST)/pins.txt -e ".[test]" "pyarrow<22"
	OMP_NUM_THREADS=1 $(OLDEST)/bin/pytest -q -n auto

docs: $(VENV)/.docs
	$(BIN)/sphinx-build -q -E -W --keep-going -b html docs docs/_build/html

dist: $(BIN)/python
	$(BIN)/pip install -q build
	$(BIN)/python -m build

# Rewrites the tables and pictures in docs/results. It takes about two hours on two cores.
studies: $(VENV)/.examples
	for study in $(STUDIES); do \
		$(BIN)/python examples/studies/$$study.py --output docs/results || exit 1; done
	$(BIN)/python examples/demo.py docs/results/demo.png

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.%: setup.cfg | $(BIN)/python
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
