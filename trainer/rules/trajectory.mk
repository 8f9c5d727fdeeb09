# The forecasts of end of life: make trajectory-models

MODEL_TARGETS += trajectory-models
.PHONY: trajectory-models trajectory-profiles trajectory-any-cell trajectory-scores
trajectory-models: trajectory-profiles trajectory-any-cell

PROFILE_FOLDER ?= firmware_models
FORECAST := $(TRAIN) trajectory

trajectory-profiles: $(SIMULATED)
	$(FORECAST) fit $(LOGS)/attia_lfp -o $(PROFILE_FOLDER)/lfp-1100mah $(ATTIA)
	$(FORECAST) fit $(LIFE)/severson -o $(PROFILE_FOLDER)/lfp-1100mah $(SEVERSON)
	$(FORECAST) fit $(LOGS)/xjtu_ncm -o $(PROFILE_FOLDER)/ncm-2000mah $(XJTU)
	$(FORECAST) fit $(LOGS)/tju_nca -o $(PROFILE_FOLDER)/nca-3500mah $(TJU)
	$(FORECAST) fit $(LOGS)/essl_lfp -o $(PROFILE_FOLDER)/lfp-102ah $(ESSL)
	$(FORECAST) fit $(SIMULATED) -o $(PROFILE_FOLDER)/demo

# BLAST-Lite holds numpy below 2, so it runs in an environment of its own.
BLAST_ENV ?= $(or $(TMPDIR),/tmp)/cellgauge-blast-lite
SERVICE_LIVES := build/service-lives.csv

$(SERVICE_LIVES): trainer/life_models/simulate.py trainer/life_models/requirements.txt
	$(PYTHON) -m venv $(BLAST_ENV)
	$(BLAST_ENV)/bin/python -m pip install --quiet -r trainer/life_models/requirements.txt
	@mkdir -p $(@D)
	$(BLAST_ENV)/bin/python -W ignore::RuntimeWarning $< $@.part
	mv $@.part $@

# The cells left out of tju are those of tju_nca, so that it can be scored.
ANY_CELL := $(FORECAST) any-cell $(addprefix $(LOGS)/,attia_lfp essl_lfp) $(LIFE)/tbsi $(LIFE)/tju \
    --leave-out 'TJU_NCA_CY25-1_1_*' --service-lives $(SERVICE_LIVES)

trajectory-any-cell: $(SERVICE_LIVES) | .venv/.dev
	$(ANY_CELL) $(LOGS)/xjtu_ncm -o $(PROFILE_FOLDER)/any-cell --credit \
	    "Attia et al. 2020, Wang et al. 2024, BatICM group, Tao et al. 2025, Zhu et al. 2022; life models from NREL's BLAST-Lite"

# Two more models, each without xjtu_ncm and without half of the simulated cell types.
TYPES_A := 'Lfp*' 'Lmo*' 'Nmc111*' 'Nca*'
TYPES_B := 'NCA*' 'NMC*' 'Nmc622*' 'Nmc811*' 'Nmc_Lto*'

build/any-cell-without-%: $(SERVICE_LIVES) | .venv/.dev
	$(ANY_CELL) $(addprefix --leave-out ,$(TYPES_$*)) --effort 0.5 -o $@

trajectory-scores: build/any-cell-without-A build/any-cell-without-B
	$(FORECAST) score-service $(SERVICE_LIVES) --profile $< $(addprefix --type ,$(TYPES_A))
	$(FORECAST) score-service $(SERVICE_LIVES) --profile $(word 2,$^) $(addprefix --type ,$(TYPES_B))
	$(FORECAST) score $(LOGS)/xjtu_ncm --all-cells --labels --profile $<
	for set in calce_lco nasa tju_nca; do $(FORECAST) score $(LOGS)/$$set --all-cells; done
	$(FORECAST) score $(LIFE)/hust --all-cells
	$(FORECAST) score $(LIFE)/rwth --of-first
	$(FORECAST) cross-validate $(LOGS)/attia_lfp
