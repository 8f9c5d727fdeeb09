"""The choices that the commands offer. Nothing heavy is imported, so that `--help` is quick."""

from enum import StrEnum


class Relative(StrEnum):
    """The population that a cell's life is compared with."""

    MATERIAL = "material"
    BATCH = "batch"


class Bounds(StrEnum):
    QUANTILES = "quantiles"
    MEAN_SD = "mean-sd"


class LeaveOut(StrEnum):
    """What a fold of the cross-validation holds."""

    CELLS = "cells"
    BATCHES = "batches"


class Hiding(StrEnum):
    RANDOM = "random"
    DISPERSION = "dispersion"


class Selection(StrEnum):
    CORRELATION = "correlation"
    PAPER = "paper"
    ALL = "all"


class Method(StrEnum):
    ALWAYS_NORMAL = "always-normal"
    LOGISTIC = "logistic"
    SELF_TRAINING_FOREST = "self-training-forest"
    SELF_TRAINING_SVM = "self-training-svm"
    MIXTURE = "mixture"
    MIXTURE_NO_MISSINGNESS = "mixture-no-missingness"
    LIFE_FOREST = "life-forest"
    LIFE_PROCESS = "life-process"
    LIFE_BLEND = "life-blend"
    LIFE_LINE = "life-line"


class Curves(StrEnum):
    DISCHARGE = "discharge"
    CHARGE = "charge"


class RiskyGrades(StrEnum):
    LOW = "low"
    LOW_HIGH = "low+high"
