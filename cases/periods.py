"""Some of a case's periods, as a case of their own."""

from dataclasses import fields, is_dataclass, replace
from functools import cache
from typing import Any, get_args

from .case import Case, Profile


def in_periods(case: Case, first: int, last: int) -> Case:
    """The periods from `first` to `last`, which then count from 1."""

    def cut(record: Any) -> dict[str, Any]:
        profiles, lists = _tuple_fields(record.__class__)
        changes = {
            name: values[first - 1 : last]
            for name in profiles
            if isinstance(values := getattr(record, name), tuple) and values
        }
        for name in lists:
            if members := getattr(record, name):
                changes[name] = tuple(
                    replace(each, **own) if (own := cut(each)) else each for each in members
                )
        return changes

    return case.part(periods=last - first + 1, **cut(case))


def spliced(actual: Case, expected: Case, known: int) -> Case:
    """The first `known` periods of one case, and the others of one that differs in its profiles."""

    def joined(first: Any, second: Any) -> dict[str, Any]:
        profiles, lists = _tuple_fields(first.__class__)
        changes = {
            name: ours[:known] + theirs[known:]
            for name in profiles
            if (ours := getattr(first, name)) != (theirs := getattr(second, name))
        }
        for name in lists:
            pairs = zip(getattr(first, name), getattr(second, name), strict=True)
            changes[name] = tuple(a if a == b else replace(a, **joined(a, b)) for a, b in pairs)
        return changes

    return actual.part(**joined(actual, expected))


@cache
def _tuple_fields(kind: type) -> tuple[list[str], list[str]]:
    """The fields that can hold a profile, and those that hold records."""
    types = {field.name: get_args(field.type) for field in fields(kind)}
    return (
        [name for name, args in types.items() if args == get_args(Profile) or Profile in args]
        + ["times"] * ("times" in types),
        [name for name, args in types.items() if ... in args and is_dataclass(args[0])],
    )
