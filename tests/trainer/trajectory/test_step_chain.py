"""The chain of step features.

The cells are simulated, so these show that the parts fit together, and nothing about accuracy on
real ones.
"""

import json
import shutil
from dataclasses import replace
from functools import cache
from itertools import islice, takewhile

import numpy as np
import pytest
from typer.testing import CliRunner

from cellgauge.config.battery import Ratings
from cellgauge.errors import BundleError, InputError
from cellgauge.features.extractor import Extractor
from cellgauge.features.phases import Charge
from cellgauge.health.observation import Observation
from cellgauge.health.trajectory.step_features import chain, transfer
from cellgauge.health.trajectory.step_features.chain_settings import ChainSettings
from cellgauge.health.trajectory.step_features.signature import Signature
from cellgauge.health.trajectory.step_features.step_names import by_name, step_ends
from cellgauge.models.bundle import Bundle
from cellgauge.monitor import Monitor
from cellgauge.results import RestResult, TrajectoryResult
from cellgauge.samples import Samples
from cellgauge.simulator import NOMINAL_AH, V_MAX, V_MIN, SimulatedCell, SimulatedLife
from cellgauge_trainer.cli.steps import command
from cellgauge_trainer.data.nine_steps import STEP_C_RATES, NineStepCell, write_dataset
from tests.support.paths import RELEASED_BUNDLE

RATINGS = Ratings(nominal_ah=NOMINAL_AH, v_min=V_MIN, v_max=V_MAX)
LIFE_CYCLES, INTERVAL_S = 220, 20.0


@cache
def stepped(*rates_c, resistance_ohm=0.01, rest_s=600):
    """What the kernels make of a charge in equal steps to 90%, and of the rest after it."""
    cell = SimulatedCell(resistance_ohm=resistance_ohm, polarisation_ohm=0.005, interval_s=2.0)
    for index, rate_c in enumerate(rates_c, start=1):
        cell.constant_current(rate_c * NOMINAL_AH, to_soc=0.9 * index / len(rates_c))
    cell.rest(rest_s)
    extractor = Extractor(RATINGS)
    phases = extractor.feed(cell.take()) + extractor.finish()
    return tuple(next(p for p in phases if isinstance(p, kind)) for kind in (Charge, RestResult))


def signature_of(cycles):
    """Of (charge, rest) pairs. Each rest is told with the next sweep, as the monitor does."""
    signature, before = Signature(), None
    for number, (charge, rest) in enumerate(cycles, start=1):
        observation = Observation(charge, float(number), True, None, None)
        signature.observe(replace(observation, rest=before), NOMINAL_AH)
        before = rest
    return signature.read(number)


def own_features(cycles):
    signature = signature_of(cycles)
    return by_name(signature, step_ends(signature))


@pytest.mark.parametrize("count", [1, 2, 9, 20])
def test_each_step_of_any_protocol_is_read_as_the_kernels_publish_it(count):
    rates_c = np.geomspace(1.5, 0.4, count).tolist()
    new, aged = stepped(*rates_c), stepped(*rates_c, resistance_ohm=0.015)
    found = own_features([new] * 50 + [aged] * 100)
    for age, (charge, rest) in enumerate([new, aged]):
        expected = {"re_vc": rest.re_vc_v, "re_vd": rest.re_vd_v, "t_re_vd": rest.t_re_vd_s}
        assert len(charge.features.steps) == count
        for number, step in enumerate(charge.features.steps, start=1):
            expected[f"step{number}_u"] = step.cutoff_v
            expected[f"step{number}_vg"] = step.gradient_v_per_s
            expected[f"step{number}_rl"] = step.lumped_ohm * NOMINAL_AH
            if number < count:
                expected[f"step{number}_ro"] = step.ohmic_ohm * NOMINAL_AH
        assert {name: found[name][age] for name in expected} == pytest.approx(expected, rel=1e-4)


def test_a_repeated_current_keeps_the_features_of_its_end_only():
    known_ends = step_ends(signature_of([stepped(2.0, 1.6, 1.2, 0.8)] * 60))
    found = by_name(signature_of([stepped(2.0, 1.4, 1.4, 0.8)] * 60), known_ends)
    assert not any(name.startswith("step2") for name in found)
    assert {name for name in found if name.startswith("step3")} == {"step3_u", "step3_ro"}
    assert found["step4_q"] == pytest.approx(0.225, abs=0.003)


def test_odd_charges_do_not_set_the_protocol():
    usual, odd = stepped(1.0, 1.0, 1.0, 1.0, 1.0, 0.5), stepped(1.0, 1.0, 1.0, 1.0, 0.8, 0.5)
    assert len(step_ends(signature_of([odd] * 10 + [usual] * 60))) == 2


def test_a_step_that_appears_with_age_leaves_the_others_readable():
    new, aged = stepped(1.0, 1.0, 1.0, 1.0, 1.0, 0.5), stepped(1.0, 1.0, 1.0, 1.0, 0.8, 0.5)
    found = own_features([new] * 50 + [aged] * 100)
    assert found["step2_u"][1] == pytest.approx(aged[0].features.steps[2].cutoff_v)
    assert "step1_ro" not in found


def test_rests_of_another_length_are_not_compared():
    cycles = [stepped(1.0, 0.5)] * 50 + [stepped(1.0, 0.5, rest_s=100)] * 50
    assert "re_vd" in own_features(cycles[:52])
    assert {"re_vd", "step1_u"} & set(own_features(cycles)) == {"step1_u"}


def test_a_score_scales_the_clock_and_ignores_a_feature_that_goes_its_own_way():
    def changes(cycles):
        return np.stack([np.sqrt(cycles / 100), (cycles / 100) ** 4, cycles / 100], axis=-1)

    def score(scatter):
        trials, change = changes(100 * transfer.TRIAL_SCORES), changes(np.array(150.0)) * [1, 1, 9]
        return transfer.matched_scores(change, trials[None], np.full(3, scatter), np.ones(1), 0.2)

    assert score(0.02) == pytest.approx(1.5, rel=0.01)
    assert score(1e4) == pytest.approx(1.0, rel=0.01)


def run(*arguments):
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A bundle from nine-step ageing at 25 and 55 °C, and its scores at 35 and 45 °C."""
    folder, temperatures_c = tmp_path_factory.mktemp("nine"), [25, 55] * 3 + [35, 45]
    write_dataset(folder, temperatures_c, life_cycles=LIFE_CYCLES, interval_s=INTERVAL_S)
    flags = ("--source", 25, "--source", 55, "--effort", 0.25, "--jobs", 1, "--json")
    return folder / "b", json.loads(run("transfer", folder, "-o", folder / "b", *flags))


@cache
def unseen(temperature_c):
    """A cell's cycles to 70% of its life, and that life."""
    cell = NineStepCell([77], temperature_c, LIFE_CYCLES, INTERVAL_S)
    cycles = list(takewhile(lambda cycle: cycle[1] > 0.8 * NOMINAL_AH, cell.cycles()))
    return [rows for rows, _ in cycles[: int(0.7 * len(cycles))]], len(cycles) + 1


def last_forecast(samples, bundle):
    results = Monitor("cell", Ratings(), bundle).feed(samples)
    return [result for result in results if isinstance(result, TrajectoryResult)][-1]


def test_the_agent_carries_ageing_over_to_temperatures_between_the_sources(study):
    folder, table = study
    rows = {row["At this share of life"]: row for row in table["rows"]}
    assert "2 SIMULATED cells" in table["title"]
    for share in ("50%", "75%"):
        assert rows["Forecasts that used the chain"][share] == 2
        assert rows["Lives inside the 90% band"][share] == 2
        assert rows["Life error, %: the agent"][share] < 8
        assert rows["- the chain alone"][share] < 8

    bundle = Bundle(folder)
    bundle.self_test()
    assert bundle.manifest.simulated
    assert {model.precision for model in bundle.manifest.models.values()} == {"int8"}
    layout = bundle.settings(chain.CAPACITY_MODEL, ChainSettings).layout
    assert len(layout.step_ends) == len(STEP_C_RATES)
    assert {"step1_u", "step9_u"} <= set(layout.fingerprint)
    assert {"step1_ro", "step8_ro", "step9_rl", "step5_vg", "re_vd"} <= set(layout.features)


def test_restarts_change_no_forecast_of_the_chain(study):
    (cycles, life), bundle = unseen(45), Bundle(study[0])
    samples = Samples.of(*np.concatenate(cycles).T)
    monitor, results = Monitor("cell", Ratings(), bundle), []
    for start in range(0, len(samples), 1777):
        results += monitor.feed(samples[start : start + 1777])
        monitor = Monitor("cell", Ratings(), bundle, snapshot=monitor.snapshot())
    whole = last_forecast(samples, bundle)
    assert whole in results
    assert chain.METHOD in whole.method
    assert whole.eol_low < life < whole.eol_high


def test_the_sources_stand_in_for_rests_that_the_battery_never_takes(study):
    cycles, life = unseen(45)
    rows = np.concatenate(cycles)
    resting = (rows[:, 2] == 0) & (rows[:, 1] > 4)
    cut = resting & np.roll(resting, 1)  # one sample is too short a rest to be reported
    rows[:, 0] -= INTERVAL_S * cut.cumsum()
    said = last_forecast(Samples.of(*rows[~cut].T), Bundle(study[0]))
    assert chain.METHOD in said.method
    assert said.eol_cycle == pytest.approx(life, rel=0.1)


def test_a_fingerprint_counts_near_a_source_and_where_it_was_measured(study):
    sources = Bundle(study[0]).settings(chain.CAPACITY_MODEL, ChainSettings).sources
    cutoffs_v = np.add(sources.cutoffs_v[1], 0.004)
    cutoffs_v[0] = np.nan
    assert sources.fingerprint(cutoffs_v, np.array([-30, 0]))[:2] == pytest.approx([0, 0.004])
    assert not sources.fingerprint(cutoffs_v, np.array([-20, 10])).any()


@pytest.mark.parametrize("reading_c", [np.nan, 5.0, 70.0])
def test_the_chain_is_silent_at_a_temperature_that_its_sources_do_not_span(study, reading_c):
    rows = np.concatenate(unseen(45)[0])
    rows[:, 3] = reading_c
    assert last_forecast(Samples.of(*rows.T), Bundle(study[0])).method == "history"


def simulated_life(count):
    return Samples.join([cycle.samples for cycle in islice(SimulatedLife(1, 200).run(), count)])


def test_the_chain_is_silent_on_another_protocol(study):
    log = simulated_life(80)
    warm = Samples.of(log.time_s, log.voltage_v, log.current_a, np.full(len(log), 35.0))
    assert last_forecast(warm, Bundle(study[0])).method == "history"


def test_a_released_chain_still_forecasts():
    bundle = Bundle(RELEASED_BUNDLE)
    said = last_forecast(simulated_life(130), bundle)
    assert chain.METHOD in said.method
    assert said.eol_cycle == pytest.approx(200, rel=0.1)


def test_a_damaged_layout_is_named(study, tmp_path):
    path = shutil.copytree(study[0], tmp_path / "b") / "manifest.json"
    manifest = json.loads(path.read_text())
    manifest["models"][chain.CAPACITY_MODEL]["settings"]["layout"]["features"].pop()
    path.write_text(json.dumps(manifest))
    with pytest.raises(BundleError, match="train the chain again"):
        Bundle(path.parent).settings(chain.CAPACITY_MODEL, ChainSettings)


def test_a_source_needs_cells(tmp_path):
    run("simulate", tmp_path, "--temperature", 35, "--cells", 1, "--life-cycles", 130)
    with pytest.raises(InputError, match="are 1 at 35 °C: --source must"):
        run("transfer", tmp_path, "--source", 25, "-o", tmp_path / "b", "--jobs", 1)
    assert not (tmp_path / "b").exists()
    with pytest.raises(InputError, match="takes 10 to 60"):
        run("simulate", tmp_path / "cold", "--temperature", -300)
