PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --constraint constraints.txt --editable
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -q
LIBRARY := teaser_torch/native/_compiled.so
C_FILES := $(shell find teaser_torch -name '*.[ch]')
SANITIZERS := -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all

# The rest of the suite does not care which path computes its words and waves.
TENSOR_TESTS := tests/model/test_dilated_weasel.py tests/model/test_summaries.py \
	tests/model/test_progress.py tests/training/test_minibatch.py tests/api/test_stream.py \
	tests/training/test_devices.py tests/events tests/storage -k "not (killed or two_processes or boss or dtw)"
SANITIZED_TESTS := tests/native

.PHONY: train native test test-slow test-tracking test-slurm test-hydra-1.4 test-oldest test-tensors test-gpu test-sanitized lint cortex-m4

train: $(LIBRARY)
	$(BIN)/python train.py $(ARGS)

native: $(LIBRARY)

test: .venv/dev $(LIBRARY)
	$(PYTEST) -n 2 --dist worksteal $(ARGS)

test-slow: .venv/dev $(LIBRARY)
	$(PYTEST) -n 2 --dist worksteal -m slow $(ARGS)

test-tracking: .venv/dev $(LIBRARY)
	$(INSTALL) ".[optuna,mlflow,wandb]"
	$(PYTEST) -m slow tests/sweeps/test_tracking.py $(ARGS)

# As root, with Debian's slurmctld, slurmd, slurm-client and munge.
test-slurm: .venv/dev $(LIBRARY)
	$(PYTEST) -m slurm tests/slurm $(ARGS)

# In an environment of its own, since the plugins of 1.4 bring another Optuna.
test-hydra-1.4: $(LIBRARY)
	$(PYTHON) -m venv build/hydra-1.4
	grep -viE '^(hydra|omegaconf|optuna|sqlalchemy|alembic)' constraints.txt > build/hydra-1.4/pins.txt
	build/hydra-1.4/bin/pip install --constraint build/hydra-1.4/pins.txt --editable ".[dev,joblib,submitit,optuna]" \
	$(foreach name,core joblib-launcher submitit-launcher optuna-sweeper,hydra-$(name)==1.4.0rc3)
	OMP_NUM_THREADS=1 build/hydra-1.4/bin/pytest -q -n 2 -m "not slurm" tests/cli tests/sweeps $(ARGS)

# Lower bounds of the core and the file formats become pins. wfdb would raise them, so it is left out.
# The streams that are skipped hold objects of pandas 3, which an older pandas cannot open.
test-oldest: $(LIBRARY)
	$(PYTHON) -m venv build/oldest
	sed -n '/^dependencies/,/^]/p;/^parquet/,/^hdf5/p' pyproject.toml \
	| sed -nE 's/.*"([a-z0-9-]+)>=([0-9.]+).*/\1==\2/p' > build/oldest/pins.txt
	build/oldest/bin/pip install --constraint build/oldest/pins.txt --editable ".[joblib,submitit,optuna,parquet,excel,edf,hdf5]" \
	pytest pytest-xdist import-linter "setuptools>=70.1"
	OMP_NUM_THREADS=1 build/oldest/bin/pytest -q -n 2 --dist worksteal -k "not stream_c0b4f63_detector" $(ARGS)

test-tensors: .venv/dev
	TEASER_NATIVE=off $(PYTEST) -n 2 --dist worksteal $(TENSOR_TESTS)

# On a real GPU if torch finds one, and otherwise on the stand-in in tests/gpu.
test-gpu: .venv/dev
	$(BIN)/python -c "import sys, torch; sys.exit(not torch.cuda.is_available())" \
	|| { $(BIN)/python -c "import tests.gpu.stand_in" && stand_in="-p tests.gpu.stand_in"; } \
	&& $(PYTEST) $$stand_in -n 2 --dist worksteal tests/gpu $(ARGS)

# Tests a copy of the package. Python was not built with the sanitisers, so they are preloaded.
test-sanitized: .venv/dev
	rm -rf build/sanitized
	TEASER_NATIVE=on CFLAGS="$(SANITIZERS)" $(BIN)/python setup.py -q build --build-lib build/sanitized
	TEASER_NATIVE=on ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	$(PYTEST) --capture=sys -o pythonpath=build/sanitized $(SANITIZED_TESTS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(C_FILES) tests/gpu/stand_in/device.cpp
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(LIBRARY): $(C_FILES) setup.py .venv/core
	$(BIN)/python setup.py -q build_ext --inplace

.venv/core: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) . "setuptools>=70.1"
	touch $@

.venv/dev: .venv/core
	$(INSTALL) ".[dev,joblib,submitit,optuna,parquet,excel,edf,wfdb,hdf5]"
	touch $@

# DATA is a folder that holds BasicMotions. docs/device.md names the tools that this needs.
cortex-m4: $(LIBRARY)
	$(BIN)/python -m benchmarks.device.cortex_m4 $(DATA) $(ARGS)
