"""From a PSS/E RAW file to a Case. RAW files hold no costs."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from ....errors import InputError, some, warn
from ...case import Bus, Case, Generator, Load
from ...files.text import read_text
from .branches import branches, star_points
from .dc_lines import links
from .fields import Defect, Record
from .layouts import REVISIONS
from .sections import Raw, read_header, read_sections
from .unmodelled import unmodelled


def read_raw(path: Path) -> Case:
    try:
        raw = read_records(path)
        case = build_case(path, raw)
    except Defect as defect:
        raise InputError(f"{path}, {defect}") from None
    tables = {"no load": case.loads, "no generator": case.generators, "no branch": case.branches}
    if lacking := [name for name, records in tables.items() if not records]:
        raw.doubts.append(f"it holds {', '.join(lacking)}")
    for what in (*raw.doubts, *unmodelled(raw)):
        warn(f"{path}: {what}")
    return case


def read_records(path: Path) -> Raw:
    lines = read_text(path, only_comments=True).removesuffix("\n").split("\n")
    header, comment = read_header(lines)
    if not header["REV"]:
        return _by_any_revision(path, lines, header, comment)
    if not REVISIONS[0] <= header["REV"] < REVISIONS.stop:
        cause = f"only revisions {REVISIONS[0]} to {REVISIONS[-1]} are read, not {header['REV']:g}"
        raise Defect(header.line, f"{cause}; in PSS/E, save the case as one of them")
    return read_sections(lines, header, int(header["REV"]))


def _by_any_revision(path: Path, lines: list[str], header: Record, comment: str) -> Raw:
    """Old files state no revision, or name PSS/E's in a comment. One that fits must be found."""
    named = re.search(r"(?i)PSS\S{0,4}E[- ](\d\d)\b", comment)
    likeliest = int(named[1]) if named else 0
    fitting: list[tuple[Raw, Case]] = []
    defects: list[tuple[int, Defect]] = []
    invalid: Exception | None = None
    for revision in sorted(REVISIONS, key=lambda each: each != likeliest):
        try:
            raw = read_sections(lines, header, revision)
        except Defect as defect:
            defects.append((revision, defect))
            continue
        try:
            fitting.append((raw, build_case(path, raw)))
        except (Defect, InputError) as error:  # its records fit, but make no case
            invalid = invalid or error
        if fitting and revision == likeliest:
            return raw
    advice = "state the revision as the third number of the first line"
    if invalid and not fitting:
        raise invalid
    if not fitting:
        revision, likely = max(defects, key=lambda each: (each[0] == likeliest, each[1].line))
        cause = f"{likely.cause} (read as revision {revision}; {advice})"
        raise Defect(likely.line, cause)
    fewest = min(len(raw.doubts) for raw, _ in fitting)
    best = [(raw, case) for raw, case in fitting if len(raw.doubts) == fewest]
    if any(case != best[0][1] for _, case in best):
        revisions = some([raw.revision for raw, _ in best], len(best))
        raise Defect(header.line, f"revisions {revisions} fit this file, but differ; {advice}")
    return best[0][0]


def build_case(path: Path, raw: Raw) -> Case:
    _check_buses(raw)
    return Case(
        name=path.stem,
        source=str(path),
        base_mva=raw.header["SBASE"],
        buses=tuple(_buses(raw)),
        branches=tuple(branches(raw)),
        loads=tuple(_loads(raw)),
        generators=tuple(_generator(*each) for each in enumerate(raw.records["generator"], 1)),
        links=tuple(links(raw)),
    )


def _check_buses(raw: Raw) -> None:
    known = {bus["I"] for bus in raw.records["bus"]}
    if not known:
        raise Defect(raw.header.line, "no bus follows this line and the two lines of title")
    ends = dict.fromkeys(("load", "fixed shunt", "switched shunt", "generator"), "I")
    ends |= {"branch": "IJ", "switching device": "IJ", "transformer": "IJK"}
    for section, fields in ends.items():
        for record in raw.records[section]:
            for field in fields:
                if (bus := record[field]) not in known and (bus or field != "K"):
                    raise Defect(record.line, f"{section} data name unknown bus {bus}")


def _buses(raw: Raw) -> Iterator[Bus]:
    shunts: dict[int, complex] = defaultdict(complex)
    for each in (*raw.records["bus"], *raw.records["fixed shunt"], *raw.records["switched shunt"]):
        if each.get("STATUS", 1):
            shunts[each["I"]] += complex(each.get("GL", 0), each.get("BL", each.get("BINIT", 0)))
    for bus in raw.records["bus"]:
        yield Bus(
            name=bus["I"],
            reference=bus["IDE"] == 3,
            in_service=bus["IDE"] != 4,
            angle=bus["VA"],
            v_min=bus.get("NVLO", 0.9),
            v_max=bus.get("NVHI", 1.1),
            shunt_mw=shunts[bus["I"]].real,
            shunt_mvar=shunts[bus["I"]].imag,
            area=bus["AREA"],
            zone=bus["ZONE"],
            origin=bus.origin,
        )
    by_number = {bus["I"]: bus for bus in raw.records["bus"]}
    for number, transformer in star_points(raw).items():
        beside = by_number[transformer["I"]]
        yield Bus(
            name=number,
            v_min=0.0,
            v_max=2.0,
            in_service=transformer["STAT"] != 0,
            area=beside["AREA"],
            zone=beside["ZONE"],
            origin=transformer.origin,
        )


def _loads(raw: Raw) -> Iterator[Load]:
    """One for each bus, as in a MATPOWER case. Revision 23 has them in the bus records."""
    by_bus: dict[int, list[Record]] = defaultdict(list)
    for load in raw.records["bus" if raw.revision < 24 else "load"]:
        by_bus[load["I"]].append(load)
    for bus, loads in by_bus.items():
        if total := sum(_demand(load) for load in loads if load.get("STATUS", 1)):
            yield Load(name=bus, bus=bus, p=total.real, q=total.imag, origin=loads[0].origin)


def _demand(load: Record) -> complex:
    """At 1 per unit. YQ is an admittance, and so is negative where Mvar are taken."""
    total = complex(load["PL"], load["QL"])
    if "IP" in load:
        total += complex(load["IP"] + load["YP"], load["IQ"] - load["YQ"])
    return total - complex(load["DGENP"], load["DGENQ"]) if load.get("DGENF") else total


def _generator(number: int, unit: Record) -> Generator:
    return Generator(
        name=number,
        bus=unit["I"],
        p_min=unit["PB"],
        p_max=unit["PT"],
        q_min=unit["QB"],
        q_max=unit["QT"],
        free_power_factor=True,
        in_service=unit["STAT"] == 1,
        origin=unit.origin,
    )
