"""An interpreter for the MATLAB subset in which case files are written.

Many files convert their own units after the tables, so reading the tables alone gives wrong
numbers. Anything outside the subset is refused by line; nothing is handed to `eval`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .columns import INDEX_FUNCTIONS
from .matrices import CONSTANTS, FUNCTIONS, Index, Matrices, scalar
from .scanner import Scanner

MAX_NESTING = 40
_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")

_STATEMENT_ENDS = ("\n", ";", ",")
_BLOCK_ENDS = ("end", "endfunction")
_BLOCK_OPENERS = ("if", "for", "while", "switch", "try")


@dataclass
class Script:
    """The fields of the struct that a file returns, and the line of each table row."""

    fields: dict[str, Any] = field(default_factory=dict)
    row_lines: dict[str, list[int]] = field(default_factory=dict)


class _Blocks(list[Any]):
    """A row of a table in which some cell is itself a table."""


def run_script(text: str, source: str) -> Script:
    with np.errstate(all="ignore"):
        return _Interpreter(Scanner(text, source)).run()


class _Interpreter:
    """Numbers are 2-D arrays, strings are `str`, and cell arrays are lists of rows."""

    def __init__(self, scanner: Scanner) -> None:
        self.scan = scanner
        self.struct = "mpc"
        self.values: dict[str, Any] = {}
        self.row_lines: dict[str, list[int]] = {}
        self.last_matrix: tuple[Any, list[int]] = (None, [])
        self.depth = 0
        self.math = Matrices(scanner.fail)
        self.outputs: list[str] = []  # of a version 1 function, which returns bare tables
        self.extents: list[int] = []  # what `end` means in the subscripts being read
        self.returned = False

    def run(self) -> Script:
        self.skip_separators()
        in_function = self.scan.accept("function")
        if in_function:
            self.header()
        self.statements()
        if not self.returned:
            if in_function and (self.scan.accept("end") or self.scan.accept("endfunction")):
                self.skip_separators()
            if self.scan.token.kind != "end":
                self.scan.fail(f"unexpected {self.scan.token.text!r} after the end of the case")
        prefix = self.struct + "."
        names = {name: name.removeprefix(prefix) for name in self.values if name.startswith(prefix)}
        script = Script()
        if self.outputs:
            names = dict(zip(self.outputs, _VERSION_1_OUTPUTS, strict=False))
            script.fields["version"] = "1"
        for name in names.keys() & self.values.keys():
            script.fields[names[name]] = self.values[name]
            script.row_lines[names[name]] = self.row_lines.get(name, [])
        return script

    def header(self) -> None:
        outputs = self.names() if self.scan.accept("[") else [self.scan.name()]
        if len(outputs) == 1:
            self.struct = outputs[0]
        elif len(outputs) in (4, 6):
            self.outputs = outputs
        else:
            self.scan.fail(f"a case returns one struct, or {', '.join(_VERSION_1_OUTPUTS)}")
        self.scan.expect("=")
        self.scan.name()
        if self.scan.accept("("):
            self.scan.expect(")")

    def skip_separators(self) -> None:
        while self.scan.token.text in _STATEMENT_ENDS:
            self.scan.take()

    def statements(self) -> None:
        self.skip_separators()
        while self.scan.token.kind != "end" and self.scan.token.text not in _BLOCK_ENDS:
            if self.scan.accept("return"):
                self.returned = True
            elif self.scan.accept("if"):
                self.nested(self.conditional)
            elif self.scan.accept("define_constants"):
                for columns in INDEX_FUNCTIONS.values():
                    self.values |= {name: scalar(value) for name, value in columns.items()}
            elif self.scan.accept("["):
                self.column_names()
            else:
                self.assignment()
            if self.returned:
                return
            if self.scan.token.text not in _STATEMENT_ENDS:
                self.scan.unexpected("the end of the statement")
            self.skip_separators()

    def nested(self, part: Callable[[], Any]) -> Any:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.scan.fail(f"nested more than {MAX_NESTING} deep")
        value = part()
        self.depth -= 1
        return value

    def conditional(self) -> None:
        condition = self.numeric(self.expression())
        if condition.size != 1 or np.isnan(condition).any():
            self.scan.fail("the condition of `if` must be one number")
        if condition.item():
            self.statements()
        else:
            self.skip_block()
        if not self.returned:
            self.scan.expect("end")

    def skip_block(self) -> None:
        blocks = brackets = 0
        while (text := self.scan.token.text) and (text != "end" or blocks or brackets):
            if not brackets:
                if text in ("else", "elseif") and not blocks:
                    self.scan.fail(f"`{text}` is not supported in a case file")
                blocks += (text in _BLOCK_OPENERS) - (text == "end")
            brackets += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            self.scan.take()

    def names(self) -> list[str]:
        names = []
        while not self.scan.accept("]"):
            names.append("~" if self.scan.accept("~") else self.scan.name())
            self.scan.accept(",")
        return names

    def column_names(self) -> None:
        names = self.names()
        self.scan.expect("=")
        function = self.scan.name()
        if function == "size" and len(names) == 2 and self.scan.accept("("):
            shape = self.numeric(self.parenthesized()).shape
            self.values |= zip(names, map(scalar, shape), strict=True)
            return
        if function not in INDEX_FUNCTIONS or len(names) > len(INDEX_FUNCTIONS[function]):
            self.scan.fail(f"{function} does not give these {len(names)} column names")
        self.values |= zip(names, map(scalar, INDEX_FUNCTIONS[function].values()), strict=False)

    def dotted_name(self) -> str:
        parts = [self.scan.name()]
        while self.scan.accept("."):
            parts.append(self.scan.name())
        return ".".join(parts)

    def assignment(self) -> None:
        line = self.scan.token.line
        name = self.dotted_name()
        indexed = name in self.values and self.scan.accept("(")
        picks = self.subscripts(name, growing=True) if indexed else None
        if not self.scan.accept("="):
            self.scan.fail(f"unsupported or unfinished statement that begins with {name!r}", line)
        if name == self.struct:
            self.scan.fail(f"assign the fields of {name} one by one", line)
        value = self.expression()
        if picks is None:
            self.values[name] = value
            literal, lines = self.last_matrix
            self.row_lines[name] = lines if value is literal else []
            return
        self.values[name] = self.math.put(self.values[name], picks, self.numeric(value), name)
        if len(self.values[name]) != len(self.row_lines.get(name, ())):
            self.row_lines[name] = []

    def subscripts(self, name: str, growing: bool = False) -> list[Index]:
        """Read `rows, columns)`, or one index into the cells and `)`."""
        table = self.numeric(self.values[name])
        extents = table.shape if self.scan.arguments_ahead() > 1 else (table.size,)
        picks: list[Index] = []
        for extent, closer in zip(extents, ",)"[-len(extents) :], strict=True):
            if self.scan.accept(":"):
                picks.append(None)
            else:
                self.extents.append(extent)
                index = self.numeric(self.nested(self.expression))
                self.extents.pop()
                picks.append(self.math.index(index, None if growing else extent, name))
            self.scan.expect(closer)
        return picks

    def numeric(self, value: Any) -> np.ndarray:
        if not isinstance(value, np.ndarray):
            self.scan.fail("expected a number, found text")
        return value

    def expression(self, in_matrix: bool = False) -> Any:
        parts = [self.total(in_matrix)]
        while len(parts) < 3 and self.scan.accept(":"):
            parts.append(self.total(in_matrix))
        return parts[0] if len(parts) == 1 else self.math.range(*map(self.numeric, parts))

    def total(self, in_matrix: bool) -> Any:
        value = self.product(in_matrix)
        while self.scan.token.text in ("+", "-"):
            if in_matrix and self.scan.token.spaced and not self.scan.blank_follows():
                break  # `[1 -2]` has two cells
            value = self.combine(self.scan.take().text, value, self.product(in_matrix))
        return value

    def product(self, in_matrix: bool) -> Any:
        value = self.signed(lambda: self.power(in_matrix))
        while self.scan.token.text in ("*", "/", ".*", "./"):
            operator = self.scan.take().text
            value = self.combine(operator, value, self.signed(lambda: self.power(in_matrix)))
        return value

    def signed(self, operand: Callable[[], Any]) -> Any:
        negative = False
        while self.scan.token.text in ("+", "-"):
            negative ^= self.scan.take().text == "-"
        return -self.math.counted(self.numeric(operand())) if negative else operand()

    def power(self, in_matrix: bool) -> Any:
        value = self.atom(in_matrix)
        while self.scan.token.text in ("^", ".^", "'"):
            if (operator := self.scan.take().text) == "'":
                value = self.numeric(value).T
            else:
                value = self.combine(operator, value, self.signed(lambda: self.atom(in_matrix)))
        return value

    def combine(self, operator: str, left: Any, right: Any) -> np.ndarray:
        return self.math.combine(operator, self.numeric(left), self.numeric(right))

    def atom(self, in_matrix: bool) -> Any:
        token = self.scan.token
        if token.kind == "number":
            return scalar(float(self.scan.take().text))
        if token.kind == "string":
            return self.scan.take().text[1:-1].replace(token.text[0] * 2, token.text[0])
        if self.extents and self.scan.accept("end"):
            return scalar(self.extents[-1])
        if token.kind == "name":
            return self.named(in_matrix)
        if self.scan.accept("("):
            return self.parenthesized()
        if self.scan.accept("["):
            return self.nested(lambda: self.matrix(token.line))
        if self.scan.accept("{"):
            return self.nested(lambda: [row for _, row in self.rows("}", token.line)])
        self.scan.unexpected("a value")

    def parenthesized(self) -> Any:
        value = self.nested(self.expression)
        self.scan.expect(")")
        return value

    def named(self, in_matrix: bool) -> Any:
        line = self.scan.token.line
        name = self.dotted_name()
        called = not (in_matrix and self.scan.token.spaced) and self.scan.accept("(")
        if name in self.values:
            value = self.values[name]
            return self.math.take(value, self.subscripts(name)) if called else value
        if called and name in FUNCTIONS:
            arguments = [self.numeric(self.nested(self.expression))]
            while self.scan.accept(","):
                arguments.append(self.numeric(self.nested(self.expression)))
            self.scan.expect(")")
            return self.math.call(name, arguments)
        if not called and name in CONSTANTS:
            return scalar(CONSTANTS[name])
        self.scan.fail(f"unknown or unsupported {'function' if called else 'name'} {name!r}", line)

    def matrix(self, opened: int) -> np.ndarray:
        rows = self.rows("]", opened)
        if any(isinstance(row, _Blocks) for _, row in rows):
            return self.math.join([(line, list(map(np.atleast_2d, row))) for line, row in rows])
        for line, row in rows:
            if len(row) != len(rows[0][1]):
                self.scan.fail(
                    f"this row has {len(row)} cells, but line {rows[0][0]} has {len(rows[0][1])}",
                    line,
                )
        table = np.array([row for _, row in rows], dtype=float) if rows else np.empty((0, 0))
        self.last_matrix = (table, [line for line, _ in rows])
        return table

    def rows(self, closer: str, opened: int) -> list[tuple[int, list[Any]]]:
        rows = []
        while not self.scan.accept(closer):
            if self.scan.token.kind == "end":
                self.scan.fail(
                    f"this table has no closing {closer}; is the file truncated?", opened
                )
            if self.scan.token.text == "\n":
                rows += self.scan.take_plain_rows()
            elif not self.scan.accept(";"):
                rows.append((self.scan.token.line, self.row(closer)))
        return rows

    def row(self, closer: str) -> list[Any]:
        line, cells = self.scan.token.line, []
        bare_comma = bare_blank = False
        while True:
            cell = self.expression(in_matrix=True)
            if closer == "]" and self.numeric(cell).size == 1:
                cell = cell.item()
            cells.append(cell)
            comma = self.scan.accept(",")
            token = self.scan.token
            if token.text in ("\n", ";", closer, ""):
                break
            if not comma and not token.spaced:
                self.scan.unexpected("a blank or a comma between cells")
            bare_comma |= comma and not token.spaced and token.kind == "number"
            bare_blank |= not comma
        if bare_comma and bare_blank and closer == "]":
            self.scan.fail("cells are split by both blanks and commas; use decimal points", line)
        return _Blocks(cells) if any(isinstance(each, np.ndarray) for each in cells) else cells
