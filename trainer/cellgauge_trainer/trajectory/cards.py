"""The trajectory's sections of a model card."""

from collections.abc import Sequence
from pathlib import Path

from cellgauge.health.trajectory.extrapolation.fade_network import FadeSettings
from cellgauge.health.trajectory.step_features.chain import ChainSettings
from cellgauge_trainer.bundle.writer import write_card_section
from cellgauge_trainer.trajectory.tables import Table


def any_cell(
    bundle: Path, cells: dict[str, int], models: int, settings: FadeSettings, seed: int, credit: str
) -> None:
    sets = ", ".join(f"{name} ({count} cells)" for name, count in cells.items())
    published = f"published life models of {models} cell types and " if models else ""
    text = (
        "`trajectory-history`, int8: the time and cycles until a given loss of capacity, with a "
        f"90% band, from a battery's capacities so far. Trained with seed {seed} on {sets}, mixed "
        f"and stretched, and on simulated lives: from {published}plain laws of fade. Most of its "
        "lives were simulated, and so was every life in service. All were read with noise. The "
        f"band is widened {settings.widen:g} times, which it took to hold on cell types that were "
        "left out.\n\nIt cannot foresee a knee that has left no trace, and has not been checked on "
        "a battery in service."
    )
    _write(bundle, "Trajectory from history", text, credit)


def one_type(
    bundle: Path, source: str, lives: Sequence[float], settings: FadeSettings, credit: str
) -> None:
    text = (
        "`trajectory-history`, int8: the cycles until a given loss of capacity, with a 90% band, "
        f"from a battery's capacities so far. Trained on {len(lives)} cells of {source}, with "
        f"lives of {min(lives):.0f} to {max(lives):.0f} cycles. The band is widened "
        f"{settings.widen:g} times, which it took to hold on cells left out.\n\nIt expects their "
        "duty. The agent turns to its forecaster for any cell where the charge rate, the "
        "temperature or the history itself is unlike theirs."
    )
    _write(bundle, "Trajectory from history", text, credit)


def steps(bundle: Path, source: str, settings: ChainSettings, table: Table, credit: str) -> None:
    sources = ", ".join(f"{temperature_c:g}" for temperature_c in settings.sources_c)
    text = (
        "`trajectory-chain-features` and `trajectory-chain-capacity`, int8: the chain of Tao et "
        "al., doi 10.1039/d4ee03839h. `trajectory-drift`, a linear model kept in float32: life "
        f"from the drift of the same step features. Trained on {source}, with sources at "
        f"{sources} °C (25 stands in where a log has no temperature). They need whole charges from "
        "new, by a protocol within the training range.\n\n"
        f"{table.markdown()}\n\nThese figures chose the kept row, so they flatter it a little."
    )
    _write(bundle, "Trajectory from step features", text, credit)


def early(bundle: Path, source: str, table: Table, credit: str) -> None:
    text = (
        "`trajectory-early`, a linear model kept in float32: life from the change in discharge "
        f"Q(V) between cycles 10 and 100. Trained on {source}. It needs whole discharges at the "
        "training rate."
    )
    scores = f"\n\n{table.markdown()}" if table.rows else ""
    _write(bundle, "Trajectory from early life", text + scores, credit)


def _write(bundle: Path, title: str, text: str, credit: str) -> None:
    write_card_section(bundle, title, f"{text}\n\nData: {credit}" if credit else text)
