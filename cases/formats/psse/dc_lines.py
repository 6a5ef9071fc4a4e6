"""The DC lines of a RAW file, as links that keep their schedule: the format gives no limits."""

from collections.abc import Iterator
from math import sqrt
from typing import Any

from ...records import Link
from .fields import Defect, Record, computing
from .sections import Raw

_HOLDS_POWER = 2  # the TYPE of a VSC converter; 1 holds the voltage, and 0 is off


def links(raw: Raw) -> Iterator[Link]:
    found = []
    for section, convert in (("two-terminal DC", _two_terminal), ("VSC DC", _vsc)):
        for line in raw.records[section]:
            with computing(line):
                found.append(convert(line))
    return (Link(name=name, **fields) for name, fields in enumerate(found, 1))


def _link(line: Record, ends: list[Record], sent: float, lost: float, on: bool) -> dict[str, Any]:
    return {
        "from_bus": ends[0]["I"],
        "to_bus": ends[1]["I"],
        "p_min": sent,
        "p_max": sent,
        "loss_fixed": lost,
        "in_service": on,
        "origin": line.origin,
    }


def _current(line: Record, power: float, voltage: float, rise: float) -> float:
    """The kA at which (voltage + rise × current) × current is the power, in kV, Ω and MW."""
    square = voltage**2 + 4 * rise * power
    if voltage <= 0 or square < 0:
        raise Defect(line.line, f"a DC line cannot carry {abs(power):g} MW at {voltage:g} kV")
    return 2 * power / (voltage + sqrt(square))


def _two_terminal(line: Record) -> dict[str, Any]:
    """VSCHD is the inverter's voltage, plus the drop over RCOMP."""
    order, voltage, resistance = line["SETVL"], line["VSCHD"], line["RDC"]
    if not line["MDC"]:
        return _link(line, line.parts, order, 0.0, on=False)
    rise = resistance - line["RCOMP"]
    if line["MDC"] == 2:  # in amperes
        current = abs(order) / 1000
        sent = (voltage + rise * current) * current
    elif not voltage:  # a schedule with no electrical data
        current, sent = 0.0, abs(order)
    elif order >= 0:  # in MW at the rectifier
        current, sent = _current(line, order, voltage, rise), order
    else:  # in MW at the inverter
        current = _current(line, -order, voltage, -line["RCOMP"])
        sent = resistance * current**2 - order
    return _link(line, line.parts, sent, resistance * current**2, on=True)


def vsc_in_service(line: Record) -> bool:
    return bool(line["MDC"]) and all(converter["TYPE"] for converter in line.parts)


def has_schedule(line: Record) -> bool:
    """Of a VSC line. Some writers give the power at both ends, and no voltage."""
    powers = [each["DCSET"] for each in line.parts if each["TYPE"] == _HOLDS_POWER]
    return len(powers) == 1 or (len(powers) == 2 and sum(powers) <= 0 <= max(powers))


def _vsc(line: Record) -> dict[str, Any]:
    """One converter holds the DC voltage. The other feeds its bus with DCSET, which may be < 0."""
    if not (vsc_in_service(line) and has_schedule(line)):
        return _link(line, line.parts, 0.0, 0.0, on=False)
    other, feeder = sorted(line.parts, key=lambda converter: converter["TYPE"])
    fed, current = feeder["DCSET"], 0.0
    if other["TYPE"] == _HOLDS_POWER:
        lost = -fed - other["DCSET"]
    else:
        for _ in range(20):  # the converter's loss hardly moves the current, so this settles fast
            current = _current(line, fed + _loss(feeder, current), other["DCSET"], -line["RDC"])
        lost = _loss(feeder, current) + _loss(other, current) + line["RDC"] * current**2
    source, sink = (other, feeder) if fed >= 0 else (feeder, other)
    return _link(line, [source, sink], fed + lost if fed >= 0 else -fed, lost, on=True) | {
        "q_from_min": source["MINQ"],
        "q_from_max": source["MAXQ"],
        "q_to_min": sink["MINQ"],
        "q_to_max": sink["MAXQ"],
    }


def _loss(converter: Record, current: float) -> float:
    """In MW at a current in kA. The file gives kW, and kW per ampere."""
    kilowatts = converter["ALOSS"] + converter["BLOSS"] * 1000 * abs(current)
    return max(kilowatts, converter["MINLOSS"]) / 1000
