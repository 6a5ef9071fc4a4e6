"""A PyPSA network's components as rows that remember which attributes have been read."""

import re
from collections import defaultdict
from collections.abc import Iterator
from math import isnan
from typing import Any

from ....errors import InputError, some
from ...case import Name, Profile
from ..tables.entries import as_name

# These cannot change a dispatch, or only together with an attribute that is warned about.
_WITHOUT_EFFECT = {
    *("name", "type", "carrier", "unit", "location", "x", "y", "control", "weight", "length"),
    *("terrain_factor", "num_parallel", "tap_position", "build_year", "lifetime", "efficiency"),
    *("capital_cost", "overnight_cost", "discount_rate", "fom_cost", "v_mag_pu_set", "q_set"),
    *("start_up_cost", "shut_down_cost", "stand_by_cost", "min_up_time", "min_down_time"),
    *("up_time_before", "down_time_before", "ramp_limit_start_up", "ramp_limit_shut_down"),
    *("state_of_charge_initial_per_period", "cyclic_state_of_charge_per_period"),
    *("e_initial_per_period", "e_cyclic_per_period", "cyclic_delay"),
    *(f"{size}_nom_{end}" for size in "pse" for end in ("min", "max", "mod", "set")),
}


class Component:
    def __init__(self, source: str, kind: Any, name: str, cells: dict[str, Any]) -> None:
        self._kind, self._key, self._cells = kind, name, cells
        self.origin = f"{source}, {kind.name} {name}"
        if not str(name).strip():
            raise InputError(f"{self.origin}: it has no name")
        self.name: Name = as_name(str(name))
        self._read: set[str] = set()
        self._read_over_time: set[str] = set()

    def __getitem__(self, attribute: str) -> Any:
        """Its one value. If it varies over time all the same, that counts as not read."""
        self._read.add(attribute)
        values = self._varying(attribute)
        return values[0] if values and len(set(values)) == 1 else self._cells[attribute]

    def series(self, attribute: str) -> Profile:
        """One value if it is constant, and else one for each snapshot."""
        self._read_over_time.add(attribute)
        values = self._varying(attribute) or (float(self._cells[attribute]),)
        if any(map(isnan, values)) and not all(map(isnan, values)):
            raise InputError(f"{self.origin}: {attribute} has no value in some snapshots")
        return values[:1] if len(set(values)) == 1 or isnan(values[0]) else values

    def count_as_read(self, *attributes: str) -> None:
        self._read.update(attributes)

    def further_buses(self) -> list[str]:
        """The ports of a link beyond its first two."""
        ports = (name for name in self._cells if re.fullmatch(r"bus([2-9]|\d\d+)", name))
        return [name for name in ports if isinstance(self[name], str) and self[name]]

    def unread(self) -> Iterator[str]:
        for attribute, default in self._kind.inputs.items():
            if attribute in self._read_over_time:
                continue
            if attribute in self._read:
                if len(set(self._varying(attribute))) > 1:
                    yield f"a {attribute} that varies"
            elif attribute not in _WITHOUT_EFFECT:
                values = self._varying(attribute) or (self._cells.get(attribute, default),)
                if any(value != default and value == value for value in values):
                    yield attribute

    def _varying(self, attribute: str) -> Profile:
        frame = self._kind.dynamic.get(attribute)
        if frame is None or self._key not in frame:
            return ()
        values = tuple(map(float, frame[self._key]))
        return () if all(map(isnan, values)) else values


class _Kind:
    def __init__(self, table: Any) -> None:
        self.name, self.dynamic = table.name, table.dynamic
        defaults = table.defaults
        self.inputs = dict(defaults["default"][defaults["status"].str.startswith("Input")])


class Components:
    def __init__(self, network: Any, source: str) -> None:
        self._network, self._source = network, source
        self._rows: dict[str, list[Component]] = {}

    def __getitem__(self, kind: str) -> list[Component]:
        if kind not in self._rows:
            table = self._network.components[kind]
            shared, cells = _Kind(table), table.static.to_dict("index")
            self._rows[kind] = [Component(self._source, shared, *row) for row in cells.items()]
        return self._rows[kind]

    def unread(self) -> Iterator[str]:
        """What is set, could change the answer, and was not read."""
        for kind, rows in self._rows.items():
            names = defaultdict(list)
            for row in rows:
                for attribute in row.unread():
                    names[attribute].append(row.name)
            for attribute, found in names.items():
                yield f"{attribute} of {kind} {some(found, 4)}"
        for kind in ("global_constraints", "processes"):
            if (table := getattr(self._network, kind, None)) is not None and len(table):
                yield f"the table {kind} ({some(list(table.index), 4)})"
