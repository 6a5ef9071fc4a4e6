"""From the text of a RAW file to its records. A section is known by its position alone."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf

from ....errors import some
from . import layouts
from .fields import Defect, Line, Record, is_number, number, split, values

_TITLE_LINES = 2


@dataclass
class Raw:
    """The records of a file by section, and what was doubtful in finding them."""

    header: Record
    revision: int
    records: dict[str, list[Record]] = field(default_factory=lambda: defaultdict(list))
    doubts: list[str] = field(default_factory=list)


def read_header(lines: list[str]) -> tuple[Record, str]:
    """The first record, and its comment."""
    line = _Cursor(lines, 0).next_filled()
    if line is None:
        raise Defect(1, "the file holds no data")
    header = values(line, layouts.HEADER, "the case identification")
    if header["IC"]:
        cause = "IC = 1 says that this file holds changes to another case; if it is whole, put 0"
        raise Defect(line.number, cause)
    if not 0 < header["SBASE"] < inf:
        raise Defect(
            line.number, f"the base SBASE must be finite and above 0, not {header['SBASE']:g}"
        )
    return header, line.comment


def read_sections(lines: list[str], header: Record, revision: int) -> Raw:
    raw, cursor = Raw(header, revision), _Cursor(lines, header.line + _TITLE_LINES)
    _skip_system_wide_data(cursor, revision)
    order = layouts.sections(revision)
    for name, layout in order.items():
        if cursor.at_end():
            if not cursor.quit and (revision >= 25 or name != "owner"):
                raw.doubts.append(
                    f"it ends before its {name} data and without Q, so it may be truncated"
                )
            break
        if name == "switching device" and _transformers_follow(cursor):
            continue
        strays = []
        for line in cursor.until_zero(name):
            raw.records[name].append(record := values(line, layout, f"{name} data"))
            if name == "GNE":  # its lines of parameters can look like the end of a section
                return raw
            record.parts += _parts(name, record, line, cursor, revision)
            strays += [line.number] if _is_stray(name, record, line) else []
        if strays:
            raw.doubts.append(
                f"records that stand among the {name} data of revision {revision} do not look like "
                f"them; is a 0 that ends a section missing or repeated? (line {some(strays, 3)})"
            )
        label = _label(cursor.last.comment, list(order))
        if raw.records[name] and label not in (None, name):
            raw.doubts.append(
                f"line {cursor.last.number} says that it ends the {label} data, but by their "
                f"position in revision {revision} the records above it were read as {name} data"
            )
    while extra := cursor.next_filled():
        if not _ends_section(extra):
            raw.doubts.append(f"line {extra.number} is beyond the last section, and is not read")
            break
    return raw


class _Cursor:
    """Walks the lines up to a Q, past the headings that begin with `@!`."""

    def __init__(self, lines: list[str], place: int) -> None:
        self.lines, self.place, self.quit = lines, place, False
        self.last = Line(min(place, len(lines)), [], "")

    def next(self) -> Line | None:
        while self.place < len(self.lines) and not self.quit:
            text = self.lines[self.place]
            self.place += 1
            if not text.lstrip().startswith("@!"):
                self.last = split(self.place, text)
                fields = self.last.fields
                self.quit = fields[:1] in (["Q"], ["q"]) and not any(fields[1:])
                return None if self.quit else self.last
        return None

    def next_filled(self) -> Line | None:
        while (line := self.next()) and not line.fields:
            pass
        return line

    def peek(self) -> Line | None:
        if line := self.next_filled():
            self.place = line.number - 1
        return line

    def at_end(self) -> bool:
        return self.peek() is None

    def continued(self, record: Record, name: str) -> Line:
        """A further line of a record. An empty one stands for its defaults."""
        if (line := self.next()) is None:
            raise Defect(record.line, f"this {name} record is cut short; is the file truncated?")
        return line

    def until_zero(self, name: str) -> Iterator[Line]:
        while line := self.next_filled():
            if _ends_section(line):
                return
            yield line
        if not self.quit:
            cause = f"the file ends within its {name} data; is it truncated?"
            raise Defect(self.last.number, cause)


def _ends_section(line: Line) -> bool:
    first, *others = line.fields
    if not re.fullmatch(r"'?0+\.?0*'?", first):
        return False
    if any(is_number(each) and number(each) for each in others):
        raise Defect(line.number, "a record begins with 0, which is kept for ending a section")
    return True


def _is_stray(name: str, record: Record, line: Line) -> bool:
    """Where the case takes nothing from a section, a record of another would be lost unseen."""
    if name == "multi-section line":
        return not (record["ID"] or "&").startswith("&")
    if name == "impedance correction":
        return len(record.parts) < 2
    beyond = line.fields[layouts.MOST_FIELDS.get(name, len(line.fields)) :]
    return any(is_number(each) and number(each) for each in beyond)


def _skip_system_wide_data(cursor: _Cursor, revision: int) -> None:
    """Settings of PSS/E's solvers, each after a keyword. Writers often leave the section out."""
    line = cursor.peek()
    if not line or (revision < 34 and "SYSTEM-WIDE" not in line.comment.upper()):
        return
    if line.fields[0].isalpha() or _ends_section(line):
        for each in cursor.until_zero("system-wide"):
            if is_number(each.fields[0]):
                cause = "a record comes where a 0 should have ended the system-wide data"
                raise Defect(each.number, f"{cause} that begin in line {line.number}")


def _transformers_follow(cursor: _Cursor) -> bool:
    """Some writers leave the switching devices out. Those have X where transformers have text."""
    line = cursor.peek()
    if line and _ends_section(line):
        return _label(line.comment, ["transformer"]) is not None
    return bool(line and "".join(line.fields[3:4]).startswith(("'", '"')))


def _label(comment: str, names: list[str]) -> str | None:
    """The section that a comment claims to end."""
    if claim := re.search(r"END OF (?:SYSTEM )?(.*?) DATA", comment.upper()):
        return next((name for name in names if name.upper() == claim[1]), None)
    return None


def _parts(name: str, record: Record, first: Line, cursor: _Cursor, revision: int) -> list[Record]:
    further: list[str] = []
    match name:
        case "transformer":
            further = layouts.transformer_lines(revision, 3 if record["K"] else 2)
        case "two-terminal DC" | "VSC DC":
            further = [layouts.CONVERTERS[name]] * 2
        case "multi-terminal DC":
            for _ in range(record["NCONV"] + record["NDCBS"] + record["NDCLN"]):
                values(cursor.continued(record, name), "I=?", f"{name} data")
        case "impedance correction":
            return list(_points(record, first, cursor, revision))
        case "substation":
            return [
                values(line, layout, "substation data")
                for layout in layouts.SUBSTATION_PARTS
                for line in cursor.until_zero(name)
            ]
    return [values(cursor.continued(record, name), each, f"{name} data") for each in further]


def _points(table: Record, line: Line, cursor: _Cursor, revision: int) -> Iterator[Record]:
    """Up to a factor of 0. From revision 34 they are complex, and a full line is continued."""
    layout, width = ("T=0. RE=0. IM=0.", 3) if revision >= 34 else ("T=0. RE=0.", 2)
    fields = line.fields[1:]
    while True:
        for start in range(0, len(fields), width):
            piece = line._replace(fields=fields[start : start + width])
            point = values(piece, layout, "a point of impedance correction data")
            if not (point["RE"] or point.get("IM")):
                return
            yield point
        following = cursor.peek() if revision >= 34 else None
        # A new table has its number before its points, and the end of the section has none.
        if following is None or len(following.fields) % width:
            return
        line = cursor.continued(table, "impedance correction")
        fields = line.fields
