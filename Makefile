# `make demo` and `make test` need only Python and make.
PYTHON ?= python3
# A sourced ROS gets an environment of its own, so that it never meets the PyPI builds.
VENV ?= .venv$(if $(ROS_DISTRO),-$(ROS_DISTRO))
# The nodes' tests spend most of their time waiting, so this may exceed the number of cores.
JOBS ?= 3
# The tests that are marked `long` run with the soaks.
SELECT = $(if $(filter 1,$(PCLF_SOAK)),,-m "not long")
PIP = $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --no-warn-conflicts

export ROS_AUTOMATIC_DISCOVERY_RANGE = LOCALHOST
# The PyPI builds of ROS set this, and it would stop another environment from finding its libraries.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
# The tests start hundreds of processes, each of which would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test install clean

demo: install
	$(VENV)/bin/pclf demo

test: $(VENV)/.test-tools
	PCLF_REQUIRE_ALL=1 $(VENV)/bin/python -m pytest -n $(JOBS) --dist worksteal $(SELECT) $(ARGS)

install: $(VENV)/.installed

$(VENV)/.installed: setup.py
	@echo "Installing into $(VENV). This takes a minute, once."
	$(PYTHON) -m venv $(if $(ROS_DISTRO),--system-site-packages) $(VENV)
	touch $(VENV)/COLCON_IGNORE
# Ubuntu 22.04's pip would fall back to `setup.py develop`, which puts no command in bin/.
	$(PIP) "pip>=23"
# The system's packages are there for ROS alone: they may be built for another numpy than ours.
	$(PIP) --ignore-installed -e .
	@$(PIP) -e ".[robots]" || echo "MuJoCo has no build for this machine: going on without it."
	@$(VENV)/bin/python -c "import rclpy" 2>/dev/null || $(PIP) -e ".[ros]" \
	  || echo "No ROS 2 is sourced, and PyPI has no build for this machine: going on without it."
	@touch $@

$(VENV)/.test-tools: $(VENV)/.installed
	$(PIP) -e ".[test]"
	@touch $@

clean:
	rm -rf $(VENV) demo
