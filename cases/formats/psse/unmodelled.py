"""What a RAW file holds that could change the answer, and that a Case does not."""

from collections.abc import Callable, Iterator

from ....errors import some
from .dc_lines import has_schedule, vsc_in_service
from .fields import Record
from .sections import Raw

_RULES: list[tuple[str, Callable[[Record], object], str]] = [
    (
        "load",
        lambda load: load["STATUS"] and any(load[part] for part in ("IP", "IQ", "YP", "YQ")),
        "loads that depend on the voltage are taken as constant, at 1 per unit",
    ),
    (
        "generator",
        lambda unit: unit["STAT"] and unit.get("WMOD", 0) > 1,
        "machines whose WMOD ties reactive power to their output are held only to QB and QT",
    ),
    (
        "transformer",
        lambda unit: unit["STAT"] and any(winding.get("COD", 0) > 0 for winding in unit.parts),
        "transformers under automatic control keep their present ratio and angle",
    ),
    (
        "transformer adjustment",
        lambda control: control["ICONT"],
        "transformers under automatic control keep their present ratio and angle",
    ),
    (
        "switched shunt",
        lambda shunt: shunt.get("STATUS", 1) and shunt["MODSW"],
        "switched shunts stay at their present step",
    ),
    (
        "two-terminal DC",
        lambda line: line["MDC"],
        "DC lines keep their schedule, and their reactive power is not modelled",
    ),
    (
        "VSC DC",
        lambda line: vsc_in_service(line) and has_schedule(line),
        "VSC DC lines keep their schedule, and their reactive power is free from MINQ to MAXQ",
    ),
    (
        "VSC DC",
        lambda line: vsc_in_service(line) and not has_schedule(line),
        "VSC DC lines whose converters do not agree on a schedule are out of service",
    ),
    (
        "impedance correction",
        lambda table: any(2 * abs(point.get("IM", 0)) > abs(point["RE"]) for point in table.parts),
        "correction factors are far from real; from revision 34, each point has three numbers",
    ),
    ("multi-terminal DC", lambda line: line["MDC"], "multi-terminal DC lines are left out"),
    ("FACTS", lambda device: device["MODE"], "FACTS devices are left out"),
    ("GNE", lambda _: True, "GNE devices are left out, and so is all that follows them"),
    ("induction machine", lambda machine: machine["STATUS"], "induction machines are left out"),
    (
        "substation",
        lambda station: any(part.get("STATUS") == 0 for part in station.parts),
        "open switches and dead nodes in substations are ignored, so each bus stays whole",
    ),
]
_IDENTIFIED = ("load", "fixed shunt", "generator", "branch", "transformer", "switching device")


def unmodelled(raw: Raw) -> Iterator[str]:
    for section, applies, what in _RULES:
        yield from _placed(what, [each for each in raw.records[section] if applies(each)])
    tables = {0, *(table["I"] for table in raw.records["impedance correction"])}
    windings = [part for unit in raw.records["transformer"] for part in unit.parts]
    windings += raw.records["transformer adjustment"]
    yield from _placed(
        "windings whose impedance correction table is not in the file keep their impedance",
        [winding for winding in windings if winding.get("TAB", 0) not in tables],
    )
    load_buses = {bus["I"] for bus in raw.records["bus"] if bus["IDE"] == 1}
    yield from _placed(
        "generators at buses of type 1 are in service, though PSS/E would ignore them",
        [unit for unit in raw.records["generator"] if unit["STAT"] and unit["I"] in load_buses],
    )
    for section in _IDENTIFIED:
        what = f"{section} records that repeat the buses and identifier of another count as well"
        yield from _placed(what, list(_repeated(raw.records[section])))


def _repeated(records: list[Record]) -> Iterator[Record]:
    seen = set()
    for record in records:
        buses = frozenset(record.get(end, 0) for end in "IJK")
        key = (buses, record.get("ID") or record.get("CKT") or "1")
        if key in seen:
            yield record
        seen.add(key)


def _placed(what: str, records: list[Record]) -> Iterator[str]:
    if records:
        lines = some([record.line for record in records], 3)
        yield f"{what} (line{'s' * (len(records) > 1)} {lines})"
