"""Tables as people save them: CSV in any common dialect, and sheets of xlsx workbooks."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from math import isfinite
from pathlib import Path
from typing import Any, NoReturn

from ...errors import InputError, unknown
from .text import read_text

_DELIMITERS = (",", ";", "\t", "|")
_NOTES = ("note", "notes", "remark", "remarks", "comment", "comments", "description")
_TEXT_COLUMNS = (*_NOTES, "name", "company", "scenario", "region")
_TITLE_ROWS = 30
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_LIKE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
UNNAMED = "unnamed:_0"  # what pandas calls an index that was saved without a name

Line = tuple[int, list[Any]]


@dataclass(frozen=True)
class Row:
    """`cells` holds the filled cells by heading: text, or numbers from a workbook."""

    source: str
    line: int
    cells: dict[str, Any]
    # The file's decimal mark; empty where the file does not show which it uses.
    decimal: str

    @property
    def place(self) -> str:
        return f"{self.source}, line {self.line}"

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.place}: {cause}")

    def text(self, column: str) -> str:
        if column not in self.cells:
            self.fail(f"{column} is empty")
        cell = self.cells[column]
        if re.search(r"[\x00-\x08\x0b-\x1f]", str(cell)):
            self.fail(f"{column} holds a control character")
        if re.fullmatch(r"#(REF!|N/A|NAME\?|VALUE!|DIV/0!|NUM!|NULL!)", str(cell)):
            self.fail(f"{column} holds the spreadsheet error {cell}")
        return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)

    def name(self, column: str) -> str:
        """Programs write the name 7 as 7.0 when its column has a gap."""
        return re.sub(r"^(\d+)[.,]0$", r"\1", self.text(column))

    def number(self, column: str) -> float:
        text = self.text(column).replace("\u2212", "-")
        if isinstance(self.cells[column], str):
            mark = next((mark for mark in ".," if mark in text), self.decimal)
            if _LIKE_THOUSANDS.fullmatch(text) and mark != self.decimal:
                self.fail(f"{column} {text!r} could be a decimal or thousands; write it plainly")
            if self.decimal and mark != self.decimal:
                self.fail(
                    f"{column} {text!r} does not use this file's decimal mark {self.decimal!r}"
                )
        if not _NUMBER.fullmatch(text) or not isfinite(value := float(text.replace(",", "."))):
            self.fail(f"{column} {text[:40]!r} is not a plain number")
        return value

    def whole(self, column: str) -> int:
        if not (value := self.number(column)).is_integer():
            self.fail(f"{column} {value:g} is not a whole number")
        return int(value)

    def truth(self, column: str) -> bool:
        if (text := self.text(column).lower()) not in _TRUTHS:
            self.fail(f"{column} {text[:40]!r} is neither true nor false")
        return _TRUTHS[text]


def heading(cell: Any) -> str:
    """Headings match in any case, with blanks or dashes for underscores."""
    return re.sub(r"[\s\-]+", "_", str(cell).strip().lower())


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Collection[str] | None = (),
    sheet: str = "",
    synonyms: Mapping[str, Sequence[str]] | None = None,
    recognise: Callable[[list[str], list[Any]], int] | None = None,
) -> list[Row]:
    """The rows under the line that holds the `required` headings.

    Any other heading must be `optional`, unless that is None: a misspelt one would go unread.
    A table with `synonyms` for its headings may also have none, if it begins with a number.
    With `recognise`, none is required: from a line and the cells below it, that says how surely
    the line holds the headings. The first column may then be `UNNAMED`.
    """
    source, delimiter = str(path), ""

    def headings_in(cells: list[Any]) -> list[str]:
        found = [heading(cell) for cell in cells]
        for name, others in (synonyms or {}).items():
            if name not in found:
                found = [name if each in others else each for each in found]
        if recognise and (first := next((k for k, name in enumerate(found) if name), 0)):
            found[first - 1] = UNNAMED
        return found

    def header(lines: Iterable[Line]) -> tuple[int, int, int]:
        """Of the best of the first lines: required headings, others, and minus its place."""
        top = [cells for _, cells in islice(lines, _TITLE_ROWS)]
        firsts = zip_longest(map(headings_in, top), top[1:], fillvalue=list[Any]())
        scores = (
            (
                recognise(names, below) if recognise else len({*names} & {*required}),
                len({*names} - {"", UNNAMED} if optional is None else {*names} & {*optional}),
                -place,
            )
            for place, (names, below) in enumerate(firsts)
        )
        return max(scores, default=(0, 0, 0))

    if path.suffix.lower() in (".xlsx", ".xlsm"):
        from .workbooks import read_sheet

        least = 1 if recognise else len(required)
        title, lines = read_sheet(path, sheet, lambda found: header(found)[0] >= least)
        source = f"{path}, sheet {title}"
    else:
        text = read_text(path)
        delimiter = max(_DELIMITERS, key=lambda each: header(_lines(text, each, source, True)))
        lines = list(_lines(text, delimiter, source))
    if synonyms and lines and _is_bare_row(lines[0][1], len(required)):
        lines.insert(0, (0, list(required)))
    found, _, start = header(lines)
    if not found:
        wanted = (" or " if recognise else ", ").join(required)
        raise InputError(f"{source}: no line has the headings {wanted}")
    (line, names), body = lines[-start], lines[1 - start :]
    headings = headings_in(names)
    _check_headings(f"{source}, line {line}", headings, () if recognise else required, optional)

    decimal = _decimal_mark(body, headings, delimiter)
    rows = []
    for line, cells in body:
        if any(
            cell != "" for index, cell in enumerate(cells) if not any(headings[index : index + 1])
        ):
            raise InputError(f"{source}, line {line}: a cell has no heading; is a comma unquoted?")
        if delimiter and len(cells) < len("\0".join(headings).rstrip("\0").split("\0")):
            raise InputError(f"{source}, line {line}: too few cells; is the file truncated?")
        filled = {
            name: cell
            for name, cell in zip(headings, cells, strict=False)
            if cell != "" and name not in _NOTES
        }
        rows.append(Row(source, line, filled, decimal))
    if not rows:
        raise InputError(f"{source}: the table has no rows")
    return rows


def _is_bare_row(cells: list[Any], width: int) -> bool:
    filled = [cell for cell in cells if cell != ""]
    return len(filled) == width and bool(_NUMBER.fullmatch(str(cells[0])))


def _lines(text: str, delimiter: str, source: str, trying: bool = False) -> Iterator[Line]:
    """The lines that are not empty. While `trying` a delimiter, a broken line just ends them."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            if any(trimmed := [cell.strip() for cell in cells]):
                yield reader.line_num, trimmed
    except csv.Error as error:
        if not trying:
            raise InputError(f"{source}, line {reader.line_num}: {error}") from error


def _check_headings(
    place: str, headings: list[str], required: Sequence[str], optional: Collection[str] | None
) -> None:
    for name, count in Counter(filter(None, headings)).items():
        if count > 1:
            raise InputError(f"{place}: column {name!r} appears twice")
        if optional is not None and name not in (*required, *optional, *_NOTES):
            raise InputError(f"{place}: {unknown('column', name, [*required, *optional])}")
    for name in required:
        if name not in headings:
            raise InputError(f"{place}: column {name!r} is missing")


def _decimal_mark(lines: list[Line], headings: list[str], delimiter: str) -> str:
    """The mark of the numbers that can be read only one way."""
    marks = {
        mark
        for _, cells in lines
        for name, cell in zip(headings, cells, strict=False)
        if name not in _TEXT_COLUMNS
        and isinstance(cell, str)
        and _NUMBER.fullmatch(cell)
        and not _LIKE_THOUSANDS.fullmatch(cell)
        for mark in ".,"
        if mark in cell
    }
    if marks == {","}:
        return ","
    return "." if marks or delimiter == "," else ""
