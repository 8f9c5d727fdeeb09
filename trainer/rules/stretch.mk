# The network of any-cell that reads a stretch of charge against a learnt whole charge.

MODEL_TARGETS += stretch-model

STRETCH_FIT = $(TRAIN) stretch fit $(CELLGAUGE_DATA)/curves \
    $(addprefix $(LOGS)/,attia_lfp essl_lfp molicel_p45b tju_nca xjtu_ncm)

STRETCH_CREDIT := Attia et al. 2020, BatICM group, Rehm et al., Zhu et al. 2022, Wang et al. 2024. \
    Electrode curves as collected by PyDMA, PyBaMM, BatEst and ampworks.

.PHONY: stretch-model stretch-scores
stretch-model:
	$(STRETCH_FIT) $(LOGS)/tju_ncm_qv -o firmware_models/any-cell --credit "$(STRETCH_CREDIT)"

# Each cell type is scored by a network that saw neither its cells nor its cathode.
build/without-nca: | .venv/.dev
	$(STRETCH_FIT) --effort 0.5 --leave-out NCA -o $@

build/without-lco: | .venv/.dev
	$(STRETCH_FIT) $(LOGS)/tju_ncm_qv --effort 0.5 --leave-out LCO -o $@

stretch-scores: build/without-nca build/without-lco
	$(TRAIN) stretch score build/without-nca $(LOGS)/tju_nca
	$(TRAIN) stretch score build/without-lco $(LOGS)/calce_lco $(LOGS)/nasa
