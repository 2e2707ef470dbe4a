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

.PHONY: demo test lint

demo: $(READY)
	$(BIN)/proxycbf demo $(ARGS)

test: $(READY)-dev
	$(BIN)/python -m pytest $(ARGS)

lint: $(READY)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(READY): setup.py $(wildcard proxycbf_ros/control/fast/native/*)
	test -e $@ || $(PYTHON) -m venv --clear $(VENV_FLAGS) .venv
	$(BIN)/python -m pip install --quiet --upgrade pip
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$(EXTRAS)]" $(PINS)
	touch $@

# Pinocchio from PyPI must not meet a distribution's, so its test arms come without it.
$(READY)-dev: $(READY)
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$(EXTRAS),test,lint]" $(PINS)
	$(BIN)/python -m pip install --quiet --no-deps example-robot-data
	touch $@
