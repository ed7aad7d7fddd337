PYTHON ?= python3
VENV ?= .venv
NEWEST := 3.15
RELEASED := 7c3d2db
SCRIPTS := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
BIN := $(VENV)/$(SCRIPTS)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
BRIEFLY := --link inproc --set duration=1 >/dev/null 2>&1
PYTEST := $(BIN)/python -m pytest -n 3 --dist worksteal  # one more than two cores, since many tests wait on a peer

.PHONY: demo test test-long lint package lowest newest firmware bench clean

demo: $(VENV)/.runs
	@mkdir -p build
	$(BIN)/gyrostat run cmg-faults --report build/cmg-faults.html

test: $(VENV)/.tests
	@# Compiles once, on two cores, what every worker would otherwise compile.
	@$(BIN)/gyrostat run cubesat-3u $(BRIEFLY) & $(BIN)/gyrostat run all-actuators $(BRIEFLY); wait
	$(PYTEST) -m 'not long and not alone'

test-long: $(VENV)/.tests
	$(PYTEST) -m long
	$(BIN)/python -m pytest -m alone

lint: $(VENV)/.tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	for platform in linux win32 darwin; do $(BIN)/mypy --platform $$platform --cache-dir .mypy_cache/$$platform || exit 1; done
	$(BIN)/lint-imports

# Installs as a user would, with no extras, and flies a bundled scenario from another folder.
package: | $(BIN)/python
	rm -rf build/package && $(PYTHON) -m venv build/package
	build/package/$(SCRIPTS)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt .
	cd build/package && $(SCRIPTS)/gyrostat run allocation-fast --report report.html

# Installs the lowest version of each library that pyproject.toml allows, and flies missions and the console with them.
lowest: | $(BIN)/python
	rm -rf build/lowest && $(PYTHON) -m venv build/lowest
	grep -oE '"[a-z0-9-]+(\[[a-z]+\])?>=[0-9.]+"' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > build/lowest/pins.txt
	build/lowest/$(SCRIPTS)/python -m pip install --quiet --disable-pip-version-check -c build/lowest/pins.txt -e '.[dev]'
	build/lowest/$(SCRIPTS)/gyrostat run cubesat-mission --report build/lowest/report.html
	build/lowest/$(SCRIPTS)/python -m pytest tests/protocol tests/hil/test_logs.py tests/hil/test_browser.py

# Flies the demo and each kind of flight software on the newest Python: that of PYTHON if it is given, or else conda-forge's.
newest:
ifeq ($(origin PYTHON),file)
	@command -v micromamba >/dev/null || { echo "make newest needs micromamba to fetch Python $(NEWEST)," \
		"or that Python itself: make newest PYTHON=python$(NEWEST)" >&2; exit 1; }
	rm -rf build/newest-python
	micromamba create --quiet --yes --prefix "$(CURDIR)/build/newest-python" --override-channels --channel conda-forge python=$(NEWEST)
	$(MAKE) newest PYTHON=build/newest-python/bin/python
else
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 14) and "make newest needs a PYTHON of 3.14 or later")'
	rm -rf build/newest
	$(MAKE) demo VENV=build/newest
	build/newest/$(SCRIPTS)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt hypothesis pytest
	build/newest/$(SCRIPTS)/python -m pytest tests/test_each_way_to_fly.py tests/protocol/test_jit.py
endif

firmware: $(VENV)/.runs
	$(MAKE) -C examples/firmware
	$(BIN)/python examples/firmware/fly_in_qemu.py examples/firmware/build/peer.elf
	$(MAKE) -C examples/structs
	$(BIN)/gyrostat run examples/structs/scenario.toml --interface examples/structs/interface.toml --fsw-command \
		"qemu-system-arm -machine mps2-an385 -display none -monitor none -serial {link} -kernel examples/structs/build/adcs.elf"

# Basilisk and the last release each get an environment of their own, so that their pins cannot change ours.
bench: $(VENV)/.runs $(VENV)/basilisk/.ready $(VENV)/released/.ready
	$(BIN)/python benchmarks/speed.py --basilisk $(VENV)/basilisk/bin/python --released $(VENV)/released/bin/python
	$(VENV)/basilisk/bin/python benchmarks/basilisk_flight.py

$(VENV)/basilisk/.ready: | $(BIN)/python
	$(PYTHON) -m venv $(VENV)/basilisk
	$(VENV)/basilisk/bin/python -m pip install --quiet --disable-pip-version-check bsk==2.12.1 -e .
	@touch $@

$(VENV)/released/.ready: | $(BIN)/python
	$(PYTHON) -m venv $(VENV)/released
	$(VENV)/released/bin/python -m pip install --quiet --disable-pip-version-check -c constraints.txt git+file://$(CURDIR)@$(RELEASED)
	@touch $@

clean:
	rm -rf $(VENV) build examples/*/build

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Gyrostat needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

$(VENV)/.tests: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	@touch $@ $(VENV)/.runs
