# Each target makes its own virtual environment ready first. Only Python 3.11+ and make are needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-core test-files test-gpu examples lint wheel benchmarks

demo: $(VENV)/with-core
	$(BIN)/simtrack demo -o demo

test: $(VENV)/with-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -m 'not example and not slow'

examples: $(VENV)/with-test
	$(BIN)/pytest -n auto --maxprocesses 4 -m 'example or slow'

# The numerics alone, which need no extras: for another Python or JAX, with PYTHON= and VENV=.
test-core: $(VENV)/with-test-core
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -m 'not example and not slow' \
		$(addprefix tests/,topology model filters tracking learning stored)

# The readers and the exports, for another Python, pandas or NumPy.
test-files: $(VENV)/with-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -m 'not example and not slow' \
		tests/preprocess $(addprefix tests/io/,read test_files.py test_interchange.py test_resume_file.py test_tables.py)

# The numerics and the one call on an NVIDIA GPU. The first line fails where JAX finds none.
# The second would fall back to the CPU, which it lists because callbacks run there.
test-gpu: $(VENV)/with-test $(VENV)/with-cuda
	JAX_PLATFORMS=cuda $(BIN)/python -c 'import jax; print(jax.devices())'
	JAX_PLATFORMS=cuda,cpu XLA_FLAGS= XLA_PYTHON_CLIENT_PREALLOCATE=false \
		$(BIN)/pytest -n auto --maxprocesses 8 --dist loadfile -p no:benchmark -m 'not example' \
		$(addprefix tests/,test_control_flow.py topology model filters tracking learning stored api)

lint: $(VENV)/with-test $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(VENV)/with-lint
	$(BIN)/python -m build --wheel

benchmarks: $(VENV)/with-benchmarks
	for name in speed accuracy learning intervals differentiable trips device paper_simulated paper_school own_files untidy volterra recordings nuisances ablation waiting flows changes states surrogates trajectories cleaning studies report stopping; do \
		$(BIN)/python -m benchmarks.$$name || exit; \
	done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(if $(filter core,$*),,[$*])'
	touch $@
