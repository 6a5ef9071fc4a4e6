"""A solution from elsewhere, as tables or by name, matched to the numbers that the judge holds."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from math import isfinite, nan
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ..cases.files.rows import Row, heading, read_table
from ..errors import InputError, some, unknown
from ..models.market import Market
from ..models.participants.kinds import KINDS
from ..models.tables import BUS_NAME, SCHEMAS, TIME
from ..verdicts.checks.readings import Place, Readings, What

Table: TypeAlias = pd.DataFrame | str | os.PathLike[str]
# For each table: the column that names its rows, and what each column of numbers holds.
_TABLES = {
    "dispatch": ("name", {"p_mw": What.POWER, "q_mvar": What.REACTIVE_POWER}),
    "prices": ("bus", {"price": What.PRICE, "reactive_price": What.REACTIVE_PRICE}),
    "reserves": (None, {"price": What.RESERVE_PRICE}),
}
_NOT_A_NUMBER = ("nan", "na", "n/a", "missing", "none", "null")


def from_table(
    market: Market, readings: Readings, name: str, table: Table, method: str | None
) -> np.ndarray:
    """The table's numbers by reading, and else NaN. A column is given whole or not at all."""
    key, quantities = _TABLES[name]
    first = next(iter(quantities))
    rows = _of_one_method(_rows(name, table, [key or "period", first]), method)
    index = _Index(market, readings, key, quantities[first])
    numbers = {(at.what, *at[1:]): k for k, at in enumerate(readings.places)}
    found, seen = np.full(len(readings), nan), dict[Place, Row]()
    for row in rows:
        if (place := index.place_of(row, first)) is None:
            continue
        if seen.setdefault(place, row) is not row:
            row.fail(f"{place.where} is there already, in line {seen[place].line}")
        for column, what in quantities.items():
            k = numbers.get((what, *place[1:]))
            if k is not None and (column == first or _is_filled(row, column)):
                found[k] = row.number(column)
    for column, what in quantities.items():
        wanted = readings.are(what)
        missing = [readings.places[k].where for k in np.flatnonzero(wanted & np.isnan(found))]
        if missing and (column == first or len(missing) < wanted.sum()):
            listed = some([f"({where})" for where in missing], 4)
            raise InputError(f"{rows[0].source}: {column} is missing for {listed}")
    return found


def by_name(
    items: Sequence[Any], model: pyo.ConcreteModel, given: Mapping[Any, Any], what: str
) -> np.ndarray:
    """A number for each of `items`, or NaN. Keys are Pyomo components, or their names."""
    if not hasattr(given, "items"):
        raise InputError(f"{what} must map names to numbers, and is a {type(given).__name__}")
    ctype, kind = (pyo.Var, "variable") if what == "values" else (pyo.Constraint, "constraint")
    places, found = {id(item): k for k, item in enumerate(items)}, np.full(len(items), nan)
    known = {item.name: item for item in model.component_data_objects(ctype)}
    for key, number in given.items():
        item: Any = (
            known.get(key, known.get(re.sub(r",\s+", ",", key))) if isinstance(key, str) else key
        )
        if (
            getattr(item, "ctype", None) is not ctype
            or item.is_indexed()
            or item.model() is not model
        ):
            raise InputError(f"{what}: {unknown(kind, str(key), known)}")
        if id(item) not in places:  # it is fixed, unused or deactivated
            if getattr(item, "fixed", False) and not np.isclose(number, item.value):
                raise InputError(f"{what}: {item.name} is fixed at {item.value:g}, not {number:g}")
            continue
        if isinstance(number, bool | np.bool_):
            number = float(number)
        if not (isinstance(number, Real) and isfinite(number)):
            raise InputError(f"{what}: {item.name} is {number!r}, which is not a number")
        found[places[id(item)]] = number
    return found


class _Index:
    """Finds the place that a row of a table means."""

    def __init__(self, market: Market, readings: Readings, key: str | None, what: str) -> None:
        self._market, self._key = market, key
        self._places: dict[tuple[Any, ...], list[Place]] = {}
        for at in readings.places:
            if at.what == what:
                who = {"name": str(at.name), "bus": str(at.bus), None: ""}[key]
                self._places.setdefault((who, at.period, at.scenario), []).append(at)
        self._names = list(dict.fromkeys(who for who, _, _ in self._places))
        self._known = set(self._names)
        self._aliases = {
            bus.title: str(bus.name) for bus in market.case.buses if bus.title and key == "bus"
        }
        if key == "name":
            self._aliases = {unit.label: str(unit.name) for unit in market.case.generators}
        whole = market.whole_case
        self._idle = {str(bus.name) for bus in whole.buses} if key == "bus" else set()
        for kind in KINDS if key == "name" else ():
            records = [each for each in getattr(whole, kind.table, ()) if not each.in_service]
            self._idle |= {str(name) for each in records for name in (each.label, each.name)}

    def place_of(self, row: Row, column: str) -> Place | None:
        """None for a row that says nothing: of what is out of service, or has no price."""
        market, key, case = self._market, self._key, self._market.case
        who = _text(row, key) if key else ""
        who = who if who in self._known else self._aliases.get(who, who)
        if key == "bus" and BUS_NAME in row.cells and who not in self._known:
            who = self._aliases.get(_text(row, BUS_NAME), who)
        if key and who not in self._known:
            if who in self._idle and (key == "bus" or row.number(column) == 0):
                return None
            if who in self._idle:
                row.fail(f"{who} is out of service, so its power must be 0")
            known = [*self._names, *self._aliases]
            row.fail(unknown("bus" if key == "bus" else "participant", who, known))
        period = row.whole("period") if "period" in row.cells or case.periods > 1 else 1
        if not 1 <= period <= case.periods:
            row.fail(f"period {period} is not from 1 to {case.periods}")
        scenario, scenarios = None, [each.name for each in market.scenarios]
        if (scenarios or _is_filled(row, "scenario")) and (
            scenario := _text(row, "scenario")
        ) not in scenarios:
            row.fail(unknown("scenario", scenario, scenarios))
        places = self._places.get((who, period, scenario), [])
        if len(places) > 1 and "kind" in row.cells:
            places = [at for at in places if at.kind == row.text("kind")]
        if len(places) > 1:
            row.fail(f"several participants are called {who}; add the column kind")
        if not places and key == "name" and row.number(column) != 0:
            row.fail(f"{who} is out of service in scenario {scenario}, so its power must be 0")
        if places and key == "name" and _is_filled(row, "bus"):
            bus = (
                next(each for each in case.buses if each.name == places[0].bus)
                if _text(row, "bus") != str(places[0].bus)
                else None
            )
            if bus is not None and _text(row, "bus") != bus.title:
                row.fail(f"{who} is at bus {bus.name}, not {_text(row, 'bus')}")
        return places[0] if places else None


def _rows(name: str, table: Table, required: list[str]) -> list[Row]:
    optional = [*SCHEMAS[name].columns, BUS_NAME, TIME, "method", "scenario"]
    if isinstance(table, str | os.PathLike):
        synonyms = {"bus": [BUS_NAME]} if name == "prices" else None
        return read_table(Path(table), required, optional, sheet=name, synonyms=synonyms)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{name} must be a pandas frame or a file, not a {type(table).__name__}")
    frame = table.reset_index() if set(table.index.names) & set(optional) else table
    frame = frame.rename(columns=heading)
    if "bus" not in frame:
        frame = frame.rename(columns={BUS_NAME: "bus"})
    for column in required:
        if column not in frame:
            raise InputError(f"{name}: column {column!r} is missing")
    for column in frame.columns[frame.columns.duplicated()]:
        raise InputError(f"{name}: column {column!r} appears twice")
    for column in frame.columns.difference(optional):  # a misspelt one would go unjudged
        raise InputError(f"{name}: {unknown('column', column, optional)}")
    if frame.empty:
        raise InputError(f"{name}: the table has no rows")
    return [
        Row(name, line, dict(_filled(record)), ".")
        for line, record in enumerate(frame.to_dict("records"), 1)
    ]


def _filled(record: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    return ((column, cell) for column, cell in record.items() if not pd.isna(cell) and cell != "")


def _of_one_method(rows: list[Row], method: str | None) -> list[Row]:
    """A saved comparison's tables hold all its results."""
    methods = list(dict.fromkeys(_text(row, "method") for row in rows if "method" in row.cells))
    if method is None and len(methods) > 1:
        raise InputError(f"{rows[0].source}: it holds {some(methods)}; choose one with --method")
    if methods and method is not None and method not in methods:
        raise InputError(f"{rows[0].source}: {unknown('method', method, methods)}")
    return [row for row in rows if _text(row, "method") == method] if methods and method else rows


def _text(row: Row, column: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return re.sub(r"^'(?=\s*[=+@-])", "", row.name(column))


def _is_filled(row: Row, column: str) -> bool:
    return column in row.cells and str(row.cells[column]).lower() not in _NOT_A_NUMBER
