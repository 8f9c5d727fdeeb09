# The life graders. Each command replaces all of a bundle's graders for one direction.

MODEL_TARGETS += grade-models

# A grade is relative to the tails of a population, and a few dozen cells misplace those.
SIMULATED_LOT := build/simulated-lot

.PHONY: grade-models
grade-models: $(SIMULATED_LOT)
	$(TRAIN) grade fit $(LIFE)/severson --out firmware_models/lfp-1100mah $(SEVERSON)
	$(TRAIN) grade fit $(LOGS)/attia_lfp --out firmware_models/lfp-1100mah --repeats 2 $(ATTIA) \
	    --method logistic --method mixture --method life-forest --method life-line
	$(TRAIN) grade fit $(LIFE)/tju --material NCA --out firmware_models/nca-3500mah --repeats 2 $(TJU)
	$(TRAIN) grade fit $(SIMULATED_LOT) --out firmware_models/demo --repeats 2 \
	    --method life-process --method life-line

$(SIMULATED_LOT):
	$(TRAIN) simulate $@ --cells 120 --seed 1
