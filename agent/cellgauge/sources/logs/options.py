"""What a user can say about a log when its content does not."""

from dataclasses import dataclass
from typing import Literal

TimeUnit = Literal["s", "ms", "us", "ns", "min", "h", "d"]
VoltageUnit = Literal["V", "mV"]
CurrentUnit = Literal["A", "mA", "uA"]
TemperatureUnit = Literal["C", "K", "F"]
CurrentSign = Literal["charge-positive", "discharge-positive"]
DateOrder = Literal["dmy", "mdy", "ymd"]
Decimal = Literal["point", "comma"]


@dataclass(frozen=True)
class LogOptions:
    """None means: take it from the file. Each field has a flag of the same name."""

    time_column: str | None = None
    voltage_column: str | None = None
    current_column: str | None = None
    temperature_column: str | None = None
    soc_column: str | None = None
    time_unit: TimeUnit | None = None
    voltage_unit: VoltageUnit | None = None
    current_unit: CurrentUnit | None = None
    temperature_unit: TemperatureUnit | None = None
    current_sign: CurrentSign | None = None
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    encoding: str | None = None
    sheet: str | None = None
