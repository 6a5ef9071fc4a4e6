"""A case as a study describes it: a grid to start from, and the changes to make."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, WrapValidator, field_validator

from ....errors import InputError, unknown, warn
from ....settings import Number, Settings, Whole
from ...case import Case, Name
from ...catalog import is_local
from ...files.rows import heading
from ...files.timelines import zone_named
from ...owner_names import warn_of_near_names
from ...records import CaseData
from ...synthetic.random_markets import random_market
from ...synthetic.wind_scenarios import random_scenarios
from ...validation import check_size, first_other_time
from .entries import (
    ENTRIES,
    EVERY,
    BranchEntry,
    BusEntry,
    GeneratorEntry,
    LinkEntry,
    LoadEntry,
    NameField,
    StorageEntry,
)
from .entry_tables import read_entries
from .profile_tables import Profiles, read_profiles
from .scenario_entries import ScenarioEntry, read_scenarios

Records = dict[Name, Any]
# Lets the path of a table stand in for the entries. A union would blur the error messages.
OrFile = WrapValidator(lambda value, check: value if isinstance(value, str) else check(value))


class Holdings(Settings):
    generators: list[NameField] = Field(default_factory=list)
    loads: list[NameField] = Field(default_factory=list)
    storage: list[NameField] = Field(default_factory=list)
    branches: list[NameField] = Field(default_factory=list)
    links: list[NameField] = Field(default_factory=list)


class CaseDescription(Settings):
    case: str | None = None
    grid: str | None = None
    invest: StrictBool | None = None
    base_mva: Number | None = Field(None, gt=0)
    periods: Whole | None = Field(None, ge=1)
    hours: Number | list[Number] | None = None
    timezone: str | None = None
    day_first: StrictBool | None = None
    reserve: Number | list[Number] | str | None = None
    total_load_mw: Number | None = None
    total_load_mvar: Number | None = None
    drop: list[Literal["generators", "loads"]] = Field(default_factory=list)
    profiles: Annotated[dict[str, list[Number]], OrFile] = Field(default_factory=dict)
    buses: Annotated[list[BusEntry], OrFile] = Field(default_factory=list)
    branches: Annotated[list[BranchEntry], OrFile] = Field(default_factory=list)
    generators: Annotated[list[GeneratorEntry], OrFile] = Field(default_factory=list)
    loads: Annotated[list[LoadEntry], OrFile] = Field(default_factory=list)
    storage: Annotated[list[StorageEntry], OrFile] = Field(default_factory=list)
    links: Annotated[list[LinkEntry], OrFile] = Field(default_factory=list)
    owners: dict[str, Holdings] = Field(default_factory=dict)
    scenarios: Annotated[list[ScenarioEntry], OrFile] = Field(default_factory=list)
    random_scenarios: Whole | None = Field(None, ge=1)
    random_market: Whole | None = Field(None, ge=0)

    @field_validator("timezone")
    @classmethod
    def _names_a_zone(cls, name: str | None) -> str | None:
        return name if name is None else zone_named(name).key

    def assemble(self, start: Case | None, file: Path | None = None, seed: int = 0) -> Case:
        """`start` is the case that it names. Paths are relative to `file`, which errors name."""
        if start is None and not self.buses:
            raise InputError(f"{file}: give a `case` to start from, or `buses`")
        if start is not None and self.base_mva is not None:
            raise InputError(
                f"{file}: base_mva cannot change that of a case, whose data rest on it"
            )
        timed = self._profiles(file)
        profiles = timed.values
        tables = {table: self._records(table, start, profiles, file) for table in ENTRIES}
        self._assign_owners(tables, file)
        self._scale_loads(tables["loads"], file)
        records: dict[str, Any] = {table: tuple(found.values()) for table, found in tables.items()}
        companies = (getattr(each, "company", None) for found in records.values() for each in found)
        warn_of_near_names(str(file or self.case), filter(None, companies))
        reserve = self._reserve(start, profiles, file)
        periods = self.periods or _longest_profile(records)
        periods = periods or (len(reserve) if isinstance(reserve, tuple) else 0)
        periods = periods or len(timed.times or timed.hours) or self._periods_otherwise(start)
        check_size(CaseData(name=str(file or self.case), buses=records["buses"]), periods)
        case = Case(
            name=file.stem if file else start.name if start else "case",
            source=start.source if start else str(file),
            base_mva=start.base_mva if start else self.base_mva or 100.0,
            periods=periods,
            reserve=reserve if isinstance(reserve, tuple) else (reserve,) * periods,
            **self._timing(start, timed, periods, file),
            scenarios=tuple(
                entry.scenario(tables, place) for place, entry in self._entries("scenarios", file)
            )
            or (start.scenarios if start else ()),
            limits=start.limits if start else (),
            **records,
        )
        if self.random_market is not None:
            case = random_market(case, self.random_market)
        if self.random_scenarios is not None:
            case = random_scenarios(case, self.random_scenarios, seed)
        return case

    def with_forecasts(self, given: Any, file: Path | None) -> dict[str, list[float]]:
        """Its profiles, with the `given` ones in place of those of their names."""
        table, forecast = self._profiles(file), self._profiles(file, given, "forecasts")
        if other := first_other_time(forecast.times, table.times):
            raise InputError(
                f"{file or self.case}: {given} has {other[0]} where the profiles have {other[1]}"
            )
        actual, expected = table.values, forecast.values
        found, names = dict(actual), {heading(name): name for name in actual}
        for name, values in expected.items():
            if (own := name if name in actual else names.get(heading(name))) is None:
                raise InputError(
                    f"{file or self.case}, forecasts: {unknown('profile', name, actual)}"
                )
            if len(values) != len(actual[own]):
                counts = f"{len(values)} values, and its profile {len(actual[own])}"
                raise InputError(f"{file or self.case}, forecasts: {name!r} has {counts}")
            found[own] = values
        return found

    def _profiles(self, file: Path | None, given: Any = None, sheet: str = "profiles") -> Profiles:
        given = self.profiles if given is None else given
        if not isinstance(given, str):
            return Profiles(given)
        path = _table_path(file, given)
        return read_profiles(path, self.timezone, self.day_first, self.hours, sheet)

    def _timing(
        self, start: Case | None, table: Profiles, periods: int, file: Path | None
    ) -> dict[str, Any]:
        """A case that has times of its own keeps its lengths, which need not be their steps."""
        if (rows := len(table.times or table.hours)) not in (0, periods):
            raise InputError(
                f"{file or self.case}: {self.profiles} has {rows} times for {periods} periods"
            )
        own = start.times if start and start.periods == periods else ()
        if other := first_other_time(table.times, own):
            warn(
                f"{file or self.case}: {self.profiles} has {other[0]} where the case has {other[1]}"
            )
        hours = self._hours(start)
        if table.hours and not (own and self.hours is None):
            hours = table.hours if len(set(table.hours)) > 1 else table.hours[0]
        weights = start.weights if start and self.hours is None else ()
        return {"hours": hours, "weights": weights, "times": table.times or own}

    def _reserve(
        self, start: Case | None, profiles: dict[str, list[float]], file: Path | None
    ) -> float | tuple[float, ...]:
        """In MW: one amount for all periods, one for each, or the name of a profile."""
        if self.reserve is None:
            return start.reserve if start else ()
        if not isinstance(self.reserve, str):
            return tuple(self.reserve) if isinstance(self.reserve, list) else self.reserve
        if self.reserve not in profiles:
            raise InputError(
                f"{file or self.case}, reserve: {unknown('profile', self.reserve, profiles)}"
            )
        return tuple(profiles[self.reserve])

    def _periods_otherwise(self, start: Case | None) -> int:
        return len(self.hours) if isinstance(self.hours, list) else start.periods if start else 1

    def _hours(self, start: Case | None) -> float | tuple[float, ...]:
        if self.hours is None:
            return start.hours if start else 1.0
        return tuple(self.hours) if isinstance(self.hours, list) else self.hours

    def _entries(self, table: str, file: Path | None) -> Iterator[tuple[str, Any]]:
        given = getattr(self, table)
        if isinstance(given, str):
            path = _table_path(file, given)
            yield from read_scenarios(path) if table == "scenarios" else read_entries(path, table)
            return
        for number, entry in enumerate(given, 1):
            yield f"{file or self.case}, {table}[{number}]", entry

    def _records(
        self, table: str, start: Case | None, profiles: dict[str, list[float]], file: Path | None
    ) -> Records:
        kept = () if start is None or table in self.drop else getattr(start, table)
        records: Records = {record.name: record for record in kept}
        seen = set()
        for place, entry in self._entries(table, file):
            if entry.name in seen:
                raise InputError(f"{place}: {entry.name!r} is given twice")
            seen.add(entry.name)
            changes = entry.changes(profiles, place) | {"origin": place}
            if entry.name == EVERY or entry.name in records:
                for name in records if entry.name == EVERY else [entry.name]:
                    records[name] = entry.completed(replace(records[name], **changes))
            elif missing := [key for key in entry.needs if key not in changes]:
                raise InputError(
                    f"{place}: {entry.name!r} is new, so it needs {', '.join(missing)}"
                )
            else:
                records[entry.name] = entry.completed(entry.record(name=entry.name, **changes))
        return records

    def _scale_loads(self, loads: Records, file: Path | None) -> None:
        for part, total in (("p", self.total_load_mw), ("q", self.total_load_mvar)):
            if total is None:
                continue
            if not (now := sum(getattr(load, part) for load in loads.values() if load.in_service)):
                raise InputError(
                    f"{file or self.case}: the loads' {part} sums to 0, so it cannot be scaled"
                )
            for name, load in loads.items():
                loads[name] = replace(load, **{part: getattr(load, part) * total / now})

    def _assign_owners(self, tables: dict[str, Records], file: Path | None) -> None:
        owner_of: dict[tuple[str, Name], str] = {}
        for company, holdings in self.owners.items():
            for table, names in holdings:
                place, records = f"{file or self.case}, owners.{company}.{table}", tables[table]
                for name in names:
                    if name not in records:
                        raise InputError(f"{place}: {unknown('name', name, records)}")
                    if owner_of.setdefault((table, name), company) != company:
                        raise InputError(f"{place}: {name!r} is already {owner_of[table, name]}'s")
                    records[name] = replace(records[name], company=company)


def beside(file: Path | None, name: str) -> str | Path:
    """A path relative to `file`. A bare name that is no file there stays a name."""
    if file is None:
        return name
    path = _table_path(file, name)
    return path if path.suffix or Path(name).name != name or is_local(path) else name


def _table_path(file: Path | None, name: str) -> Path:
    return (file.parent if file else Path()) / os.path.expanduser(name)


def read_tables(path: Path) -> Case:
    """A grid from a workbook with a sheet for each table, or a folder with a CSV file for each."""
    if path.is_dir():
        found = {
            each.stem.lower(): str(each.absolute())
            for each in sorted(path.iterdir())
            if each.suffix.lower() == ".csv"
        }
    else:
        from ...files.workbooks import sheet_names

        found = {title.strip().lower(): str(path.absolute()) for title in sheet_names(path)}
    if "buses" not in found:
        hint = "; for the saved result, name its result.json" * (path / "result.json").is_file()
        raise InputError(f"{path}: there is no table `buses`{hint}")
    known = (*ENTRIES, "profiles", "scenarios")
    for name in sorted(found.keys() - {*known, "regions"}):
        warn(f"{path}: not read: {unknown('table', name, known)}")
    return CaseDescription.parse({name: found[name] for name in known if name in found}).assemble(
        None, path
    )


def _longest_profile(tables: dict[str, Any]) -> int:
    lengths = (
        len(getattr(record, name))
        for table, records in tables.items()
        for name in ENTRIES[table].profiles
        for record in records
    )
    return max(lengths, default=0)
