# Profiles that one whole cycle teaches. Nothing is trained.

MODEL_TARGETS += learnt-profiles

# The folder, the log, then further flags.
define learn
	rm -rf firmware_models/$(1)
	$(BIN)/cellgauge learn $(LOGS)/$(2).parquet -o firmware_models/$(1) $(3)
endef

.PHONY: learnt-profiles
learnt-profiles:
	$(call learn,lg-m50,lg_m50/Cell785_0p5C_25degC,--nominal-ah 5 --v-min 2.5 --v-max 4.2 \
	    --chemistry NMC811 --credit "Brosa Planella et al.")
	$(call learn,leaf-33ah,leaf_lmo/cell-discharge-bitrode-1c,--nominal-ah 33.1 --v-min 3 --v-max 4.2 \
	    --chemistry LMO/LNO --credit "Oak Ridge National Laboratory (doi 10.5281/zenodo.2580327).")
	$(call learn,a123-2300mah,plett_a123/A123_DYN_50_P25,--nominal-ah 2.3 --v-min 2 --v-max 3.6 \
	    --credit "G. Plett (ESC toolbox).")
	$(call learn,sodium-1500mah,hakadi_sodium/cell_2,--nominal-ah 1.5 --v-min 1.5 --v-max 4.1 \
	    --chemistry sodium-ion --credit "MaxMax-embedded (hakadi_soidum_ion_18650 on GitHub).")
