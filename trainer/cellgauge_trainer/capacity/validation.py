"""Cross-validation by cell, through the agent, with the bands calibrated inside it.

Each fold's models become a bundle, which reads the cells that they never saw. A fold's bands
then come from the errors of the other folds, and its cells are read again for the score.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from cellgauge.health.capacity.fragments.network import FRAGMENT
from cellgauge.models.manifest import Cell, FeatureSettings
from cellgauge_trainer.bundle.writer import add_model, start_bundle, update_manifest
from cellgauge_trainer.capacity import calibration
from cellgauge_trainer.capacity.evaluation import Row, rows_of
from cellgauge_trainer.capacity.folds import Fold
from cellgauge_trainer.capacity.model import Model
from cellgauge_trainer.capacity.rules import RULES
from cellgauge_trainer.capacity.scoring import Answers, answer_afresh, answer_cut
from cellgauge_trainer.data.datasets import CellLog
from cellgauge_trainer.parallel import Workers

Models = dict[str, Model]
ByRule = dict[str, list[Answers]]


@dataclass(frozen=True)
class Validation:
    folds: list[Fold]
    cell_type: Cell
    windows_v: list[float]
    scratch: Path
    seed: int
    workers: Workers

    def answers(self, models: Sequence[Models], description: str) -> list[ByRule]:
        """For each fold, under the rule of each network that it has."""
        return [
            {
                rule: self.workers.map(
                    partial(answer_cut, bundle=bundle, rule=rule, seed=self.seed),
                    cells,
                    description,
                )
                for rule in RULES
                if rule in models[0]
            }
            for bundle, cells in self._bundles(models)
        ]

    def score(self, models: Sequence[Models]) -> list[Row]:
        answers = joined(self.answers(models, "Scoring"))
        rows = [row for rule in answers for row in rows_of(f"{rule} rule", answers[rule])]
        if FRAGMENT in models[0]:
            afresh = []
            for bundle, cells in self._bundles(models):
                work = partial(answer_afresh, bundle=bundle, rule=FRAGMENT, seed=self.seed)
                afresh += self.workers.map(work, cells, "Scoring with no memory")
            rows += rows_of("fragment rule, with no earlier charge", afresh)[:1]
        return rows

    def _bundles(self, models: Sequence[Models]) -> list[tuple[Path, list[CellLog]]]:
        bundles = []
        for number, (fold, own) in enumerate(zip(self.folds, models, strict=True), start=1):
            folder = self.scratch / f"fold-{number}"
            start_bundle(folder, self.cell_type)
            update_manifest(folder, features=FeatureSettings(windows_v=self.windows_v), models={})
            add_models(folder, own)
            bundles.append((folder, fold.unseen))
        return bundles


def add_models(folder: Path, models: Models) -> None:
    for name, model in models.items():
        add_model(
            folder, name, model.graph, precision="int8", settings=model.settings, probe=model.probe
        )


def joined(folds: Sequence[ByRule]) -> ByRule:
    by_rule: ByRule = {}
    for fold in folds:
        for rule, answers in fold.items():
            by_rule[rule] = by_rule.get(rule, []) + answers
    return by_rule


def calibrated(models: Models, answers: ByRule, *, lone: bool) -> Models:
    """With the bands that would have held in these answers of uncalibrated models."""
    changed = {}
    for method, model in models.items():
        bands = calibration.calibrate(method, list(models), answers, lone=lone)
        changed[method] = replace(model, settings=model.settings.model_copy(update=dict(bands)))
    return changed
