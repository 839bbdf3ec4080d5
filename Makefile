# PYTHON may name an interpreter; by default the first one of version 3.12 or newer is taken.
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
READY := $(VENV)/.ready
OLDEST := $(CURDIR)/build/oldest
export PATH := $(BIN):$(PATH)

# The tests of `make check`. They hold the fast paths to the UFL forms, repeat the paper's small case, open what earlier
# releases stored, and try each computation and the command line.
CHECKS := \
  tests/test_layout.py \
  tests/terms/test_registry.py \
  tests/bases/test_operators.py \
  tests/bases/test_plane_waves.py \
  tests/solvers/test_methods.py \
  tests/storage/test_revisions.py \
  tests/storage/test_stored_keys.py \
  tests/storage/test_stored_work.py::test_format_1_loads_for_ever \
  tests/storage/test_stored_work.py::test_format_2_resumes_for_ever \
  tests/dynamics/test_evolution_files.py::test_a_stored_evolution_of_each_format_opens_and_resumes \
  tests/ground_state/test_accuracy.py::test_the_energy_is_as_accurate_as_asked \
  tests/ground_state/test_uniform.py::test_the_bands_and_the_two_sounds_of_the_stripes \
  tests/excitations/test_spectrum.py::test_the_frequencies_match_the_reference \
  tests/dynamics/test_evolution.py::test_a_kicked_cloud_swings_at_the_traps_frequency \
  tests/cli/test_command_line.py::test_the_folder_holds_what_the_interface_promises \
  tests/test_demos.py::test_the_quick_start_gets_one_energy_from_the_forms_and_from_the_kernels \
  tests/test_tutorial.py

.PHONY: demo lint check test test-oldest bench docker-test

demo: $(READY)
	$(BIN)/python demos/quick_start.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

check: lint
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not ranks and not slow" $(CHECKS)

# Tests that start ranks of their own run one at a time: MPI ranks that share a core wait by spinning.
# The tests start dozens of processes, each of which would compile the package where Python may not write bytecode.
test: lint
	$(BIN)/python -m compileall -q socbec_dolfinx
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not ranks and not slow"
	$(BIN)/pytest -q -m "ranks and not slow"

# The tests with exactly the lower bounds of pyproject.toml, which have wheels for Python 3.12. ONLY goes to pytest.
test-oldest: $(READY)
	$(BIN)/python -m venv --clear $(OLDEST)
	$(BIN)/python tests/lower_bounds.py >$(OLDEST)/bounds.txt
	$(OLDEST)/bin/pip install --quiet --only-binary :all: -r $(OLDEST)/bounds.txt build hypothesis pytest
	$(OLDEST)/bin/pip install --quiet --no-build-isolation --no-deps --editable .
	PATH="$(OLDEST)/bin:$$PATH" $(OLDEST)/bin/pytest -q $(ONLY)

bench: $(READY)
	$(BIN)/python -m benchmarks $(ONLY)

docker-test:
	docker/smoke.sh

$(READY): pyproject.toml
	@command -v $${CC:-cc} >/dev/null || { echo "socbec needs a C compiler. On Debian: apt-get install gcc"; exit 1; }
	@for python in $(PYTHON) python3 python3.12 python3.13 python3.14 \
	    "$${PYENV_ROOT:-$$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python "$$(pyenv root 2>/dev/null)"/versions/3.1[2-9]*/bin/python; do \
	  if "$$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then \
	    echo "creating $(VENV) with $$python"; exec "$$python" -m venv $(VENV); \
	  fi; \
	done; \
	echo "socbec needs Python 3.12 or newer, with venv and its headers. Install one (python3-venv and python3-dev"; \
	echo "on Debian 13 or Ubuntu 24.04, or 'pyenv install 3.12'), or run: make PYTHON=/path/to/python"; exit 1
	$(BIN)/python -m pip install --quiet --editable '.[binary,dev]'
	touch $@
