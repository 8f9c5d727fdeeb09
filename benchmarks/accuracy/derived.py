"""Tables that follow from the shipped files and from the measured tables. They need no data."""

import re
from collections.abc import Iterator
from statistics import median

from benchmarks.accuracy.pages import Row, read_table
from cellgauge.models.bundle import Bundle, load_bundle, shipped_profiles

CAPACITY_MODELS = ("stretch", "fragment", "segments", "tail")
FORECAST_MODELS = {
    "trajectory-history": "history",
    "trajectory-chain-capacity": "step chain",
    "trajectory-drift": "step drift",
    "trajectory-early": "early life",
}
CUTS = {
    "fragment rule": "A stretch",
    "fragment rule, with no earlier charge": "A first stretch",
    "tail rule": "The end",
}
STEP_METHODS = {
    "Always the mean life": "Always the mean life",
    "The chain": "`step_chain`",
    r"Drift of [^|]* \(kept\)": "`step_drift`",
}


def profiles() -> Iterator[Row]:
    for name in shipped_profiles():
        manifest = load_bundle(name).manifest
        cell, models = manifest.cell, manifest.models
        capacity = [f"`{model}`" for model in CAPACITY_MODELS if model in models]
        if manifest.curves:
            capacity.append("learnt curves")
        graded = {
            f"from {model.split('-')[1]}s"
            for model, entry in models.items()
            if model.startswith("grade-") and entry.settings["informative"]
        }
        forecast = [label for model, label in FORECAST_MODELS.items() if model in models]
        yield {
            "Profile": f"`{name}`",
            "Cell": f"{cell.chemistry}, {cell.nominal_ah:g} Ah" if cell else "Any",
            "Limits": f"{cell.v_min:g} to {cell.v_max:g} V" if cell else "-",
            "Capacity": ", ".join(capacity),
            "Grade": ", ".join(sorted(graded)) or "-",
            "Forecast": ", ".join(forecast) or "-",
        }


def trained_profiles() -> Iterator[Row]:
    """Training writes its cross-validation into the model card."""
    for bundle in _trained_on_measured_cells():
        yield from _cross_validation(bundle)


def single_charges() -> Iterator[Row]:
    """Each network by itself, with no history to smooth it."""
    for bundle in _trained_on_measured_cells():
        row = {"Profile": f"`{bundle.manifest.profile}`"}
        for model in ("`segments`", "`fragment`", "`tail`"):
            score = re.search(
                rf"^{model}, int8, .* it scores ([\d.]+)%", _card(bundle), re.MULTILINE
            )
            row[model] = f"{float(score[1]):.2f}%" if score else "-"
        yield row


def step_features() -> Iterator[Row]:
    card = _card(load_bundle("lfp-1100mah"))
    section = card.split("## Trajectory from step features")[1]
    for pattern, method in STEP_METHODS.items():
        [errors] = re.findall(rf"^\| {pattern} \| (.*) \|$", section, re.MULTILINE)
        yield {"Method": method, "At 25 / 50 / 75% of life": errors.replace("|", "/")}


def headline() -> Iterator[Row]:
    """Each is the median over the sets or profiles, and then their whole range."""
    trained = [row for row in read_table("trained-profiles") if row["Reads"] == "A stretch"]
    never_empty = read_table("never-empty")
    for given in ("Nothing", "The first capacity", "Two whole cycles"):
        errors = [float(row["RMSE"].rstrip("%")) for row in never_empty if row["Given"] == given]
        told = "The ratings" if given == "Nothing" else given
        yield _typical("Capacity of a battery that is never empty, RMSE", told, errors, "{:#.2g}%")
    for what, given, rows in (
        ("a whole discharge", "The ratings", read_table("whole-cycles")),
        ("35 to 60% of a charge", "Two whole cycles when new", read_table("charges-alone")),
        ("20 to 45% of a charge", "A profile trained on the cell type and charger", trained),
    ):
        errors = [float(row["RMSE"].rstrip("%")) for row in rows]
        yield _typical(f"Capacity from {what}, RMSE", given, errors, "{:#.2g}%")
    errors = [float(row["Error"].split(" / ")[1].rstrip("%")) for row in read_table("forecast")]
    yield _typical("End of life, forecast halfway there", "The ratings", errors, "{:.0f}%")


def _typical(what: str, given: str, errors: list[float], form: str) -> Row:
    least, middle, most = map(form.format, (min(errors), median(errors), max(errors)))
    spread = f"{least} to {most}, on {len(errors)} cell types"
    return {"What": what, "Given": given, "Typical error": middle, "Range": spread}


def _trained_on_measured_cells() -> Iterator[Bundle]:
    for bundle in map(load_bundle, shipped_profiles()):
        if "fragment" in bundle.manifest.models and not bundle.manifest.simulated:
            yield bundle


def _card(bundle: Bundle) -> str:
    return (bundle.folder / "MODEL_CARD.md").read_text(encoding="utf-8")


def _cross_validation(bundle: Bundle) -> Iterator[Row]:
    section = _card(bundle).split("## Capacity: cross-validation")[1].split("\n## ")[0]
    [(cells, name)] = re.findall(r"(\d+)\s+cells\s+of\s+(`\w+`)", section)
    for cut, label in CUTS.items():
        if line := re.search(rf"^\| {cut} \| (.*) \|$", section, re.MULTILINE):
            _, fused, middle, answered, _, holds = line[1].split(" | ")
            row = {"Profile": f"`{bundle.manifest.profile}`", "Cells": f"{cells} of {name}"}
            row |= {"Reads": label, "Median error": middle, "RMSE": fused}
            yield row | {"Answered": answered, "Band holds": holds}


DERIVED = {
    "profiles": profiles,
    "trained-profiles": trained_profiles,
    "single-charges": single_charges,
    "step-features": step_features,
    "headline": headline,
}
