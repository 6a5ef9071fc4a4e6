"""What MATPOWER's tables mean: from their columns to a Case."""

from collections.abc import Iterator
from itertools import groupby
from math import inf
from pathlib import Path
from typing import NoReturn

import numpy as np

from ....errors import InputError, warn
from ...case import Branch, Bus, Capability, Case, Generator, Link, Load
from ...curves import Curve, PiecewiseLinear, Polynomial
from ...files.text import read_text
from .columns import BRANCH, BUS, COST, DCLINE, GEN
from .matlab import Script, run_script

UNLIMITED_RATING = 1e10

_HEADINGS = {
    "bus": list(BUS)[4:],
    "gen": sorted(GEN, key=GEN.__getitem__),
    "branch": sorted(BRANCH, key=BRANCH.__getitem__),
    "gencost": list(COST)[2:],
    "dcline": list(DCLINE),
    "dclinecost": list(COST)[2:],
}
_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17, "dclinecost": 4}
_WHOLE_COLUMNS = {
    "bus": ("BUS_I", "BUS_TYPE", "BUS_AREA", "ZONE"),
    "gen": ("GEN_BUS",),
    "branch": ("F_BUS", "T_BUS"),
    "gencost": ("MODEL", "NCOST"),
    "dcline": ("F_BUS", "T_BUS"),
    "dclinecost": ("MODEL", "NCOST"),
}
_UNREAD_COLUMNS = (
    "MBASE",
    "PG",
    "QG",
    "VG",
    "RATE_B",
    "RATE_C",
    "PF",
    "PT",
    "QF",
    "QT",
    "VF",
    "VT",
)
# All that version 1 has; it keeps results in the columns after them.
_VERSION_1_COLUMNS = {"gen": 10, "branch": 11}
_DESCRIPTIVE_FIELDS = {"version", "baseMVA", "areas", "gentype", "genfuel", *_HEADINGS}
_RESULT_FIELDS = {
    *("order", "et", "success", "iterations", "f", "x", "mu"),
    *("var", "lin", "nle", "nli", "qdc", "raw", "om"),
}


def read_matpower(path: Path) -> Case:
    script = run_script(read_text(path, only_comments=True), str(path))
    return case_from_tables(script, name=path.stem, source=str(path))


def case_from_tables(script: Script, *, name: str, source: str, first_bus: int = 1) -> Case:
    script = _as_version_2(script, source)
    tables = _Tables(script, source)
    base = script.fields.get("baseMVA")
    if not isinstance(base, np.ndarray) or base.size != 1:
        tables.fail("mpc.baseMVA is missing or not one number; is this a whole MATPOWER case?")
    bus_rows = list(tables.rows("bus"))
    branches = [_branch(n, *entry) for n, entry in enumerate(tables.rows("branch"), 1)]
    case = Case(
        name=name,
        source=source,
        base_mva=base.item(),
        buses=tuple(_bus(tables, origin, row, first_bus) for origin, row in bus_rows),
        loads=tuple(
            Load(name=int(row[0]), bus=int(row[0]), p=row[2], q=row[3], origin=origin)
            for origin, row in bus_rows
            if row[2] or row[3]
        ),
        generators=tuple(_generators(tables)),
        branches=tuple(branches),
        links=tuple(_links(tables)),
    )
    for ignored in _unmodelled(script):
        warn(f"{source}: {ignored} not modelled")
    return case


def _as_version_2(script: Script, source: str) -> Script:
    """Like MATPOWER, take a case that states no version for 1, unless `gen` has 21 columns."""
    fields = dict(script.fields)
    wide = isinstance(fields.get("gen"), np.ndarray) and fields["gen"].shape[1] >= GEN["APF"]
    version = fields.get("version", "2" if wide else "1")
    stated = None if isinstance(version, list) else np.ravel(version).tolist()
    if stated not in (["1"], [1], ["2"], [2]):
        raise InputError(f"{source}: mpc.version is neither '1' nor '2'")
    if stated in (["2"], [2]):
        return script
    branch = fields.get("branch")
    if "version" not in fields and isinstance(branch, np.ndarray) and branch.shape[1] == 13:
        low, high = branch[:, 11:].T
        if np.any(((low > -360) | (high < 360)) & ((low != 0) | (high != 0))):
            warn(
                f"{source}: with no mpc.version this is version 1, so columns 12 and 13 of "
                "mpc.branch are not read; if they are angle limits, add mpc.version = '2'"
            )
    for name, width in _VERSION_1_COLUMNS.items():
        if isinstance(fields.get(name), np.ndarray):
            fields[name] = fields[name][:, :width]
    return Script(fields, script.row_lines)


class _Tables:
    def __init__(self, script: Script, source: str) -> None:
        self.script = script
        self.source = source

    def fail(self, cause: str, origin: str = "") -> NoReturn:
        raise InputError(f"{', '.join(filter(None, (self.source, origin)))}: {cause}")

    def origin(self, table: str, row: int) -> str:
        lines = self.script.row_lines.get(table)
        return f"line {lines[row]}" if lines else f"mpc.{table} row {row + 1}"

    def rows(self, name: str) -> Iterator[tuple[str, list[float]]]:
        table = self.script.fields.get(name)
        if not isinstance(table, np.ndarray):
            self.fail(f"there is no table mpc.{name}; is the file truncated?")
        if table.size == 0:
            return
        headings, least = _HEADINGS[name], _LEAST_COLUMNS[name]
        if table.shape[1] < least:
            self.fail(
                f"mpc.{name} has {table.shape[1]} columns and needs {least}", self.origin(name, 0)
            )
        read = table.shape[1] if name.endswith("cost") else {"branch": 13}.get(name, least)
        for index, column in enumerate(table.T[:read]):
            heading = headings[min(index, len(headings) - 1)]
            wrong = np.isnan(column)
            if heading in _WHOLE_COLUMNS[name]:
                wrong |= (np.abs(column) > 2**53) | (column != np.floor(column))
            if wrong.any() and heading not in _UNREAD_COLUMNS:
                row = int(wrong.argmax())
                cause = "NaN" if np.isnan(column[row]) else f"{column[row]:g}, not a whole number"
                self.fail(f"{heading} in mpc.{name} is {cause}", self.origin(name, row))
        for row, cells in enumerate(table.tolist()):
            yield self.origin(name, row), cells


def _bus(tables: _Tables, origin: str, row: list[float], first: int) -> Bus:
    number, kind, _, _, gs, bs, area, _, angle, _, zone, v_max, v_min = row[:13]
    if number < first:
        tables.fail(f"bus number {number:g} is below {first}", origin)
    if kind not in (1, 2, 3, 4):
        tables.fail(f"bus {number:.0f} has type {kind:g}; types are 1 to 4", origin)
    return Bus(
        name=int(number),
        reference=kind == BUS["REF"],
        in_service=kind != BUS["NONE"],
        angle=angle,
        v_min=v_min,
        v_max=v_max,
        shunt_mw=gs,
        shunt_mvar=bs,
        area=int(area),
        zone=int(zone),
        origin=origin,
    )


def _branch(number: int, origin: str, row: list[float]) -> Branch:
    start, end, r, x, charging, rating, _, _, tap, shift, status = row[:11]
    low = row[11] if len(row) > 11 else -inf
    high = row[12] if len(row) > 12 else inf
    unlimited_angle = low == high == 0
    return Branch(
        name=number,
        from_bus=int(start),
        to_bus=int(end),
        r=r,
        x=x,
        charging=charging,
        rating=inf if rating == 0 or rating >= UNLIMITED_RATING else rating,
        tap=tap or 1.0,
        shift=shift,
        angle_min=-inf if unlimited_angle or low <= -360 else low,
        angle_max=inf if unlimited_angle or high >= 360 else high,
        in_service=status != 0,
        origin=origin,
    )


def _generators(tables: _Tables) -> Iterator[Generator]:
    rows = list(tables.rows("gen"))
    count = len(rows)
    priced = tables.rows("gencost") if "gencost" in tables.script.fields else ()
    curves: list[Curve | None] = [_curve(tables, origin, row) for origin, row in priced]
    if len(curves) not in (0, count, 2 * count):
        tables.fail(
            f"mpc.gencost has {len(curves)} rows for {count} generators",
            tables.origin("gencost", 0),
        )
    curves += [None] * (2 * count - len(curves))
    for index, (origin, row) in enumerate(rows):
        bus, _, _, q_max, q_min, _, _, status, p_max, p_min = row[:10]
        yield Generator(
            name=index + 1,
            bus=int(bus),
            p_min=p_min,
            p_max=p_max,
            q_min=q_min,
            q_max=q_max,
            cost=curves[index],
            reactive_cost=curves[count + index],
            capability=_capability(row),
            in_service=status > 0,
            origin=origin,
        )


def _capability(row: list[float]) -> Capability | None:
    """Equal outputs, or no reactive range at all, mean that there is no curve."""
    numbers = row[GEN["PC1"] - 1 : GEN["QC2MAX"]]
    if len(numbers) == 6 and numbers[0] != numbers[1] and any(numbers[2:]):
        return Capability(*numbers)
    return None


def _links(tables: _Tables) -> Iterator[Link]:
    fields = tables.script.fields
    rows = list(tables.rows("dcline")) if "dcline" in fields else []
    priced = tables.rows("dclinecost") if rows and "dclinecost" in fields else ()
    curves = [_curve(tables, origin, row) for origin, row in priced]
    if len(curves) not in (0, len(rows)):
        cause = f"mpc.dclinecost has {len(curves)} rows for {len(rows)} DC lines"
        tables.fail(cause, tables.origin("dclinecost", 0))
    for index, (origin, row) in enumerate(rows):
        cell = dict(zip(DCLINE, row, strict=False))
        fixed, share = cell["LOSS0"], cell["LOSS1"]
        # A negative limit is on the power at the to end, which then is the one that sends.
        low, high = (
            (limit + fixed) / (1 - share) if limit < 0 and share < 1 else limit
            for limit in (cell["PMIN"], cell["PMAX"])
        )
        yield Link(
            name=index + 1,
            from_bus=int(cell["F_BUS"]),
            to_bus=int(cell["T_BUS"]),
            p_min=low,
            p_max=high,
            loss_fixed=fixed,
            loss_share=share,
            q_from_min=cell["QMINF"],
            q_from_max=cell["QMAXF"],
            q_to_min=cell["QMINT"],
            q_to_max=cell["QMAXT"],
            cost=curves[index] if curves else None,
            in_service=cell["BR_STATUS"] > 0,
            origin=origin,
        )


def _curve(tables: _Tables, origin: str, row: list[float]) -> Curve:
    model, count, numbers = row[0], int(row[3]), row[4:]
    if model not in (COST["PW_LINEAR"], COST["POLYNOMIAL"]):
        tables.fail(f"cost model {model:g} is neither 1 (piecewise) nor 2 (polynomial)", origin)
    needed = count if model == COST["POLYNOMIAL"] else 2 * count
    if not 0 <= needed <= len(numbers):
        tables.fail(f"NCOST is {count}, but the row has {len(numbers)} cost numbers", origin)
    if model == COST["POLYNOMIAL"]:
        return Polynomial(tuple(reversed(numbers[:count])))
    pairs = zip(numbers[:needed:2], numbers[1:needed:2], strict=True)
    points = tuple(point for point, _ in groupby(pairs))  # files pad a curve by repeating a point
    if len(points) == 1 < count:
        return Polynomial((points[0][1],))
    return PiecewiseLinear(points)


def _unmodelled(script: Script) -> Iterator[str]:
    extras = {
        name.partition(".")[0]
        for name, value in script.fields.items()
        if isinstance(value, np.ndarray) and value.size and name not in _DESCRIPTIVE_FIELDS
    }
    for name in sorted(extras - _RESULT_FIELDS):
        yield f"mpc.{name} is"
