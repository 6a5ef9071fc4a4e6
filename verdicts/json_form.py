"""Records, tables and numbers as strict JSON."""

import json
from collections.abc import Iterator
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

_ROWS_AT_ONCE = 20_000


def strict_json(value: Any) -> str:
    return json.dumps(plain(value), allow_nan=False)


def plain(value: Any) -> Any:
    """JSON has no NaN and no infinity, so they become null."""
    if isinstance(value, float):
        return float(value) if isfinite(value) else None
    if isinstance(value, str):
        return str(value)
    if isinstance(value, pd.DataFrame):
        columns = [map(plain, value[name].tolist()) for name in value.columns]
        names = list(value.columns)
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return plain(value.item())
    if value is None or isinstance(value, int):
        return value
    return None if value is pd.NA else str(value)


def json_pieces(value: Any) -> Iterator[str]:
    """The text of `strict_json`, in pieces. A year's tables would take gigabytes all at once."""
    if isinstance(value, dict):
        yield "{"
        for place, (key, item) in enumerate(value.items()):
            yield f"{', ' if place else ''}{json.dumps(str(key))}: "
            yield from json_pieces(item)
        yield "}"
    elif isinstance(value, list):
        yield "["
        for place, item in enumerate(value):
            yield ", " if place else ""
            yield from json_pieces(item)
        yield "]"
    elif isinstance(value, pd.DataFrame):
        yield "["
        for first in range(0, len(value), _ROWS_AT_ONCE):
            yield ", " if first else ""
            yield strict_json(value.iloc[first : first + _ROWS_AT_ONCE])[1:-1]
        yield "]"
    else:
        yield strict_json(value)
