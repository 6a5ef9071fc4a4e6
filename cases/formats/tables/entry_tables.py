"""Entries from CSV files and workbook sheets."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from ...files.rows import Row, read_table
from .entries import ENTRIES, Entry


def read_entries(path: Path, table: str) -> Iterator[tuple[str, Entry]]:
    """Columns are the keys of a study file's entries, and an empty cell gives nothing."""
    kind = ENTRIES[table]
    columns = [name for name in kind.model_fields if name != "beliefs"]
    for row in read_table(path, ("name",), columns, sheet=table):
        if re.fullmatch(r"((grand|sub)\W?)?(totals?|sum):?", str(row.cells.get("name")).lower()):
            row.fail("this looks like a row of totals; delete it, or give it another name")
        values = {column: _cell(row, column, kind) for column in row.cells}
        yield row.place, kind.parse(values, row.place)


def _cell(row: Row, column: str, kind: type[Entry]) -> Any:
    if column.endswith("_points") or (column == "start_cost" and ":" in row.text(column)):
        return [_point(row, column, pair) for pair in row.text(column).split()]
    if column in ("name", "company", "ending", *kind.profiles):
        return row.name(column)
    if bool in get_args(get_args(kind.model_fields[column].annotation)[0]):
        return row.truth(column)
    unlimited = {"inf": float("inf"), "-inf": -float("inf")}
    return unlimited.get(row.text(column).lower()) or row.number(column)


def _point(row: Row, column: str, pair: str) -> list[float]:
    if pair.count(":") != 1:
        row.fail(f"{column} must read like 0:0 50:900, with a colon in each point")
    return [
        Row(row.source, row.line, {column: half}, row.decimal).number(column)
        for half in pair.split(":")
    ]
