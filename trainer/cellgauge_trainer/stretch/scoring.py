"""Scores single stretches under the long-fragment rule, with no history to smooth them."""

from dataclasses import dataclass

import numpy as np

from cellgauge.health.capacity.evidence import Evidence
from cellgauge.health.capacity.stretch.network import WholeCharge, from_stretch
from cellgauge.models.bundle import Bundle
from cellgauge.units import Z90
from cellgauge_trainer.capacity.charges import find_charges
from cellgauge_trainer.data.datasets import Dataset
from cellgauge_trainer.stretch.rules import WHOLE_SHARE, long_fragments


@dataclass(frozen=True)
class Score:
    """Errors are in percent of nominal, and None where no stretch got an answer."""

    data: str
    stretches: int
    answered_pct: float
    rmse_pct: float | None = None
    mean_error_pct: float | None = None
    band_pct: float | None = None
    """Half the width of the median 90% band."""
    held_pct: float | None = None


def score(bundle: Bundle, dataset: Dataset, seed: int) -> Score:
    nominal_ah, count, answers = dataset.nominal_ah, 0, []
    for cell in dataset.cells:
        cut = long_fragments(cell, cell.random(seed))
        first = find_charges(cell, cut.whole).charges
        whole = [charge for charge in first if charge.charge_ah >= WHOLE_SHARE * cut.learnt_ah]
        count += int(cut.scored.sum())
        if not whole:
            continue
        reference = WholeCharge.of(whole[-1], cut.learnt_ah, nominal_ah)
        for index in np.flatnonzero(cut.scored):
            for charge in find_charges(cell, cut.stretches[index]).charges[:1]:
                answer = from_stretch(charge, reference, bundle, nominal_ah)
                if isinstance(answer, Evidence):
                    answers.append((answer.capacity_ah - cut.capacity_ah[index], answer.sd_ah))
    if not answers:
        return Score(dataset.name, count, 0.0)
    error, sd = 100 * np.array(answers).T / nominal_ah
    return Score(
        dataset.name,
        count,
        answered_pct=100 * len(error) / count,
        rmse_pct=float(np.sqrt(np.mean(error**2))),
        mean_error_pct=float(error.mean()),
        band_pct=float(Z90 * np.median(sd)),
        held_pct=float(100 * np.mean(np.abs(error) <= Z90 * sd)),
    )
