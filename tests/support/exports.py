"""Made-up readings, laid out as each program exports them."""

from datetime import UTC, datetime, timedelta
from functools import reduce
from operator import xor

from tests.support.log_files import ROWS, state, table

START = datetime(2025, 6, 7, 10, 17, 23, tzinfo=UTC)


def changes(entity, readings, lag_s=0.0, start=START):
    """Home Assistant's lines for (seconds, value) pairs: one only when the value changes."""
    lines, last = [], None
    for time_s, value in readings:
        if value != last:
            moment = start + timedelta(seconds=time_s + lag_s)
            lines.append(f"{entity},{value},{moment:%Y-%m-%dT%H:%M:%S.%f}"[:-3] + "Z\n")
        last = value
    return "".join(lines)


def device(voltage, current, rows=ROWS):
    """Voltage and current reach the recorder a moment apart, and are exported one by one."""
    volts = changes(f"sensor.{voltage}", [(t, v) for t, v, _ in rows])
    return volts + changes(f"sensor.{current}", [(t, i) for t, _, i in rows], lag_s=0.004)


def history(*entities):
    return "entity_id,state,last_changed\n" + "".join(entities)


def vrm(devices, zone="Europe/Oslo (+02:00)", start=START + timedelta(hours=2), rows=ROWS):
    """`devices` maps a label to its columns: (name, unit, value by time, voltage and current)."""
    columns = [(label, *column) for label, own in devices.items() for column in own]
    labels, names, units, values = zip(*columns, strict=True)
    header = [("timestamp", *labels), (zone, *names), ("", *units)]

    def line(t, v, i):
        stamp = f"{start + timedelta(seconds=t):%Y-%m-%d %H:%M:%S}"
        return ",".join([stamp, *(str(value(t, v, i)) for value in values)])

    return table("\n".join(map(",".join, header)), line, rows)


def meter(times=1):
    return [("Voltage", "V", lambda t, v, i: v), ("Current", "A", lambda t, v, i: times * i)]


def icharger_line(*fields):
    """It ends in the exclusive or of all its characters."""
    text = "$" + "".join(f"{round(field)};" for field in fields)
    return f"{text}{reduce(xor, text.encode())}\r\n"


def icharger(inputs=10, channel=1, probe=0, rows=ROWS):
    """A pack of two cells, with the resistances that the charger measures now and then."""
    lines = []
    for t, v, i in rows:
        cells = [v * 500, v * 500, *[0] * (inputs - 2)]
        mode = 1 if i >= 0 else 2
        fields = channel, mode, t * 1000, 1, 0, i * 100, 23759, v * 1000, 0, 429, probe, *cells
        lines.append(icharger_line(*fields))
        if t % 600 == 0:
            lines.append(icharger_line(channel, 128, t * 1000, 320, 170, 85, 85, *cells[2:]))
    return "".join(lines)


def zketech(rows):
    """Current has no sign, and the first row is written twice."""
    title = (
        "-----------EB Tester Software-----------\n*Step,Mode,Capacity,Energy\n"
        "*1-1,D-CC,1.000,3.600\n*1-2,Wait,0,0\nTitle:EB Tester Software\n"
        "------------www.zketech.com--------------\nTime(S),Cur(A),Vol(V)"
    )
    text = table(title, lambda t, v, i: f"{t:.0f},{abs(i):.2f},{v:.3f}", [rows[0], *rows])
    return text.replace("\n", "\r\n")


def leafspy(sign=-1, rows=ROWS):
    """96 cell pairs, of which those being balanced are negative. Dates are to the minute."""
    header = (
        "Date/Time,Lat,Long,Elv,Speed,Gids,SOC,AHr,Pack Volts,Pack Amps,Max CP mV,Min CP mV,"
        "Pack T1 F,Pack T1 C,Pack T3 F,Pack T3 C,"
        + "".join(f"CP{number}," for number in range(1, 97))
        + "12v Bat Amps,VIN,12v Bat Volts,epoch time,GPS Status"
    )

    def line(t, v, i):
        mv, moment = round(v * 1000), START + timedelta(seconds=t)
        pairs = f"{-mv},{mv}," * 48
        return (
            f"{moment:%d/%m/%Y %H:%M},52 35.1,-3 51.2,259,0,200,654321,600000,{96 * v:.2f},"
            f"{sign * i},{mv},{mv},50.9,10.5,none,none,{pairs}0.75,X,12.96,"
            f"{moment.timestamp():.0f},7F"
        )

    return table(header, line, rows)


def bitrode_module(rows=ROWS):
    """Each line ends in a comma, and the last has no line end."""
    header = (
        "Test Name,module\nTest Date,6/7/2025 10:17:23 AM\n,\n"
        "Address,Port: 1, Sys Controller: 3  Circuit: 2\nEditable Notes,\n\n"
        "Total Time,Cycle,Loop Counter #1,Loop Counter #2,Step,Step time,Current,Voltage,Power,"
        "Amp-Hours,User Variable #1,Cell Voltage A1,Cell Voltage A2,Temperature A1,Unassigned A1,"
        "Mode,Real Time,Data Acquisition Flag,"
    )

    def line(t, v, i):
        moment = START + timedelta(seconds=t)
        return (
            f"{t:.1f},1,1,1,2,.1,{i},{v},0,0,5.76494e-042,{v / 2},{v / 2},22.5,0,"
            f"{state(i, 'CHRG', 'REST', 'DCHG')},6/7/2025 {moment:%I:%M:%S %p}, ,"
        )

    return table(header, line, rows).rstrip()


def bitrode_cell(rows=ROWS):
    header = (
        "Exclude,Time(s),Cycle,Loop,Loop,Loop,Step,StepTime(s),Current(A),Voltage(V),Mode,Data,"
    )
    return table(
        header,
        lambda t, v, i: f"No,{t},1,1,1,1,3,1.0,{i},{v},{state(i, 'CHRG', 'REST', 'DCHG')}, ,",
        rows,
    )
