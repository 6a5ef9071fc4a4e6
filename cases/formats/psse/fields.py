"""One line of a RAW file: its fields, and their values by a layout."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

# A quote that is doubled or before a letter is an apostrophe in a name.
_TOKEN = re.compile(r"""'(?:[^']|''|'(?=[^\W\d]))*'|"[^"]*"|/.*|[^\s,'"/]+|\S""")
_NUMBER = re.compile(r"(?i)[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf)")
_BUSES = ("I", "J", "K")  # a minus sign on one only marks the metered end


class Defect(Exception):
    """What is wrong at a line. The reader adds the file's name."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")
        self.line, self.cause = line, cause


class Line(NamedTuple):
    number: int
    fields: list[str]  # text keeps its quotes, and an omitted field is empty
    comment: str


class Record(dict[str, Any]):
    """Values by the format's names. `parts` are the further lines or items of a long record."""

    def __init__(self, line: int) -> None:
        self.line = line
        self.parts: list[Record] = []

    @property
    def origin(self) -> str:
        return f"line {self.line}"


@contextmanager
def computing(record: Record) -> Iterator[None]:
    try:
        yield
    except ArithmeticError:
        raise Defect(record.line, "a number of this record is too large or too small") from None


class _Field(NamedTuple):
    position: int
    name: str
    kind: type
    default: Any
    codes: tuple[int, ...]
    never_a_number: bool


def split(number: int, text: str) -> Line:
    """Fields are parted by blanks or one comma, and a slash begins a comment."""
    fields: list[str] = []
    after_comma = True
    for token in _TOKEN.findall(text):
        if token[0] == "/":
            return Line(number, fields, token)
        if token in ("'", '"'):
            raise Defect(number, "a quote is not closed")
        if token != ",":
            fields.append(token)
        elif after_comma:
            fields.append("")
        after_comma = token == ","
    return Line(number, fields, "")


def is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field))


def number(field: str) -> float:
    return float(field.lower().replace("d", "e"))


def values(line: Line, layout: str, what: str) -> Record:
    """The layout is in the notation of `layouts.py`. Fields beyond it are not read."""
    record, given = Record(line.number), line.fields
    for field in _fields(layout):
        text = given[field.position] if field.position < len(given) else ""
        if text and (need := _unmet(text, field)):
            place = f"{field.name} (field {field.position + 1})"
            raise Defect(line.number, f"{what} has {text[:40]} for {place}, which must be {need}")
        if field.kind is str:
            record[field.name] = text.strip("'\" ")
        elif not text and field.default is None:
            raise Defect(line.number, f"{what} lacks {field.name}, which has no default")
        elif not text:
            record[field.name] = field.default
        else:
            value = field.kind(number(text))
            record[field.name] = abs(value) if field.name in _BUSES else value
    return record


def _unmet(text: str, field: _Field) -> str:
    if field.kind is str:
        return "text in quotes" if field.never_a_number and is_number(text) else ""
    if not is_number(text):
        return "a number"
    if field.kind is int and not number(text).is_integer():
        return "a whole number"
    if field.codes and number(text) not in field.codes:
        return f"one of {', '.join(map(str, field.codes))}"
    return ""


@cache
def _fields(layout: str) -> Sequence[_Field]:
    found = []
    for position, word in enumerate(layout.split()):
        name, _, given = word.partition("=")
        default, _, codes = given.partition(":")
        kind = str if name[0] == "'" else float if "." in default else int
        value = None if default in ("", "?", "?.") else kind(default)
        if name != "_":
            allowed = tuple(map(int, codes))
            found.append(_Field(position, name.strip("'!"), kind, value, allowed, "!" in name))
    return found
