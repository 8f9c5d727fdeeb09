"""Logs with two currents or a power in the place of a signed current, or with free headings."""

import pytest

from cellgauge.errors import InputError
from cellgauge.sources.logs import open_log
from tests.support.exports import START, changes, device, history
from tests.support.log_files import ROWS, assert_is_the_log, save, summary_of, table


def charge(v, i):
    return max(i, 0)


def discharge(v, i):
    return max(-i, 0)


def entities(**formulas):
    """Each formula makes an entity's value from voltage and current."""
    readings = {name: [(t, f(v, i)) for t, v, i in ROWS] for name, f in formulas.items()}
    return history(*(changes(f"sensor.{name}", values) for name, values in readings.items()))


@pytest.mark.parametrize(
    "names",
    [
        ("pip_battery_voltage", "pip_battery_charging_current", "pip_battery_discharge_current"),
        ("batteriespannung", "batterieladestrom", "batterie_entladestrom"),
    ],
)
def test_an_entity_for_each_direction_makes_one_current(tmp_path, names):
    formulas = dict(zip(names, (lambda v, i: v, charge, discharge), strict=True))
    content = entities(**formulas, pip_max_charging_current=lambda v, i: 60)
    assert_is_the_log(save(tmp_path, content), START.timestamp())


@pytest.mark.parametrize("spelling", [lambda a: a, lambda a: -a, lambda a: a or ""])
def test_a_column_of_discharge_may_be_negative_or_empty(tmp_path, spelling):
    header = "Time (s),Battery Voltage (V),Charge Current (A),Discharge Current (mA)"
    content = table(
        header, lambda t, v, i: f"{t},{v},{charge(v, i)},{spelling(1000 * discharge(v, i))}"
    )
    assert_is_the_log(save(tmp_path, content))


@pytest.mark.parametrize("name", ["battery_charging_current", "batterie_ladestrom"])
def test_one_direction_alone_is_not_the_current(tmp_path, name):
    content = entities(battery_voltage=lambda v, i: v, **{name: charge})
    with pytest.raises(InputError, match="no battery's voltage and current"):
        open_log(save(tmp_path, content))


@pytest.mark.parametrize(
    "powers",
    [
        {"battery_power": lambda v, i: 100 * v * i},
        {"battery_charge_discharge_power": lambda v, i: -100 * v * i},
        {
            "battery_charge_power": lambda v, i: 100 * v * charge(v, i),
            "battery_discharge_power": lambda v, i: 100 * v * discharge(v, i),
        },
    ],
)
def test_a_power_stands_in_even_beside_another_devices_current(tmp_path, powers):
    fridge = device("fridge_voltage", "fridge_current")
    content = entities(battery_voltage=lambda v, i: 100 * v, **powers) + fridge
    summary, truth = summary_of(tmp_path, content), summary_of(tmp_path, table())
    assert summary.v_max == pytest.approx(100 * truth.v_max)
    assert summary.charge_ah == pytest.approx(truth.charge_ah)
    assert summary.discharge_ah == pytest.approx(truth.discharge_ah)
    assert any("divided by the voltage" in note for note in summary.notes)


def test_a_current_goes_before_a_power(tmp_path):
    content = entities(
        bms_voltage=lambda v, i: v, bms_power=lambda v, i: 500, bms_current=lambda v, i: i
    )
    assert_is_the_log(save(tmp_path, content), START.timestamp())


def test_units_may_stand_in_full_width_brackets(tmp_path):
    header = "Time (s),House Voltage\uff08mV\uff09,House Current\uff08A\uff09"
    assert_is_the_log(save(tmp_path, table(header, lambda t, v, i: f"{t},{v * 1000},{i}")))


@pytest.mark.parametrize("options", [{}, {"current_column": "3"}])
def test_a_column_of_power_is_read_in_its_unit(tmp_path, options):
    content = table("Time (s),Voltage (V),Power (kW)", lambda t, v, i: f"{t},{v},{v * i / 1000}")
    assert_is_the_log(save(tmp_path, content), **options)


@pytest.mark.parametrize("heading", ["PV Power (W)", "Power (W)", "Fan Current (A)"])
def test_a_column_that_is_not_named_like_the_voltage_is_not_taken(tmp_path, heading):
    with pytest.raises(InputError, match="no column for current"):
        open_log(save(tmp_path, table(f"Time (s),Battery Voltage (V),{heading}")))


@pytest.mark.parametrize(
    "battery",
    [
        "House Voltage [V],House Current [A]",
        "Battery Monitor [512] Voltage,Battery Monitor [512] Current",
        "data.voltage_v,data.current_a",
    ],
)
def test_free_headings_are_paired_into_devices(tmp_path, battery):
    header = f"Time (s),Solar Charger Voltage,Solar Charger Current,{battery}"
    assert_is_the_log(save(tmp_path, table(header, lambda t, v, i: f"{t},80,9,{v},{i}")))


def test_headings_of_two_words_between_tabs_shift_no_column(tmp_path):
    header = "Time\tHouse Voltage\tHouse Current\tFan\tPump"
    assert_is_the_log(save(tmp_path, table(header, lambda t, v, i: f"{t}\t{v}\t{i}\t7\t8")))


def test_the_flag_names_a_discharge_beside_a_current_that_is_found(tmp_path):
    content = entities(bms_voltage=lambda v, i: v, bms_current=charge, out=discharge)
    assert_is_the_log(save(tmp_path, content), START.timestamp(), discharge_column="out")


def test_a_current_is_not_subtracted_from_a_power(tmp_path):
    content = table("Time,Voltage,In (W),Out (A)", lambda t, v, i: f"{t},{v},1,0")
    with pytest.raises(InputError, match="both be currents, or both powers"):
        summary_of(tmp_path, content, current_column="In", discharge_column="Out")
