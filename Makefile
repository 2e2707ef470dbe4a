PYTHON ?= python3
BIN := .venv/bin

# Over a sourced ROS, the environment sees that ROS and gets no ROS wheels.
ifdef ROS_DISTRO
VENV_FLAGS := --system-site-packages
FLAVOUR := $(ROS_DISTRO)
EXTRAS := sim
# A distribution's binaries only load under the NumPy that they were built for.
PINS := $(shell $(PYTHON) -c "import numpy; print('numpy==' + numpy.__version__)")
else
FLAVOUR := wheels
EXTRAS := ros,sim
endif
READY := .venv/ready-$(FLAVOUR)

NATIVE := proxycbf_ros/control/fast/native
WATCHDOG := $(wildcard $(addprefix watchdog/*.,c h cpp hpp))
CONTROL_HEADERS := $(wildcard $(addsuffix /include/controller_interface,$(subst :, ,$(AMENT_PREFIX_PATH))))
PYTHON_HEADERS = $(shell $(BIN)/python -c "import sysconfig; print(sysconfig.get_path('include'))")

PEER := benchmarks/.peer
PEER_PACKAGES := cbfpy==0.1.0 frax==0.1.0

# Ubuntu 22.04's Python, from the system or from pyenv.
OLDEST_PYTHON ?= $(firstword $(wildcard $(HOME)/.pyenv/versions/3.10.*/bin/python) python3.10)
OLDEST := .venv-oldest
OLDEST_TESTS := test/test_commands.py test/settings test/runs test/robot test/paper test/scene \
  test/control/test_cbf.py test/control/test_blf.py test/control/barriers/test_barrier_rows.py

# The matrices are too small for threads, which only spin against the other worker.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest \
  --numprocesses 2 --dist worksteal

.PHONY: demo test test-slow test-oldest lint bench

demo: $(READY)
	$(BIN)/proxycbf demo $(ARGS)

# The tests start some hundred programs, which PYTHONDONTWRITEBYTECODE would have compile each time.
test: $(READY)-dev
	$(BIN)/python -m compileall -q proxycbf_ros
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(READY)-dev
	$(PYTEST) -m slow $(ARGS)

test-oldest: $(OLDEST)/ready
	$(OLDEST)/bin/python -m pytest -p no:cacheprovider $(or $(ARGS),$(OLDEST_TESTS))

lint: $(READY)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(NATIVE)/* $(WATCHDOG)
	$(CC) -fsyntax-only -Wall -Wextra -Werror -isystem $(PYTHON_HEADERS) $(NATIVE)/*.c
ifneq ($(CONTROL_HEADERS),)
	cmake -S watchdog -B build/lint -Wno-dev --log-level=WARNING -DCMAKE_CXX_FLAGS=-Werror
	cmake --build build/lint
else
	@echo "watchdog/controller.cpp was not compiled: that needs a sourced ROS with ros2_control."
endif

bench: $(READY)-dev $(PEER)/qpax/ready $(PEER)/elastiqp/ready
	$(BIN)/python benchmarks/step.py
	$(BIN)/python benchmarks/paths.py
	$(BIN)/python -m pip install --quiet toppra
	$(BIN)/python benchmarks/following.py
	$(BIN)/python benchmarks/safety.py
	$(BIN)/python benchmarks/bodies.py
	$(BIN)/python benchmarks/table.py
	$(BIN)/python benchmarks/picks.py
	$(BIN)/python benchmarks/policies.py
	$(BIN)/python benchmarks/people.py
	$(BIN)/python benchmarks/filtering.py
	$(BIN)/python benchmarks/interfaces.py
	$(BIN)/python benchmarks/pushes.py
	$(BIN)/python benchmarks/geared.py
	$(BIN)/python benchmarks/sequences.py
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python benchmarks/watchdog.py
	$(BIN)/python benchmarks/loop.py
	$(BIN)/python benchmarks/saving.py
	$(BIN)/python benchmarks/cloud.py

# The peer's authors advise JAX 0.4.30 with qpax, and the oldest JAX that ElastiQP takes.
$(PEER)/qpax/ready:
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python -I -m pip install --quiet $(PEER_PACKAGES) jax==0.4.30 jaxlib==0.4.30
	touch $@

$(PEER)/elastiqp/ready:
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python -I -m pip install --quiet $(PEER_PACKAGES) elastiqp jax==0.9.1 jaxlib==0.9.1 \
	  && touch $@ || echo "The peer runs without ElastiQP, which needs Python 3.11."

# Pinocchio's wheels ask for a newer NumPy than they need, so the old libraries go in over it.
# PyYAML 5.4 has no wheel, and builds only where it finds no Cython.
$(OLDEST)/ready: setup.py .ci/oldest.txt .ci/oldest-tools.txt $(wildcard $(NATIVE)/*)
	$(OLDEST_PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet --upgrade pip setuptools wheel
	$(@D)/bin/python -m pip install --quiet --no-compile --requirement .ci/oldest-tools.txt
	$(@D)/bin/python -m pip install --quiet --no-compile --no-deps --no-build-isolation \
	  --requirement .ci/oldest.txt example-robot-data --editable .
	touch $@

# Pinocchio from PyPI must not meet a distribution's, so its example arms come without it.
$(READY): setup.py $(wildcard $(NATIVE)/*)
	test -e $@ || $(PYTHON) -m venv --clear $(VENV_FLAGS) .venv
	$(BIN)/python -m pip install --quiet --upgrade pip
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]" $(PINS)
	$(BIN)/python -m pip install --quiet --no-deps example-robot-data
	touch $@

$(READY)-dev: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS),test,lint]" $(PINS)
	touch $@
