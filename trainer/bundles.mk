# One seeded command rebuilds each shipped bundle:
#   CELLGAUGE_DATA=path/to/data make firmware_models/lfp-1100mah

TRAIN := $(BIN)/cellgauge-train
LOGS := $(CELLGAUGE_DATA)/logs
LIFE := $(CELLGAUGE_DATA)/life
SIMULATED := build/simulated

ATTIA := --credit "Attia et al., Nature 578, 397 (2020); resampled by F. Wang et al."
SEVERSON := --credit "Severson et al., Nature Energy 4, 383 (2019)."
XJTU := --credit "Wang et al., Nat. Commun. 15, 4332 (2024)."
TJU := --credit "Zhu et al., Nat. Commun. 13, 2261 (2022)."
ESSL := --credit "BatICM group, doi 10.5281/zenodo.20132842."

BUNDLES := $(addprefix firmware_models/,any-cell demo lfp-1100mah lfp-102ah nca-3500mah ncm-2000mah)
.PHONY: $(BUNDLES)
$(BUNDLES): .venv/.dev

firmware_models/lfp-1100mah:
	$(TRAIN) capacity $(LOGS)/attia_lfp -o $@ $(ATTIA)
	$(TRAIN) grade fit $(LIFE)/severson --out $@ $(SEVERSON)
	$(TRAIN) grade fit $(LOGS)/attia_lfp --out $@ $(ATTIA)
	$(TRAIN) trajectory fit $(LOGS)/attia_lfp -o $@ $(ATTIA)
	$(TRAIN) trajectory fit $(LIFE)/severson -o $@ $(SEVERSON)
	$(TRAIN) evaluate $@ $(LOGS)/attia_lfp --stress --card

firmware_models/ncm-2000mah:
	$(TRAIN) capacity $(LOGS)/xjtu_ncm -o $@ $(XJTU)
	$(TRAIN) trajectory fit $(LOGS)/xjtu_ncm -o $@ $(XJTU)
	$(TRAIN) evaluate $@ $(LOGS)/xjtu_ncm --stress --card

firmware_models/nca-3500mah:
	$(TRAIN) capacity $(LOGS)/tju_nca -o $@ $(TJU)
	$(TRAIN) grade fit $(LIFE)/tju --material NCA --out $@ $(TJU)
	$(TRAIN) trajectory fit $(LOGS)/tju_nca -o $@ $(TJU)
	$(TRAIN) evaluate $@ $(LOGS)/tju_nca --stress --card

firmware_models/lfp-102ah:
	$(TRAIN) capacity $(LOGS)/essl_lfp -o $@ --v-min 2.5 --v-max 3.65 $(ESSL)
	$(TRAIN) trajectory fit $(LOGS)/essl_lfp -o $@ $(ESSL)
	$(TRAIN) evaluate $@ $(LOGS)/essl_lfp --stress --card

# The cells left out of tju are those of tju_nca, so that it can be scored.
firmware_models/any-cell:
	$(TRAIN) trajectory any-cell $(addprefix $(LOGS)/,attia_lfp xjtu_ncm essl_lfp) \
	    $(LIFE)/tbsi $(LIFE)/tju --leave-out 'TJU_NCA_CY25-1_1_*' -o $@ --credit \
	    "Attia et al. 2020, Wang et al. 2024, BatICM group, Tao et al. 2025, Zhu et al. 2022"

firmware_models/demo: $(SIMULATED)
	$(TRAIN) capacity $(SIMULATED) -o $@ --only fragment --effort 0.2
	$(TRAIN) capacity $(SIMULATED) -o $@ --only tail
	$(TRAIN) grade fit $(SIMULATED) --out $@ --method mixture --method life-process
	$(TRAIN) trajectory fit $(SIMULATED) -o $@

$(SIMULATED): | .venv/.dev
	$(TRAIN) simulate $@
