"""What the names in a constraint mean in one market."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from ...cases.case import Name
from ...cases.regions import Regions, partition
from ...errors import InputError, unknown
from ..market import Market, Snapshot
from ..ownership import company_of
from ..participants.investment import scale

Parameters = Mapping[str, Mapping[Any, float]]

TABLES = {
    **dict.fromkeys(("p", "q", "p_min", "p_max", "cost"), "generators"),
    "d": "loads",
    **dict.fromkeys(("flow", "flow_to", "reactive_flow", "reactive_flow_to"), "branches"),
    **dict.fromkeys(("v", "theta"), "buses"),
    **dict.fromkeys(("charge", "discharge", "stored"), "storage"),
    **dict.fromkeys(("sent", "received"), "links"),
    **{f"{table}_capacity": table for table in ("generators", "storage", "links", "branches")},
}
SETS = (*dict.fromkeys(TABLES.values()), "periods")


class Vocabulary:
    def __init__(
        self, model: pyo.ConcreteModel, regions: Regions | None, parameters: Parameters
    ) -> None:
        self.model, self.parameters, self._regions = model, parameters, regions
        self.market: Market = model.market
        self._snapshots = {(at.period, at.scenario): at for at in self.market.snapshots}
        self._records: dict[tuple[str, str | None], dict[Name, Any]] = {}
        for name in parameters.keys() & TABLES.keys():
            raise InputError(f"a parameter cannot be called {name}, which names a quantity")

    def members(self, name: str, filters: Mapping[str, Any]) -> list[Name]:
        """The names in a set, such as the generators of one owner or region."""
        if name not in SETS:
            raise InputError(unknown("set", name, SETS))
        if name == "periods":
            for key in filters:
                raise InputError(f"periods takes no {key}; list them, as in [1, 2]")
            return list(range(1, self.market.case.periods + 1))
        records = list(getattr(self.market.case, name))
        for key, wanted in filters.items():
            if key not in ("owner", "region"):
                raise InputError(unknown("filter", key, ("owner", "region")))
            label = self._owner if key == "owner" else self._region
            known = {label(record) for record in getattr(self.market.case, name)}
            known |= set(self.regions.values()) if key == "region" else set()
            if str(wanted) not in known:
                raise InputError(unknown(key, wanted, sorted(known)))
            records = [record for record in records if label(record) == str(wanted)]
        return [record.name for record in records]

    @property
    def regions(self) -> Regions:
        if self._regions is None:
            self._regions = partition(self.market.case)
        return self._regions

    def parameter(self, name: str, element: Name) -> float:
        table = self.parameters[name]
        for key in (element, str(element), "*"):
            if key in table:
                return float(table[key])
        raise InputError(f'parameter {name} has no value for {element}; "*" gives a default')

    def quantity(self, name: str, element: Name, period: Any, scenario: str | None) -> Any:
        if name not in TABLES:
            raise InputError(unknown("quantity", name, [*TABLES, *self.parameters]))
        if (period, scenario) not in self._snapshots:
            raise InputError(
                f"there is no period {period!r}; they run from 1 to {self.market.case.periods}"
            )
        at = self._snapshots[period, scenario]
        record = self._record(TABLES[name], element, at)
        if name in ("p_min", "p_max"):
            self.market.quoted.add((TABLES[name], record.name))
            limit = record.limits(period)[name == "p_max"]
            return limit * scale(self.model, "generators", record.name) if limit else 0.0
        if name.endswith("_capacity"):
            if record is None or not record.extendable:
                raise InputError(f"{element} is not extendable, so it has no {name}")
            return self.model.component(name)[record.name]
        component = self.model.component(name)
        if component is None:
            raise InputError(f"the {self.market.network} network has no {name}")
        if record is None:  # a line that is out in this scenario
            return 0.0
        if (record.name, *at.key) in component:
            return component[record.name, *at.key]
        self.market.quoted.add((TABLES[name], record.name))
        return record.nominal(period)[0]  # a load that does not respond

    def _record(self, table: str, element: Name, at: Snapshot) -> Any:
        everything = self._table(table, "*", self.market.whole_case)
        numbered = table in ("generators", "branches", "storage", "links")
        by_row = numbered and isinstance(element, int)
        if element not in everything and by_row and 1 <= int(element) <= len(everything):
            element = list(everything)[int(element) - 1]
        if element not in everything:
            raise InputError(f"among the {table}: {unknown('name', element, everything)}")
        if element not in self._table(table, "", self.market.case):
            raise InputError(f"among the {table}, {element} is out of service")
        return self._table(table, f"in {at.scenario}", at.case).get(element)

    def _table(self, table: str, view: str, case: Any) -> dict[Name, Any]:
        if (table, view) not in self._records:
            self._records[table, view] = {record.name: record for record in getattr(case, table)}
        return self._records[table, view]

    def _owner(self, record: Any) -> str:
        return (
            company_of(record) if hasattr(record, "label") else str(getattr(record, "company", ""))
        )

    def _region(self, record: Any) -> str:
        return self.regions[getattr(record, "bus", getattr(record, "from_bus", record.name))]
