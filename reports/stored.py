"""Reading a saved result back."""

import json
import os
from dataclasses import MISSING, fields
from math import inf, nan
from pathlib import Path
from typing import Any

import pandas as pd

from ..cases.files.text import read_text
from ..errors import InputError
from ..models.tables import BUS_NAME, SCHEMAS, TIME
from ..solvers.base import Reason, Status
from ..verdicts.records import SCHEMA, Findings, Result, Run

RESULT_FILE = "result.json"
_LARGEST_RESULT = 4 * 2**30


def read_saved(source: str | os.PathLike[str]) -> tuple[Path, dict[str, Any]]:
    path = Path(source) / RESULT_FILE if os.path.isdir(source) else Path(source)
    try:
        stored = json.loads(read_text(path, limit=_LARGEST_RESULT))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(stored, dict) or "schema" not in stored:
        raise InputError(f"{path}: not a result of gridclear")
    if stored["schema"] != SCHEMA:
        raise InputError(
            f"{path}: schema is {stored['schema']!r}, and this gridclear reads {SCHEMA}"
        )
    return path, stored


def read_findings(source: str | os.PathLike[str]) -> tuple[Path, Findings]:
    """The file that was read, and what it holds."""
    path, stored = read_saved(source)
    try:
        central = stored["centralized"]
        runs = [_restored(Run, run) for run in stored["runs"]]
        return path, Findings(
            case=stored["case"],
            model=stored["model"],
            centralized=None if central is None else _restored(Result, central),
            runs={run.label: run for run in runs},
            regions={int(bus): name for bus, name in stored["regions"].items()},
            provenance=dict(stored["provenance"]),
        )
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path}: the result is damaged ({type(error).__name__}: {error})"
        ) from None


def _restored(kind: Any, stored: dict[str, Any]) -> Any:
    values: dict[str, Any] = {}
    for item in fields(kind):
        schema = SCHEMAS.get(item.name)
        required = schema.original if schema else item.default is item.default_factory is MISSING
        if item.name not in stored and not required:  # it came with a later release
            continue
        if schema:
            rows, columns = stored[item.name], list(schema.columns)
            if item.name == "prices" and rows and BUS_NAME in rows[0]:
                columns.insert(1, BUS_NAME)
            if rows and TIME in rows[0]:
                columns.insert(columns.index("period") + 1, TIME)
            if item.name == "reserves" and rows and "scenario" in rows[0]:
                columns.append("scenario")
            if item.name == "open_prices":
                rows = list(map(_open_price, rows))
            values[item.name] = _frame(rows, columns)
        elif item.type == "float":
            values[item.name] = nan if stored[item.name] is None else float(stored[item.name])
        elif not item.name.startswith("_"):
            values[item.name] = stored[item.name]
    for name, found in values.get("details", {}).items():
        if isinstance(found, list) and all(isinstance(row, dict) for row in found):
            values["details"][name] = _frame(found, list(found[0]) if found else [])
    if "notes" not in stored and kind is Result:  # they followed the solver's name
        values["notes"] = (
            stored["message"].split(", ", 1)[1:] if stored["status"] == "optimal" else []
        )
    reason = stored.get("reason")
    return kind(
        **values | {"status": Status(stored["status"]), "reason": reason and Reason(reason)}
    )


def _open_price(row: dict[str, Any]) -> dict[str, Any]:
    """JSON has null for a range without end. Earlier releases stored no range at all."""
    if "lowest" not in row:
        return row | {"product": "active", "lowest": nan, "highest": nan}
    ends = {"lowest": -inf, "highest": inf}
    return row | {name: end for name, end in ends.items() if row[name] is None}


def _frame(rows: list[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
    frame = pd.DataFrame([[row[name] for name in columns] for row in rows], columns=columns)
    empty = [
        name for name in columns if name not in ("scenario", "region") and frame[name].isna().all()
    ]
    return frame.astype(dict.fromkeys(empty, float))
