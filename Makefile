PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
SOURCE := $(wildcard *.py) py.typed cases models solvers decompositions verdicts reports studies cli

# Modules are compiled as they are first imported, which takes far less than compiling all.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs bench clean

demo: $(READY)
	$(BIN)/gridclear compare case39 --model social-welfare --random-market 1 \
		--algorithm newton --algorithm subgradient --tol 0.1

test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadgroup

# mypy names a package after its folder, so it reads the source through links.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed/gridclear
	ln -s $(addprefix ../../../,$(SOURCE)) build/typed/gridclear
	MYPYPATH=build/typed $(BIN)/mypy -p gridclear

# The manual opens at build/manual/index.html. A warning fails the build.
docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/manual

# Prints the tables of docs/benchmarks.md. Run it alone: it takes hours.
BENCH ?= peers pglib_baseline horizons pandapower_networks newton scale transmission barrier admm \
	algorithms networks pricing stochastic cast neighbours rounds workers commitment storage rolling \
	devices incentives zones
bench: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	set -e; for name in $(BENCH); do OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/$$name.py; done

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@

clean:
	rm -rf .venv build *.egg-info .mypy_cache .ruff_cache .pytest_cache .hypothesis
