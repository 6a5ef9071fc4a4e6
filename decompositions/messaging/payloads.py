"""What a message may hold: its numbers can be counted and changed, whatever its shape."""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import fields, is_dataclass
from enum import Enum
from numbers import Number
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from ...errors import InputError

Kind = TypeVar("Kind", bound=type)
_LONGEST_LABEL = 100  # characters


def count_numbers(value: Any) -> int:
    """Flags, keys and short labels count as none. What cannot be counted is refused."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return value.size
    if value is None or isinstance(value, bool | np.bool_ | Enum):
        return 0
    if isinstance(value, Number):
        return 2 if isinstance(value, complex | np.complexfloating) else 1
    if isinstance(value, str) and len(value) <= _LONGEST_LABEL:
        return 0
    if sparse.issparse(value):
        return int(value.nnz)
    try:
        return sum(map(count_numbers, _members(value)))
    except RecursionError:
        raise InputError("a message that holds itself cannot be counted") from None


def free_of_noise(*names: str) -> Callable[[Kind], Kind]:
    """Mark the fields of a named tuple that are settings or reports, and no measured quantities."""

    def mark(kind: Kind) -> Kind:
        kind.exact = names  # type: ignore[attr-defined]
        return kind

    return mark


def contents(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """A named tuple's fields go by their own names, and anything else by `name`."""
    if _is_named_tuple(value):
        return zip(value._fields, value, strict=True)
    return iter([(name, value)])


def with_contents(value: Any, members: list[Any]) -> Any:
    """The reverse of `contents`."""
    return value._make(members) if _is_named_tuple(value) else members[0]


def changed(value: Any, change: Callable[[Any], Any]) -> Any:
    """A copy, with `change` applied to each float and each array of floats."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.frompyfunc(lambda member: changed(member, change), 1, 1)(value)
    if isinstance(value, np.ndarray):
        return change(value.copy()) if value.dtype.kind in "fc" else value.copy()
    if isinstance(value, float | complex | np.inexact):
        return type(value)(change(value))
    if isinstance(value, pd.Series):
        return pd.Series(changed(value.to_numpy(), change), value.index, name=value.name)
    if isinstance(value, pd.DataFrame):
        return value.apply(changed, change=change)
    if sparse.issparse(value):
        rows = value.tocsr(copy=True)
        rows.data = changed(rows.data, change)
        return rows.asformat(value.format)
    if _is_named_tuple(value):
        exact = getattr(value, "exact", ())
        return value._make(v if k in exact else changed(v, change) for k, v in contents(value, ""))
    if isinstance(value, list | tuple | set | frozenset):
        return type(value)(changed(member, change) for member in value)
    if isinstance(value, Mapping):
        return {key: changed(member, change) for key, member in value.items()}
    if names := _attributes(value):
        twin = copy(value)
        for name in names:
            object.__setattr__(twin, name, changed(getattr(value, name), change))
        return twin
    return value


def _members(value: Any) -> Any:
    if isinstance(value, list | tuple | set | frozenset | range):
        return value
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    if isinstance(value, Mapping):
        return value.values()
    if isinstance(value, pd.Series):
        return [value.to_numpy()]
    if isinstance(value, pd.DataFrame):
        return [column for _, column in value.items()]
    if names := _attributes(value):
        return [getattr(value, name) for name in names]
    kind = "long text" if isinstance(value, str) else f"a {type(value).__name__}"
    raise InputError(
        f"a message holds {kind}, whose numbers cannot be counted; send numbers and arrays, "
        "in tuples, lists, dictionaries or dataclasses"
    )


def _attributes(value: Any) -> list[str]:
    if is_dataclass(value) and not isinstance(value, type):
        return [field.name for field in fields(value)]
    return list(vars(value)) if isinstance(value, SimpleNamespace) else []


def _is_named_tuple(value: Any) -> bool:
    return isinstance(value, tuple) and hasattr(value, "_fields")
