"""The capacity sections of a model card."""

import textwrap
from pathlib import Path

from cellgauge_trainer.bundle.writer import write_card_section
from cellgauge_trainer.capacity.calibration import LONE_CELL_BIAS
from cellgauge_trainer.capacity.evaluation import CUT_CHARGES, table
from cellgauge_trainer.capacity.fitting import Options
from cellgauge_trainer.capacity.profile import Profile
from cellgauge_trainer.data.datasets import Dataset

WIDTH = 100


def write_card(
    folder: Path, profile: Profile, dataset: Dataset, options: Options, remarks: str
) -> None:
    held_out = ", ".join(cell.name for cell in dataset.test) or "none"
    source = f"Capacity models: `{dataset.name}`, seed {options.seed}. {remarks}"
    write_card_section(folder, "Capacity: data", _filled(source, f"Held out: {held_out}."))
    for method, model in profile.models.items():
        original_pct, int8_pct = profile.int8_pct[method]
        size = (
            f"`{method}`, int8, {len(model.graph) / 1000:.0f} kB. On single inputs from held-out "
            f"cells it scores {int8_pct:.3f}%, against {original_pct:.3f}% for {model.original}."
        )
        doubt = f"**Of little use: {profile.doubts[method]}.**" if method in profile.doubts else ""
        write_card_section(folder, f"Capacity: {method}", _filled(model.card, size, doubt))
    for method, reason in profile.left_out.items():
        write_card_section(folder, f"Capacity: {method}", _filled(f"Left out: {reason}."))
    title = "Capacity: cross-validation"
    if len(options.methods) == 1:  # the other models' figures still hold
        title += f" of the {next(iter(options.methods))} model"
    write_card_section(folder, title, cross_validation(profile, dataset, options))


def cross_validation(profile: Profile, dataset: Dataset, options: Options) -> str:
    folds = profile.plan.folds
    text = (
        f"RMSE as a share of nominal, through the agent, on {sum(len(f.unseen) for f in folds)} "
        f"{'simulated ' if dataset.simulated else ''}cells of `{dataset.name}`, held out in "
        f"{len(folds)} folds. Each fold's bands were calibrated on the other folds' cells."
    )
    if profile.plan.lone:
        text = (
            "**The labels come from one cell, so the error on other cells was not measured.** "
            "This is the RMSE, as a share of nominal, on parts of that cell's life, held out in "
            f"turn. The bands assume that cells differ by {LONE_CELL_BIAS:.0%} of nominal. Label a "
            "second cell to have them measured."
        )
    if options.data_share * options.label_share < 1:
        text += " Labels that were hidden from training still served to calibrate and to score."
    return f"{_filled(f'{text} {CUT_CHARGES}')}\n\n{table(profile.rows)}"


def _filled(*paragraphs: str) -> str:
    return "\n\n".join(textwrap.fill(p, WIDTH, break_on_hyphens=False) for p in paragraphs if p)
