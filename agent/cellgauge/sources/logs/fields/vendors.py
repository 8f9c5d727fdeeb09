"""The column names of each kind of log, spelt as `headings.key` gives them, best first.

A name may be followed by a unit. `_` stands for a heading that is only a unit, such as `mAmps`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from cellgauge.sources.logs.fields.headings import UNITS_BY_ROLE, Role, key
from cellgauge.sources.logs.options import CurrentSign

# Each says that it is a voltage, since `Min Cell` alone is often the cell's number.
_EXTREME_CELL = (
    "cell{0}v cell{0}mv cell{0}voltage cell{0}volt cell{0}vol cellv{0} cellvoltage{0} cellvolt{0}"
    " vcell{0} {0}cellv {0}cellmv {0}cellvoltage {0}cellvolt {0}vcell battery{0}cellvoltage"
    " bcell{0}voltage {0}cpmv"
)


def _extreme_cell(words: str, chinese: str) -> str:
    names = [_EXTREME_CELL.format(word) for word in words.split()]
    return " ".join([*names, f"{chinese}单体电压 单体{chinese}电压 电池单体电压{chinese}值"])


COMMON = {
    Role.TIME: "testtime totaltime elapsedtime runtime time elapsed 测试时间 总时间",
    Role.STEP_TIME: "steptime",
    Role.WALL_CLOCK: "datetime timestamp unixtime dateandtime date timestamputc timeutc epoch ts",
    Role.VOLTAGE: "voltage packvoltage batteryvoltage totalvoltage terminalvoltage 电压",
    Role.CURRENT: "current packcurrent batterycurrent 电流",
    Role.TEMPERATURE: "temperature celltemperature batterytemperature temp temperature1 temp1"
    " temperaturea1 温度",
    Role.SOC: "soc stateofcharge",
    Role.CELL_VOLTAGES: "cellvoltages",
    Role.LOWEST_CELL: _extreme_cell("min minimum lowest low", "最低"),
    Role.HIGHEST_CELL: _extreme_cell("max maximum highest high", "最高"),
    Role.STATE: "state status steptype stepname mode",
    Role.CHARGE_COUNTER: "chargecapacity",
    Role.DISCHARGE_COUNTER: "dischargecapacity",
}


@dataclass(frozen=True)
class Vendor:
    name: str
    marks: str  # any of these headings tells the vendor; `a+b` needs both
    columns: dict[Role, str] = field(default_factory=dict)
    is_cycler: bool = True
    sign: CurrentSign | None = None  # its habit, where the file's steps do not tell
    scales: dict[Role, float] = field(default_factory=dict)
    unheaded_fields: int = 0  # that a whole row may have beyond the header

    def wrote(self, keys: set[str]) -> bool:
        marks = (mark.split("+") for mark in self.marks.split())
        return any(all(part in keys for part in mark) for mark in marks)

    def names(self) -> list[tuple[Role, str]]:
        """Its own names come first: to Neware, `Time` is the time in the step."""
        entries = [*self.columns.items(), *COMMON.items()]
        return [(role, name.strip("_")) for role, names in entries for name in names.split()]


NATIVE_HEADINGS = {"time_s", "voltage_v", "current_a"}
NATIVE = Vendor(
    "plain",
    "",
    {
        Role.TIME: "time",
        Role.VOLTAGE: "voltage",
        Role.CURRENT: "current",
        Role.BATTERY: "batteryid cellid",
    },
    is_cycler=False,
)
UNKNOWN_VENDOR = Vendor(
    "table",
    "",
    {
        Role.TIME: "testtime totaltime elapsedtime time zeit 时间",
        Role.VOLTAGE: "voltage voltagemeasured potential spannung vbat volt u _",
        Role.CURRENT: "current currentmeasured strom ibat i _",
        Role.TEMPERATURE: "temperature temperaturemeasured temperatur",
        Role.SOC: "soc stateofcharge batterysoc batterylevel ladezustand",
        Role.BATTERY: "batteryid cellid deviceid device",
    },
    is_cycler=False,
)
BIOLOGIC = Vendor(
    "BioLogic",
    "ewev ecellv eweecev oxred nschanges",
    {
        Role.VOLTAGE: "ecell ewe eweece",
        Role.CURRENT: "i",
        Role.CHARGE_MOVED: "dq",
        Role.CHARGE_COUNTER: "qcharge",
        Role.DISCHARGE_COUNTER: "qdischarge",
    },
)
NEWARE = Vendor(
    "Neware",
    "datapoint+steptype dchgcapah dchgcapmah datapoint+totaltime datapoint+date cumulativetime"
    " recordid recordindex recordnumber timehminsms relativetimehminsms"
    " index+status+currentma 数据序号 记录序号",
    {
        Role.TIME: "totaltime cumulativetime testtime 总时间",
        Role.STEP_TIME: "time relativetime timeinstep 时间 相对时间",
        Role.WALL_CLOCK: "date realtime absolutetime 绝对时间",
        Role.VOLTAGE: "voltage vol",
        Role.CURRENT: "current cur",
        Role.TEMPERATURE: "t1 auxchtu1t",
        Role.STATE: "steptype status 工步类型 状态",
        Role.CHARGE_COUNTER: "chgcap capacitancechg",
        Role.DISCHARGE_COUNTER: "dchgcap capacitancedchg",
    },
)
ZKETECH = Vendor(
    "ZKETech", "times+cura+volv", {Role.VOLTAGE: "vol", Role.CURRENT: "cur"}, sign="unsigned"
)
LEAFSPY = Vendor(
    "LeafSpy",
    "packvolts+packamps+ahr packvolts+packamps+gids packvolts+packamps+epochtime",
    {
        Role.TIME: "epochtime",  # its dates are local, in the phone's spelling, and to the minute
        Role.VOLTAGE: "pack",
        Role.CURRENT: "pack",
        Role.TEMPERATURE: "packt1",
    },
    is_cycler=False,
    sign="discharge-positive",
    scales={Role.SOC: 1e-4},
    unheaded_fields=16,  # new versions of the app append fields
)

# These are told by the shape of their rows, and not by a heading.
ICHARGER = Vendor("Junsi iCharger", "", sign="charge-positive")
VRM = Vendor(
    "Victron VRM",
    "",
    {Role.VOLTAGE: "spannung", Role.CURRENT: "strom", Role.SOC: "soc batterysoc ladezustand"},
    is_cycler=False,
    sign="charge-positive",
)
HOME_ASSISTANT = Vendor(
    "Home Assistant",
    "",
    {
        Role.WALL_CLOCK: "lastchanged lastupdated lastupdatedts tst",
        Role.TEMPERATURE: "batterytemperature celltemperature temperature temperaturesensor1"
        " temperatures1 temperatur",
        Role.SOC: "soc stateofcharge batterysoc batterystateofcharge batterylevel level"
        " stateofcapacity ladezustand battery",
    },
    is_cycler=False,
)
ENTITY_TABLE = replace(
    HOME_ASSISTANT, name="table of changes", columns=HOME_ASSISTANT.columns | {Role.TIME: "seconds"}
)

VENDORS = (
    Vendor(
        "Maccor",
        "dpttime rec+cyc rec+cyclec rec+cyclep amphr mamphr",
        {
            Role.TIME: "testtime test",
            Role.WALL_CLOCK: "dpttime",
            Role.VOLTAGE: "voltage _",
            Role.CURRENT: "current _",
            Role.TEMPERATURE: "temp1 logtemp001 evtemp",
            Role.STATE: "state md",
        },
    ),
    NEWARE,
    BIOLOGIC,
    ZKETECH,
    LEAFSPY,
    Vendor(
        "Bitrode",
        "dataacquisitionflag loopcounter1 exclude+loop+mode totaltime+cellvoltagea1",
        {
            Role.WALL_CLOCK: "realtime",
            Role.VOLTAGE: "voltage instantaneous",
            Role.CURRENT: "current instantaneous",
        },
    ),
    Vendor(
        "BaSyTec",
        "dataset+line command+uv",
        {Role.VOLTAGE: "u", Role.CURRENT: "i", Role.TEMPERATURE: "t1", Role.STATE: "command"},
    ),
    Vendor("Novonix", "runtimeh+potentialv", {Role.VOLTAGE: "potential"}),
    Vendor(
        "PEC",
        "rack+shelf reasoncode positionstarttime",
        {
            Role.WALL_CLOCK: "realtime",
            Role.TEMPERATURE: "cellsurfacetemperature",
            Role.STATE: "instructionname",
            Role.BATTERY: "cell",
        },
    ),
    Vendor(
        "Landt",
        "datetimeisostring systime record+testtime record+testtimesec record+testtimes",
        {Role.WALL_CLOCK: "datetimeisostring systime 系统时间", Role.VOLTAGE: "voltage volt"},
    ),
    Vendor("Battery Archive", "environmenttemperaturec+celltemperaturec+cycleindex"),
    Vendor(
        "Arbin",
        "datapoint stepindex+cycleindex+datetime",
        {Role.TEMPERATURE: "auxtemperature1 auxtemperature"},
    ),
    Vendor(
        "Battery Data Format",
        "voltagevolt+currentampere cyclecount1 unixtimes+testtimes testtimes+voltagev+currenta",
        {
            Role.TEMPERATURE: "surfacetemperaturet1 temperaturet1 surfacetemperature"
            " ambienttemperature",
            Role.CHARGE_COUNTER: "chargingcapacity",
            Role.DISCHARGE_COUNTER: "dischargingcapacity",
        },
    ),
)
VOLTAGE_KEYS = {
    name + unit
    for vendor in (*VENDORS, UNKNOWN_VENDOR)
    for role, name in vendor.names()
    if role is Role.VOLTAGE
    for unit in ("", *UNITS_BY_ROLE[role])
} - {""}


def authors_of(header: Sequence[str]) -> list[Vendor]:
    """Who may have written a header, the likeliest first."""
    if {heading.strip().lower() for heading in header} >= NATIVE_HEADINGS:
        return [NATIVE]
    keys = set(map(key, header))
    return [*(vendor for vendor in VENDORS if vendor.wrote(keys)), UNKNOWN_VENDOR]
