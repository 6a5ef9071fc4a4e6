"""Some of a case's periods, as a case of their own."""

from dataclasses import fields, replace
from functools import cache
from typing import Any

from .case import Case, Profile
from .records import TABLES


def in_periods(case: Case, first: int, last: int) -> Case:
    """The periods from `first` to `last`, which then count from 1."""

    def cut(record: Any) -> dict[str, Profile]:
        profiles = ((name, getattr(record, name)) for name in _profiles(record.__class__))
        return {name: values[first - 1 : last] for name, values in profiles if _varies(values)}

    tables = {
        name: [replace(each, **changes) if (changes := cut(each)) else each for each in table]
        for name, table in ((name, getattr(case, name)) for name in TABLES)
    }
    return case.derived(periods=last - first + 1, **tables, **cut(case))


def _varies(values: Any) -> bool:
    return isinstance(values, tuple) and len(values) > 0


@cache
def _profiles(kind: type) -> list[str]:
    return [field.name for field in fields(kind) if field.type in (Profile, float | Profile)]
