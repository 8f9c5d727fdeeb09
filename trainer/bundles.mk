# One seeded command rebuilds every shipped file:
#   CELLGAUGE_DATA=path/to/data make firmware_models
# `make firmware_models/NAME` rebuilds one profile's capacity models. The other models have their
# rules in trainer/rules/, which add to MODEL_TARGETS. Some of them read the capacity models.

TRAIN := $(BIN)/cellgauge-train
LOGS := $(CELLGAUGE_DATA)/logs
LIFE := $(CELLGAUGE_DATA)/life
SIMULATED := build/simulated
SIMULATED_FEW := build/simulated-few
BUNDLE_VERSION := 2
CAPACITY := $(TRAIN) capacity --version $(BUNDLE_VERSION)

ATTIA := --credit "Attia et al., Nature 578, 397 (2020); resampled by F. Wang et al."
SEVERSON := --credit "Severson et al., Nature Energy 4, 383 (2019)."
XJTU := --credit "Wang et al., Nat. Commun. 15, 4332 (2024)."
TJU := --credit "Zhu et al., Nat. Commun. 13, 2261 (2022)."
ESSL := --credit "BatICM group, doi 10.5281/zenodo.20132842."

PROFILES := $(addprefix firmware_models/,demo lfp-1100mah lfp-102ah nca-3500mah ncm-2000mah)
.PHONY: firmware_models firmware_models/any-cell $(PROFILES)
$(PROFILES): .venv/.dev

-include trainer/rules/*.mk

# One after another, since they write into the same manifests.
firmware_models: $(PROFILES)
	for target in $(MODEL_TARGETS); do $(MAKE) $$target || exit; done

firmware_models/any-cell: trajectory-any-cell

firmware_models/lfp-1100mah:
	$(CAPACITY) $(LOGS)/attia_lfp -o $@ $(ATTIA)
	$(TRAIN) evaluate $@ $(LOGS)/attia_lfp --stress --card

firmware_models/ncm-2000mah:
	$(CAPACITY) $(LOGS)/xjtu_ncm -o $@ $(XJTU)
	$(TRAIN) evaluate $@ $(LOGS)/xjtu_ncm --stress --card

firmware_models/nca-3500mah:
	$(CAPACITY) $(LOGS)/tju_nca -o $@ $(TJU)
	$(TRAIN) evaluate $@ $(LOGS)/tju_nca --stress --card

firmware_models/lfp-102ah:
	$(CAPACITY) $(LOGS)/essl_lfp -o $@ --v-min 2.5 --v-max 3.65 $(ESSL)
	$(TRAIN) evaluate $@ $(LOGS)/essl_lfp --stress --card

firmware_models/demo: $(SIMULATED_FEW)
	$(CAPACITY) $(SIMULATED_FEW) -o $@ --effort 0.5

$(SIMULATED_FEW): | .venv/.dev
	$(TRAIN) simulate $@ --cells 12

$(SIMULATED): | .venv/.dev
	$(TRAIN) simulate $@
