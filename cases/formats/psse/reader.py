"""From a PSS/E RAW file to a Case, through `powerio`. RAW files hold no costs."""

import io
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from math import inf
from pathlib import Path
from typing import Any

from ....errors import InputError, InputWarning
from ...case import Branch, Bus, Case, Generator, Link, Load
from ...files.text import read_text
from ..detection import extra

# Older ones order their columns otherwise, and powerio would take one that states none for 33.
_REVISIONS = ("32", "33", "34", "35")
_DESCRIPTIVE = re.compile(r"\b(ZONE|OWNER|INTER-AREA|AREA|MULTI-SECTION)\b")


def read_raw(path: Path) -> Case:
    text = read_text(path, only_comments=True)
    _check_ends(path, text)
    powerio = extra("powerio", "psse", path)
    try:
        module = powerio.parse(io.StringIO(text), format="psse")
    except powerio.PowerIOError as error:
        raise InputError(f"{path}: {error}") from None
    grid = module.value
    stars = dict(enumerate(grid.transformers_3w, max((b["id"] for b in grid.buses), default=0) + 1))
    branches = [*map(_branch, grid.branches)]
    branches += [leg for star, windings in stars.items() for leg in _legs(star, windings)]
    case = Case(
        name=path.stem,
        source=str(path),
        base_mva=grid.base_mva,
        buses=tuple(_buses(path, grid, stars)),
        branches=tuple(Branch(name=n, **fields) for n, fields in enumerate(branches, 1)),
        loads=tuple(_loads(grid)),
        generators=tuple(_generator(*each) for each in enumerate(grid.generators, 1)),
        links=tuple(_link(*each) for each in enumerate(grid.hvdc, 1)),
    )
    for what in _unmodelled(grid, module.diagnostics, powerio.emit(module, "matpower").diagnostics):
        warnings.warn(f"{path}: {what}", InputWarning, stacklevel=3)
    return case


def _check_ends(path: Path, text: str) -> None:
    lines = [line for line in text.strip().splitlines() if not line.lstrip().startswith("@!")]
    header = re.split(r"[,\s]+", lines[0].partition("/")[0].strip())
    if header[0] != "0":
        raise InputError(f"{path}: this RAW file holds changes to another case, not a whole one")
    if len(header) < 3 or header[2] not in _REVISIONS:
        raise InputError(
            f"{path}: only RAW files that state revision 32 to 35 in their first line are read; "
            "convert an older one with MATPOWER's psse2mpc"
        )
    if not re.match(r"\s*[0Qq]\s*(/|$)", lines[-1]):
        raise InputError(f"{path}: its last line ends no section; is the file truncated?")
    if not any(line.strip().upper().startswith("Q") for line in lines[-3:]):
        cause = "it does not end with Q, so it may be truncated"
        warnings.warn(f"{path}: {cause}", InputWarning, stacklevel=4)


def _buses(path: Path, grid: Any, stars: dict[int, Any]) -> Iterator[Bus]:
    shunts: dict[int, complex] = defaultdict(complex)
    for shunt in grid.shunts:
        shunts[shunt["bus"]] += complex(shunt["g"], shunt["b"]) * shunt["in_service"]
    for bus in grid.buses:
        shunt = shunts.pop(bus["id"], 0j)
        yield Bus(
            name=bus["id"],
            reference=bus["kind"] == "REF",
            in_service=bus["kind"] != "ISOLATED",
            angle=bus["va"],
            v_min=bus["vmin"],
            v_max=bus["vmax"],
            shunt_mw=shunt.real,
            shunt_mvar=shunt.imag,
            area=bus["area"],
            zone=bus["zone"],
        )
    for stray in shunts:
        raise InputError(f"{path}: a shunt is at unknown bus {stray}")
    known = {bus["id"]: bus for bus in grid.buses}
    for number, transformer in stars.items():
        beside = known.get(transformer["windings"][0]["bus"], {"area": 1, "zone": 1})
        on, area, zone = transformer["in_service"], beside["area"], beside["zone"]
        yield Bus(name=number, v_min=0.0, v_max=2.0, in_service=on, area=area, zone=zone)


def _branch(line: dict[str, Any]) -> dict[str, Any]:
    near, far = complex(line["g_fr"], line["b_fr"]), complex(line["g_to"], line["b_to"])
    charging = near.imag + far.imag
    return {
        "from_bus": line["from_id"],
        "to_bus": line["to_id"],
        "r": line["r"],
        "x": line["x"],
        "charging": charging,
        "end_shunts": (near - 0.5j * charging, far - 0.5j * charging),
        "rating": line["rate_a"] or inf,
        "tap": line["tap"] or 1.0,
        "shift": line["shift"],
        "in_service": line["in_service"],
    }


def _legs(star: int, transformer: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """From each of three windings to the star point. The impedances are from each to the next."""
    pairs = [complex(z["r"], z["x"]) for z in transformer["z"]]
    core = complex(transformer["mag_g"], transformer["mag_b"])
    connected = transformer["extras"].get("winding_in_service", [True] * 3)
    for k, winding in enumerate(transformer["windings"]):
        own = (pairs[k] + pairs[k - 1] - pairs[k - 2]) / 2
        yield {
            "from_bus": winding["bus"],
            "to_bus": star,
            "r": own.real,
            "x": own.imag,
            "end_shunts": (0j, 0j if k else core),
            "rating": winding["rate_a"] or inf,
            "tap": winding["tap"] or 1.0,
            "shift": winding["shift"],
            "in_service": transformer["in_service"] and connected[k],
        }


def _loads(grid: Any) -> Iterator[Load]:
    """One for each bus, as in a MATPOWER case."""
    totals: dict[int, complex] = defaultdict(complex)
    for load in grid.loads:
        totals[load["bus"]] += complex(load["p"], load["q"]) * load["in_service"]
    for bus, total in totals.items():
        if total:
            yield Load(name=bus, bus=bus, p=total.real, q=total.imag)


def _generator(number: int, unit: dict[str, Any]) -> Generator:
    return Generator(
        name=number,
        bus=unit["bus"],
        p_min=unit["pmin"],
        p_max=unit["pmax"],
        q_min=unit["qmin"],
        q_max=unit["qmax"],
        free_power_factor=True,
        in_service=unit["in_service"],
    )


def _link(number: int, line: dict[str, Any]) -> Link:
    """A RAW file gives a DC line its schedule, and no limits."""
    return Link(
        name=number,
        from_bus=line["from"],
        to_bus=line["to"],
        p_min=line["pf"],
        p_max=line["pf"],
        loss_fixed=line["pf"] - line["pt"],
        in_service=line["in_service"],
    )


def _unmodelled(grid: Any, on_reading: list[Any], on_writing: list[Any]) -> Iterator[str]:
    for finding in on_reading:
        if not _DESCRIPTIVE.search(finding.message):
            yield finding.message
    if any("voltage dependent load" in finding.message for finding in on_writing):
        yield "loads that depend on the voltage are taken as constant"
    if any("switched shunt" in finding.message for finding in on_writing):
        yield "switched shunts stay at their present step"
    if any(line["in_service"] for line in grid.hvdc):
        yield "DC lines keep their schedule, and their reactive power is not modelled"
    for table in ("switches", "static_var_compensators", "storage"):
        if getattr(grid, table):
            yield f"its {table.replace('_', ' ')} are not modelled"
    if any(each["extras"].keys() - {"winding_in_service"} for each in grid.transformers_3w):
        yield "of a three-winding transformer only the impedances, taps and ratings are modelled"
