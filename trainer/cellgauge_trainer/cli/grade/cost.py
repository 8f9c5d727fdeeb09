from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from cellgauge.common.console import console
from cellgauge.common.text import printable
from cellgauge.errors import InputError, explain
from cellgauge_trainer.cli.grade import shared
from cellgauge_trainer.grade.options import RiskyGrades


def _price(help_text: str) -> Any:
    return typer.Option(help=help_text, metavar="X")


def cost(
    profile: Annotated[str | None, typer.Option(help="The bundle whose graders to price.")] = None,
    risk_rate: Annotated[
        str | None, _price("Share of risky cells, such as 0.05 or 2/3. Else the grader's own.")
    ] = None,
    risky: Annotated[RiskyGrades, typer.Option(help="The risky grades.")] = RiskyGrades.LOW_HIGH,
    cells: Annotated[float | None, _price("Cells made in a year.")] = None,
    failure_probability: Annotated[float | None, _price("That a missed cell fails.")] = None,
    failure_cost: Annotated[float | None, _price("Loss from one failure.")] = None,
    recheck_cost: Annotated[float | None, _price("Of inspecting one cell.")] = None,
    labels: Annotated[float | None, _price("Cells run to end of life in a year.")] = None,
    label_cost: Annotated[float | None, _price("Of running one cell to end of life.")] = None,
    system_cost: Annotated[float | None, _price("Of operating the grader for a year.")] = None,
    sampled_share: Annotated[float | None, _price("Inspected in random sampling.")] = None,
    sampling_coverage: Annotated[float | None, _price("Of the risk sampled, share found.")] = None,
    write: Annotated[
        Path | None, typer.Option(help="Write the bundle here, with the best thresholds.")
    ] = None,
    as_json: shared.AsJson = False,
) -> None:
    """The yearly cost of screening policies, and the cheapest recheck threshold.

    Prices not given are those of DELTA's Note 4, in US dollars.

    Example: cellgauge-train grade cost --profile lfp-1100mah --recheck-cost 0.3 --write my-lfp
    """
    from pydantic import ValidationError

    from cellgauge.models.bundle import load_bundle
    from cellgauge_trainer.grade import policy
    from cellgauge_trainer.grade.cost import Prices

    given = {
        "cells": cells,
        "failure_probability": failure_probability,
        "failure_cost": failure_cost,
        "recheck_cost": recheck_cost,
        "labels": labels,
        "label_cost": label_cost,
        "system_cost": system_cost,
        "sampled_share": sampled_share,
        "sampling_coverage": sampling_coverage,
    }
    try:
        prices = Prices.model_validate({k: v for k, v in given.items() if v is not None})
    except ValidationError as error:
        raise InputError(explain(error).replace("_", "-")) from error
    bundle = load_bundle(profile) if profile else None
    if write and not bundle:
        raise InputError("--write needs --profile: the bundle to set the thresholds of")
    rate = None if risk_rate is None else _share(risk_rate)
    policies, rechecks = policy.compare(bundle, prices, risky.value, rate)
    if write and bundle:
        version = policy.write_rechecks(bundle, rechecks, write)
        message = f"wrote version {version} to {write}: use it with --profile, or sign it anew"
        console(stderr=True).print(printable(message))
    shared.show([asdict(each) for each in policies], as_json=as_json)


def _share(text: str) -> float:
    part, slash, whole = text.partition("/")
    try:
        share = float(part) / (float(whole) if slash else 1.0)
    except (ValueError, ZeroDivisionError):
        share = -1.0
    if not 0 <= share <= 1:
        raise InputError(
            f"--risk-rate takes a share from 0 to 1, such as 0.05 or 2/3, not {text!r}"
        )
    return share
