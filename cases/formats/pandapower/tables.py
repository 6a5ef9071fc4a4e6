"""A pandapower network's tables as plain rows, from the object or from its JSON file.

The file is read as data. pandapower's own loader would import the classes that the file names.
"""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from math import isnan
from numbers import Real
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from ....errors import InputError, warn
from ..detection import read_json
from ..tables.entries import as_name

Record = TypeVar("Record", bound=Any)
_HUGE = 1e30  # beyond it, products overflow
_DAMAGE = (ValueError, KeyError, TypeError, AttributeError, RecursionError)


class Row:
    """`cells` are those that are filled."""

    def __init__(self, source: str, table: str, index: Any, cells: Mapping[str, Any]) -> None:
        self.table, self.index, self.columns = table, index, cells.keys()
        self.label = f"{table} {index}"
        self.origin = f"{source}, {self.label}"
        self.cells = {name: cell for name, cell in cells.items() if not _is_empty(cell)}

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.origin}: {cause}")

    def number(self, column: str, default: float | None = None) -> float:
        value = self.cells.get(column, default)
        if value is None:
            self.fail(f"{column} is missing")
        if not isinstance(value, Real):
            self.fail(f"{column} is {value!r:.40}, not a number")
        if abs(value := float(value)) > _HUGE and not column.startswith(("min_", "max_")):
            self.fail(f"{column} is {value:g}; only a limit may be so large")
        return value

    def positive(self, column: str, default: float | None = None) -> float:
        if not (value := self.number(column, default)) > 1 / _HUGE:
            self.fail(f"{column} is {value:g}, and must be above 0")
        return value

    def whole(self, column: str) -> int:
        if not (value := self.number(column)).is_integer():
            self.fail(f"{column} is {value:g}, not a whole number")
        return int(value)

    def flag(self, column: str, default: bool = False) -> bool:
        if (value := self.cells.get(column, default)) not in (True, False):
            self.fail(f"{column} is {value!r:.40}, neither true nor false")
        return bool(value)

    def text(self, column: str) -> str:
        return str(self.cells.get(column, "")).strip()

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", True)


class Network:
    def __init__(self, name: str, source: str, content: Mapping[str, Any]) -> None:
        self.source, self._content = source, content
        inputs = [key for key in content if not str(key).startswith(("_", "res_"))]
        self.tables = [key for key in inputs if _is_table(content[key])]
        scalars = {key: _plain(content[key]) for key in inputs if key not in self.tables}
        self.settings = settings = Row(source, "the", "network", scalars)
        self.name = settings.text("name") or name
        if settings.text("version").startswith(("0.", "1.")):
            raise InputError(f"{source}: from pandapower 1, in kW; save it with a newer version")
        self.base_mva, self.hertz = settings.positive("sn_mva"), settings.positive("f_hz", 50.0)
        self._rows: dict[str, list[Row]] = {}
        self._titles: dict[str, str] = {}

    def __getitem__(self, table: str) -> list[Row]:
        if table not in self._rows:
            try:
                rows = [Row(self.source, table, *row) for row in _rows(self._content.get(table))]
            except _DAMAGE as error:
                raise InputError(f"{self.source}: table {table} is damaged ({error!r})") from None
            self._rows[table] = rows
            self._titles |= {row.origin: row.text("name") for row in rows}
        return self._rows[table]

    def is_used(self, table: str) -> bool:
        """Whether a table that is not read has a row in service, or cannot be told to have none."""
        try:
            rows = _rows(self._content[table])
            return any(cells.get("in_service") not in (False,) for _, cells in rows)
        except _DAMAGE:
            return True

    def warn(self, what: str) -> None:
        warn(f"{self.source}: {what}")

    def named(self, records: Sequence[Record]) -> list[Record]:
        """With the names that their rows have, where those can mean no other record."""
        titles = [self._titles.get(record.origin) for record in records]
        own = [as_name(title) if title else None for title in titles]
        uses = Counter(own) + Counter(
            record.name for record, name in zip(records, own, strict=True) if record.name != name
        )
        return [
            replace(record, name=name) if name is not None and uses[name] == 1 else record
            for record, name in zip(records, own, strict=True)
        ]

    def look_up(self, table: str, row: Row, step: str) -> Row:
        """The row of a table of characteristics that holds for an element's present step."""
        wanted = (row.number("id_characteristic_table"), row.number(step))
        for entry in self[table]:
            if (entry.number("id_characteristic"), entry.number("step")) == wanted:
                return entry
        row.fail(f"{table} has no row for its {step}")


def read_network(path: Path) -> Network:
    content = read_json(path).get("_object")
    if isinstance(content, str):  # pandapower 2.0 saved it as text
        with suppress(*_DAMAGE):
            content = json.loads(content)
    if not isinstance(content, dict):
        raise InputError(f"{path}: not as pandapower 2 or later saves a network with to_json")
    return Network(path.stem, str(path), content)


def _is_table(entry: Any) -> bool:
    if isinstance(entry, dict):
        return str(entry.get("_class")).endswith("DataFrame")
    return hasattr(entry, "columns")


def _plain(entry: Any) -> Any:
    """A file wraps a number that came from numpy."""
    if isinstance(entry, dict) and entry.get("_module") == "numpy":
        with suppress(*_DAMAGE):
            return float(entry["_object"])
    return entry


def _rows(table: Any) -> Iterator[tuple[Any, dict[str, Any]]]:
    if table is None:
        return
    if isinstance(table, dict):
        split = json.loads(table["_object"])
        columns, index, data = split["columns"], split["index"], split["data"]
    else:
        columns, index = list(table.columns), table.index.tolist()
        data = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    if len(set(index)) < len(index):
        raise ValueError("an index appears twice")
    for key, cells in zip(index, data, strict=True):
        yield key, dict(zip(columns, cells, strict=True))


def _is_empty(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or (isinstance(cell, float) and isnan(cell))
