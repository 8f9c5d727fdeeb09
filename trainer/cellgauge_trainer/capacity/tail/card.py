"""The tail model's section of a model card."""

import textwrap

from cellgauge.health.capacity.networks import NetworkSettings
from cellgauge_trainer.capacity.tail.examples import Tails
from cellgauge_trainer.capacity.tail.trials import Calibration, major_cells
from cellgauge_trainer.datasets import Dataset

WIDTH = 100


def describe(
    dataset: Dataset, tails: Tails, settings: NetworkSettings, calibration: Calibration, seed: int
) -> str:
    labels = tails.soh[tails.labelled]
    unlabelled = len(tails) - len(labels)
    self_training = f", and self-training on the {unlabelled:,} without one" if unlabelled else ""
    temperature = ""
    if settings.temperature_c:
        temperature = ", at {:.0f} to {:.0f} °C".format(*settings.temperature_c)
    paragraphs = [
        f"A CNN-LSTM after Li et al. (doi 10.1109/tii.2025.3645950) reads the last "
        f"{settings.shortest_share:.0%} of nominal of a charge that reached full. Its inner "
        "layers are int8; the first convolution and the heads are float.",
        f"Trained with seed {seed} on {len(tails):,} charges of {len(set(tails.cell))} "
        f"{'simulated ' * dataset.simulated}cells of `{dataset.name}`, with R_t as auxiliary "
        f"label. It had {len(labels):,} capacity labels from {labels.min():.0%} to "
        f"{labels.max():.0%} of nominal{self_training}.",
        _bands(tails, calibration),
        "It answers where the tail's highest rate is {:.2g} to {:.2g}C".format(*settings.rate_c)
        + f"{temperature}, and the curve resembles those it was trained on. It has learnt these "
        "cells' charging protocols: train again for another charger.",
    ]
    return "\n\n".join(textwrap.fill(text, WIDTH, break_on_hyphens=False) for text in paragraphs)


def _bands(tails: Tails, calibration: Calibration) -> str:
    error = f"RMSE {calibration.rmse_pct:.2f}% of nominal"
    if not calibration.least_sd:
        count = len(major_cells(tails))
        return f"The bands are calibrated on {count} training cells, held out in turn: {error}."
    return (
        "**The labels come from one cell, so the error on other cells was not measured.** The "
        f"bands rest on thirds of that cell's life, held out in turn ({error}), and on an assumed "
        f"deviation of at least {calibration.least_sd:.1%} of nominal from cell to cell. "
        "They widen outside the labelled range. Label a second cell to have them measured."
    )
