# Checks of an installation that are too slow for the tests. Each runs checks/main_job.py in an
# environment of its own, and compares the results with those of the versions in constraints.txt.
CHECKS_DIR ?= build/checks
CHECKS := $(abspath $(CHECKS_DIR))
GATEWAY_EXTRAS := buses,formats,sparkplug
# What the main job asks too little of: paho, amqtt, cryptography, Prometheus, protobuf and Jinja.
LOWEST_TESTS := $(addprefix tests/agent/,mqtt models/test_archive_and_signature.py \
	service/addons/test_addons.py sources/test_sparkplug.py sources/test_templates.py)

UV := $(CHECKS)/uv/bin/uv --quiet
PROJECT := --reinstall-package cellgauge '.[$(GATEWAY_EXTRAS)]'
# Without PYTHONPATH, so that the installed package runs and not the checkout.
in_check = env -u PYTHONPATH -u CELLGAUGE_CONFIG CELLGAUGE_CACHE=$(CHECKS)/$1/kernels
main_job = rm -rf $(CHECKS)/$1/results && $(in_check) $(CHECKS)/$1/$2 \
	deploy/checks/main_job.py $(CHECKS)/inputs $(CHECKS)/$1/results
compare = $(PYTHON) deploy/checks/compare.py $(CHECKS)/reference/results $(CHECKS)/$1/results

.PHONY: arm lowest reference-results

# On an emulated Cortex-A53, with Debian's arm64 Python and the aarch64 wheels. The kernels are
# compiled ahead of time there, while numba runs them for the reference.
arm: reference-results $(CHECKS)/arm/python
	$(UV) pip install --python $(PYTHON) --target $(CHECKS)/arm/wheels --constraint constraints.txt \
		--python-platform aarch64-manylinux_2_36 \
		--python-version $$($(CHECKS)/arm/python -V | cut -d' ' -f2) $(PROJECT)
	$(call in_check,arm) $(CHECKS)/arm/python -m cellgauge compile
	$(call main_job,arm,python)
	$(call compare,arm)

# With the lowest version of each dependency that pyproject.toml allows.
lowest: reference-results
	$(UV) venv --clear --python $(PYTHON) $(CHECKS)/lowest/venv
	$(PYTHON) deploy/checks/lowest_pins.py $(GATEWAY_EXTRAS) >$(CHECKS)/lowest/pins.txt
	$(UV) pip install --python $(CHECKS)/lowest/venv --constraint $(CHECKS)/lowest/pins.txt $(PROJECT)
	$(call in_check,lowest) $(CHECKS)/lowest/venv/bin/cellgauge compile
	$(call main_job,lowest,venv/bin/python)
	$(call compare,lowest)
	$(UV) pip install --python $(CHECKS)/lowest/venv --constraint $(CHECKS)/lowest/pins.txt \
		hypothesis onnx pytest
	$(UV) pip install --python $(CHECKS)/lowest/venv --constraint constraints.txt --no-deps pysparkplug
	$(call in_check,lowest) $(CHECKS)/lowest/venv/bin/pytest --quiet $(LOWEST_TESTS)

reference-results: $(CHECKS)/uv/bin/uv
	$(UV) venv --allow-existing --python $(PYTHON) $(CHECKS)/reference/venv
	$(UV) pip install --python $(CHECKS)/reference/venv --constraint constraints.txt $(PROJECT)
	rm -rf $(CHECKS)/inputs
	$(call in_check,reference) $(CHECKS)/reference/venv/bin/python \
		deploy/checks/inputs.py $(CHECKS)/inputs
	$(call main_job,reference,venv/bin/python)

$(CHECKS)/arm/python: deploy/checks/arm-root.sh
	$< $(@D)

$(CHECKS)/uv/bin/uv:
	$(PYTHON) -m venv $(CHECKS)/uv
	$(CHECKS)/uv/bin/python -m pip install --quiet --disable-pip-version-check 'uv>=0.9'
