"""Scenarios as users write them, in a study file or a table."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import Field

from ....errors import unknown
from ....settings import Number, Settings
from ...case import Name, Scenario
from ...files.rows import read_table
from .entries import EVERY, NameField, as_name

_FACTORS = {"availability": "generators", "load": "loads", "cost": "generators"}


class ScenarioEntry(Settings):
    name: NameField
    probability: Number
    availability: dict[NameField, Number] = Field(default_factory=dict)
    load: dict[NameField, Number] = Field(default_factory=dict)
    cost: dict[NameField, Number] = Field(default_factory=dict)
    outages: list[NameField] = Field(default_factory=list)

    def scenario(self, names: dict[str, dict[Name, Any]], origin: str) -> Scenario:
        """`*` gives the factor of all that have none of their own."""
        factors = {}
        for kind, table in _FACTORS.items():
            given = dict(getattr(self, kind))
            factors[kind] = (
                dict.fromkeys(names[table], given.pop(EVERY)) | given if EVERY in given else given
            )
        return Scenario(
            name=str(self.name),
            probability=self.probability,
            outages=tuple(self.outages),
            origin=origin,
            **factors,
        )


def read_scenarios(path: Path) -> Iterator[tuple[str, ScenarioEntry]]:
    """Each line makes one change to a scenario, and at least one gives its probability."""
    found: dict[str, dict[str, Any]] = {}
    places: dict[str, str] = {}
    columns = ("probability", "kind", "name", "factor")
    for row in read_table(path, ("scenario",), columns, sheet="scenarios"):
        name = row.text("scenario")
        entry = found.setdefault(name, {"name": name})
        places.setdefault(name, row.place)
        if "probability" in row.cells:
            probability = row.number("probability")
            if entry.setdefault("probability", probability) != probability:
                row.fail(f"scenario {name} already has probability {entry['probability']:g}")
        if not row.cells.keys() & {"kind", "name", "factor"}:
            continue
        kind, target = row.text("kind").lower(), as_name(row.name("name"))
        if kind == "outage":
            if "factor" in row.cells:
                row.fail("an outage takes no factor")
            entry.setdefault("outages", []).append(target)
        elif kind not in _FACTORS:
            row.fail(unknown("kind", kind, [*_FACTORS, "outage"]))
        elif target in entry.setdefault(kind, {}):
            row.fail(f"the {kind} of {target} is given twice for scenario {name}")
        else:
            entry[kind][target] = row.number("factor")
    for name, entry in found.items():
        yield places[name], ScenarioEntry.parse(entry, places[name])
