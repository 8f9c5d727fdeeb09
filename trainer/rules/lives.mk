# Simulated ageing lives, to check the capacity estimator on: make build/lives

# PyBaMM runs in an environment of its own, where it can borrow nothing from the agent.
PYBAMM_ENV ?= $(or $(TMPDIR),/tmp)/cellgauge-pybamm

build/lives: $(addprefix benchmarks/lives/,simulate.py cell.py duties.py requirements.txt)
	$(PYTHON) -m venv $(PYBAMM_ENV)
	$(PYBAMM_ENV)/bin/python -m pip install --quiet -r benchmarks/lives/requirements.txt
	rm -rf $@.part
	OMP_NUM_THREADS=1 $(PYBAMM_ENV)/bin/python -m benchmarks.lives.simulate $@.part
	rm -rf $@
	mv $@.part $@
