"""A PyPSA network's components as rows that remember which of their inputs have been read.

An input that is set, is not read and is not known to be harmless gets a warning. So does one that
a later release of PyPSA adds.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from ....errors import InputError, some, unknown
from ...records import Limit, Name, Term, Varying
from ..tables.entries import as_name

# Our table for each kind. Where two kinds share one, the later may have to add its kind to a name.
TABLES = {
    **{"Bus": "buses", "ShuntImpedance": "shunts", "Line": "branches", "Transformer": "branches"},
    **{"Generator": "generators", "Load": "loads", "StorageUnit": "storage", "Store": "storage"},
    **{"Link": "links", "Process": "links", "GlobalConstraint": "limits"},
}
_TWO_ENDS = {"from_bus": "bus0", "to_bus": "bus1"}
_LOOKED_UP = ("Carrier", "LineType", "TransformerType", "Shape", "SubNetwork")
# These cannot change an optimum by themselves: they describe, or serve an input that is read.
_WITHOUT_EFFECT = {
    *("name", "type", "carrier", "unit", "location", "x", "y", "control", "weight", "length"),
    *("terrain_factor", "num_parallel", "tap_position", "build_year", "lifetime", "efficiency"),
    *("capital_cost", "overnight_cost", "discount_rate", "fom_cost", "v_mag_pu_set", "q_set"),
    *("start_up_cost", "shut_down_cost", "stand_by_cost", "min_up_time", "min_down_time"),
    *("up_time_before", "down_time_before", "p_init", "cyclic_delay", "cyclic_delay0"),
    *("cyclic_delay1", "maintenance_duration", "maintenance_pu", "maintenance_events"),
    *("state_of_charge_initial_per_period", "cyclic_state_of_charge_per_period"),
    *("e_initial_per_period", "e_cyclic_per_period"),
    *(f"{size}_nom_{end}" for size in "pse" for end in ("min", "max", "mod")),
}
# Inputs that PyPSA knows by the pattern of their names, with their defaults.
_BY_PATTERN = {r"delay\d+": 0.0, r"nom_(min|max)_.+": np.nan}


def varying(values: np.ndarray) -> Varying:
    return float(values[0]) if (values == values[0]).all() else tuple(values.tolist())


class Network:
    """`invest` says whether capacities are to be chosen. `limits` collects those that rows add."""

    def __init__(self, network: Any, source: str, invest: bool, solved: bool) -> None:
        self.tables, self.source = network.components, source
        self.invest, self.solved = invest, solved
        self.release = tuple(map(int, re.findall(r"\d+", version("pypsa"))[:2]))
        self.hours, self.weights, self.energy_weights = (
            network.snapshot_weightings[name].to_numpy(float)
            for name in ("stores", "objective", "generators")
        )
        stamped = isinstance(network.snapshots, pd.DatetimeIndex) and not network.snapshots.hasnans
        self.times = tuple(each.isoformat() for each in network.snapshots) if stamped else ()
        self.limits: list[Limit] = []
        self._rows: dict[str, list[Component]] = {}
        taken: dict[str, set[Name]] = defaultdict(set)
        for kind, table in TABLES.items():
            shared, cells = _Kind(self.tables[kind]), self.tables[kind].static.to_dict("index")
            self._rows[kind] = rows = [Component(self, shared, *row) for row in cells.items()]
            for row in (row for row in rows if row.name in taken[table]):
                row.name = f"{kind.lower()} {row.name}"
            taken[table] |= {row.name for row in rows}
        buses = self["Bus"]
        self.numbered = all(isinstance(row.name, int) for row in buses)
        self.numbers: dict[str, Any] = {
            row.key: row.name if self.numbered else place for place, row in enumerate(buses, 1)
        }

    def __getitem__(self, kinds: str) -> list["Component"]:
        return [row for kind in kinds.split() for row in self._rows[kind]]

    def each_period(self, values: np.ndarray) -> tuple[float, ...]:
        """A profile, which is empty if it is all 0."""
        return tuple(np.broadcast_to(values, len(self.hours)).tolist()) if values.any() else ()

    def unread(self) -> Iterator[str]:
        """What is set, could change the answer, and was not read."""
        for kind, rows in self._rows.items():
            names = defaultdict(list)
            for row in rows:
                for attribute in row.unread():
                    names[attribute].append(row.key)
            for attribute, found in names.items():
                yield f"{attribute} of {kind} {some(found, 4)}"
        for table in self.tables:
            if table.name not in (*TABLES, *_LOOKED_UP) and len(table.static):
                yield f"the table {table.list_name} ({some(list(table.static.index), 4)})"


class _Kind:
    def __init__(self, table: Any) -> None:
        self.name, self._table, defaults = table.name, table, table.defaults
        self.inputs = dict(defaults["default"][defaults["status"].str.startswith("Input")])
        for pattern, default in _BY_PATTERN.items():
            self.inputs |= {key: default for key in table.static if re.fullmatch(pattern, str(key))}
        self.series = {
            attribute: dict(zip(frame.columns, frame.to_numpy(float).T, strict=True))
            for attribute, frame in table.dynamic.items()
            if attribute in self.inputs or re.fullmatch(r"(efficiency|rate)\d+", attribute)
        }
        self.curves = {
            attribute: {name: frame[name].dropna() for name in frame.columns.unique("name")}
            for attribute, frame in getattr(table, "piecewise", {}).items()
            if not frame.empty
        }

    @cached_property
    def capital_costs(self) -> dict[str, float]:
        return self._table.periodized_cost.to_series().to_dict()


class Component:
    def __init__(self, network: Network, kind: _Kind, key: str, cells: dict[str, Any]) -> None:
        self.network, self._kind, self.key, self.cells = network, kind, key, cells
        self.kind, self.table = kind.name, TABLES[kind.name]
        self.origin = f"{network.source}, {kind.name} {key}"
        if not str(key).strip():
            raise InputError(f"{self.origin}: it has no name")
        self.name: Name = number if str(number := as_name(str(key))) == key else key  # "01" is text
        self._read: set[str] = set()
        self._read_over_time: set[str] = set()
        self._curves_read: set[str] = set()
        self._left_out: list[str] = []

    def __getitem__(self, attribute: str) -> Any:
        """Its one value. If it varies over time all the same, that counts as not read."""
        self._read.add(attribute)
        values = self._over_time(attribute)
        return self.cells[attribute] if values is None or len(values) > 1 else float(values[0])

    def series(self, attribute: str, gaps: bool = False) -> np.ndarray:
        """One value if it is constant, and else one for each snapshot."""
        self._read_over_time.add(attribute)
        values = self._over_time(attribute)
        values = np.array([float(self.cells[attribute])]) if values is None else values
        if not gaps and np.isnan(values).any():
            raise InputError(f"{self.origin}: {attribute} has no value in some snapshots")
        return values

    def curve(self, attribute: str) -> tuple[np.ndarray, np.ndarray] | None:
        """The breakpoints of a piecewise curve, and the attribute's value at each."""
        self._curves_read.add(attribute)
        if (frame := self._kind.curves.get(attribute, {}).get(self.key)) is None or frame.empty:
            return None
        along = frame.drop(columns=attribute).iloc[:, 0]
        return along.to_numpy(float), frame[attribute].to_numpy(float)

    @property
    def capital_cost(self) -> float:
        """With the annuity of an overnight cost, and the fixed cost of operation."""
        return self._kind.capital_costs[self.key]

    def count_as_read(self, *attributes: str) -> None:
        self._read_over_time.update(attributes)

    def leave_out(self, what: str) -> None:
        self._left_out.append(what)

    def bus(self, column: str = "bus") -> int:
        numbers, key = self.network.numbers, str(self[column])
        if key not in numbers:  # PyPSA reads a CSV column with gaps as floats
            key = key.removesuffix(".0")
        if key not in numbers:
            raise InputError(f"{self.origin}: {unknown('bus', self[column], numbers)}")
        return numbers[key]

    def common(self) -> dict[str, Any]:
        """The fields that every record of ours has."""
        ends = {"bus": "bus"} if "bus" in self._kind.inputs else _TWO_ENDS
        buses = {field: self.bus(column) for field, column in ends.items()}
        in_service = bool(self["active"])
        return {"name": self.name, "in_service": in_service, "origin": self.origin, **buses}

    def term(self, quantity: str, weight: np.ndarray | float = 1.0) -> Term:
        return Term(self.table, self.name, quantity, varying(np.atleast_1d(weight)))

    def limit(
        self, what: str, *terms: Term, low: Any = -np.inf, high: Any = np.inf, total: bool = False
    ) -> None:
        """Add a limit in each period, or on the `total` over all. NaN is no limit."""
        low, high = np.atleast_1d(np.fmax(low, -np.inf), np.fmin(high, np.inf))
        if self.cells.get("active", True) and ((low > -np.inf).any() or (high < np.inf).any()):
            name = f"{what} of {self.kind} {self.key}" if what else str(self.key)
            ends: dict[str, Any] = {"low": varying(low), "high": varying(high)}
            limit = Limit(name=name, terms=terms, each_period=not total, origin=self.origin, **ends)
            self.network.limits.append(limit)

    def unread(self) -> Iterator[str]:
        if not self.cells.get("active", True):
            return
        yield from self._left_out
        for attribute, curves in self._kind.curves.items():
            if attribute not in self._curves_read and len(curves.get(self.key, ())):
                yield f"a piecewise {attribute}"
        for attribute, default in self._kind.inputs.items():
            if attribute in self._read_over_time:
                continue
            values = self._over_time(attribute)
            if attribute in self._read:
                if values is not None and len(values) > 1:
                    yield f"a {attribute} that varies"
            elif attribute not in _WITHOUT_EFFECT:
                given = (self.cells.get(attribute, default),) if values is None else values
                if any(value != default and value == value for value in given):
                    yield attribute

    def _over_time(self, attribute: str) -> np.ndarray | None:
        values = self._kind.series.get(attribute, {}).get(self.key)
        if values is None or np.isnan(values).all():
            return None
        return values[:1] if (values == values[0]).all() else values
