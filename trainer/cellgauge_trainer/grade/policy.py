"""A bundle's graders under the user's prices, and the recheck threshold written back."""

import shutil
from pathlib import Path

from cellgauge.errors import InputError
from cellgauge.health.grade.history import CHECKPOINTS
from cellgauge.health.grade.settings import GraderSettings, Recheck, Risky, model_name, risky_mask
from cellgauge.models.bundle import SHIPPED, Bundle
from cellgauge_trainer.bundle.writer import update_manifest, write_card_section
from cellgauge_trainer.grade import cost
from cellgauge_trainer.grade.classes import GAUSSIAN_SHARES
from cellgauge_trainer.grade.sources import DIRECTIONS

CARD_SECTION = "Grade: recheck policy"


def graders(bundle: Bundle) -> dict[str, GraderSettings]:
    """By model name, the agent's preferred direction first."""
    names = [model_name(direction, cycle) for direction in DIRECTIONS for cycle in CHECKPOINTS]
    found = {name: bundle.settings(name, GraderSettings) for name in names if name in bundle}
    if not found:
        raise InputError(f"{bundle.label} has no grader: add one with `cellgauge-train grade fit`")
    return found


def compare(
    bundle: Bundle | None, prices: cost.Prices, risky: Risky, risk_rate: float | None
) -> tuple[list[cost.Policy], dict[str, Recheck]]:
    """The baselines and each grader at its best threshold, all at one risk rate."""
    found = graders(bundle) if bundle else {}
    trained = {name: float(risky_mask(risky) @ g.population.shares) for name, g in found.items()}
    if risk_rate is None:
        risk_rate = next(iter(trained.values()), float(risky_mask(risky) @ GAUSSIAN_SHARES))
    baselines = (cost.no_screening, cost.random_sampling, cost.recheck_all)
    policies, rechecks = [baseline(prices, risk_rate) for baseline in baselines], {}
    for name, grader in found.items():
        threshold = round(cost.best_threshold(prices, risk_rate, trained[name]), 6)
        rechecks[name] = Recheck(risky=risky, threshold=threshold)
        if grader.informative and (rates := grader.flag_rates.get(risky)):
            policies.append(cost.graded(name, prices, risk_rate, rates, threshold))
    return policies, rechecks


def write_rechecks(bundle: Bundle, rechecks: dict[str, Recheck], target: Path) -> int:
    """Write the bundle with these thresholds to a new folder, or its own. Gives the version."""
    if target.resolve().is_relative_to(SHIPPED.resolve()):
        raise InputError(f"{target} is part of the package: write the bundle to another folder")
    if target.resolve() != bundle.folder.resolve():
        if target.exists() and any(target.iterdir()):
            raise InputError(f"{target} is not empty: name a new folder, or the bundle's own")
        target.mkdir(parents=True, exist_ok=True)
        for file in filter(Path.is_file, bundle.folder.iterdir()):
            shutil.copyfile(file, target / file.name)
    models = dict(bundle.manifest.models)
    for name, recheck in rechecks.items():
        settings = models[name].settings | {"recheck": recheck.model_dump(mode="json")}
        models[name] = models[name].model_copy(update={"settings": settings})
    version = bundle.manifest.version + 1
    update_manifest(target, models=models, version=version)
    describe_rechecks(target)
    return version


def describe_rechecks(folder: Path) -> None:
    """Bring the model card into line with the thresholds in the manifest."""
    names: dict[str, list[str]] = {}
    for name, grader in graders(Bundle(folder)).items():
        rule = f"P({grader.recheck.risky}) > {grader.recheck.threshold:.3g}"
        names.setdefault(rule, []).append(f"`{name}`")
    lines = [f"- {rule}: {', '.join(models)}" for rule, models in names.items()]
    text = "`cellgauge-train grade cost` sets these from prices. `recheck` is true where:"
    write_card_section(folder, CARD_SECTION, "\n".join([text, "", *lines]))
