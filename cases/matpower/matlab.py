"""An interpreter for the MATLAB subset in which case files are written.

Many files convert their own units after the tables, so reading the tables alone gives wrong
numbers. Anything outside the subset is refused by line; nothing is handed to `eval`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .columns import INDEX_FUNCTIONS
from .scanner import Scanner

MAX_NESTING = 40
MAX_CELLS = 50_000_000

_CONSTANTS = {
    **dict.fromkeys(("Inf", "inf"), np.inf),
    **dict.fromkeys(("NaN", "nan"), np.nan),
    **{"pi": np.pi, "true": 1.0, "false": 0.0},
}
_FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    name: getattr(np, name)
    for name in ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "exp", "log", "abs")
}
_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
_STATEMENT_ENDS = ("\n", ";", ",")
_BLOCK_OPENERS = ("if", "for", "while", "switch", "try")


@dataclass
class Script:
    """The fields of the struct that a file returns, and the line of each table row."""

    fields: dict[str, Any] = field(default_factory=dict)
    row_lines: dict[str, list[int]] = field(default_factory=dict)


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
        self.cells_made = 0

    def run(self) -> Script:
        self.skip_separators()
        in_function = self.scan.accept("function")
        if in_function:
            self.header()
        self.statements()
        if in_function and self.scan.accept("end"):
            self.skip_separators()
        if self.scan.token.kind != "end":
            self.scan.fail(f"unexpected {self.scan.token.text!r} after the end of the case")
        prefix = self.struct + "."
        script = Script()
        for name, value in self.values.items():
            if name.startswith(prefix):
                script.fields[name.removeprefix(prefix)] = value
                script.row_lines[name.removeprefix(prefix)] = self.row_lines.get(name, [])
        return script

    def header(self) -> None:
        if self.scan.token.text == "[":
            self.scan.fail("this is a version 1 case; save it again with MATPOWER's savecase")
        self.struct = self.scan.name()
        self.scan.expect("=")
        self.scan.name()
        if self.scan.accept("("):
            self.scan.expect(")")

    def skip_separators(self) -> None:
        while self.scan.token.text in _STATEMENT_ENDS:
            self.scan.take()

    def statements(self) -> None:
        self.skip_separators()
        while self.scan.token.kind != "end" and self.scan.token.text != "end":
            if self.scan.accept("if"):
                self.nested(self.conditional)
            elif self.scan.accept("define_constants"):
                for columns in INDEX_FUNCTIONS.values():
                    self.values |= {name: _scalar(value) for name, value in columns.items()}
            elif self.scan.accept("["):
                self.column_names()
            else:
                self.assignment()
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

    def column_names(self) -> None:
        names = []
        while not self.scan.accept("]"):
            names.append("~" if self.scan.accept("~") else self.scan.name())
            self.scan.accept(",")
        self.scan.expect("=")
        function = self.scan.name()
        if function not in INDEX_FUNCTIONS or len(names) > len(INDEX_FUNCTIONS[function]):
            self.scan.fail(f"{function} does not give these {len(names)} column names")
        self.values |= zip(names, map(_scalar, INDEX_FUNCTIONS[function].values()), strict=False)

    def dotted_name(self) -> str:
        parts = [self.scan.name()]
        while self.scan.accept("."):
            parts.append(self.scan.name())
        return ".".join(parts)

    def assignment(self) -> None:
        line = self.scan.token.line
        name = self.dotted_name()
        indexed = name in self.values and self.scan.accept("(")
        cells = self.subscripts(name) if indexed else None
        if not self.scan.accept("="):
            self.scan.fail(f"unsupported or unfinished statement that begins with {name!r}", line)
        if name == self.struct:
            self.scan.fail(f"assign the fields of {name} one by one", line)
        value = self.expression()
        if cells is None:
            self.values[name] = value
            literal, lines = self.last_matrix
            self.row_lines[name] = lines if value is literal else []
            return
        table, value = self.counted(self.values[name]).copy(), self.numeric(value)
        shape = table[cells].shape
        if 1 in shape and 1 in value.shape and value.size == shape[0] * shape[1]:
            value = value.reshape(shape)
        if value.size != 1 and value.shape != shape:
            self.scan.fail(f"cannot put {value.shape} values into {shape} cells of {name}", line)
        table[cells] = value
        self.values[name] = table

    def subscripts(self, name: str) -> tuple[np.ndarray, ...]:
        """Read `rows, columns)`."""
        picks = []
        for size, closer in zip(self.numeric(self.values[name]).shape, ",)", strict=True):
            if self.scan.accept(":"):
                picks.append(np.arange(size))
            else:
                index = self.numeric(self.nested(self.expression)).ravel(order="F")
                if not np.all((index >= 1) & (index <= size) & (index == np.floor(index))):
                    self.scan.fail(f"an index of {name} is not a whole number from 1 to {size}")
                picks.append(index.astype(int) - 1)
            self.scan.expect(closer)
        self.count(len(picks[0]) * len(picks[1]))
        return np.ix_(*picks)

    def count(self, cells: int) -> None:
        self.cells_made += cells
        if self.cells_made > MAX_CELLS:
            self.scan.fail(f"the statements compute more than {MAX_CELLS:,} numbers")

    def counted(self, value: np.ndarray) -> np.ndarray:
        self.count(value.size)
        return value

    def numeric(self, value: Any) -> np.ndarray:
        if not isinstance(value, np.ndarray):
            self.scan.fail("expected a number, found text")
        return value

    def expression(self, in_matrix: bool = False) -> Any:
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
        return -self.counted(self.numeric(operand())) if negative else operand()

    def power(self, in_matrix: bool) -> Any:
        value = self.atom(in_matrix)
        while self.scan.token.text in ("^", ".^"):
            operator = self.scan.take().text
            value = self.combine(operator, value, self.signed(lambda: self.atom(in_matrix)))
        return value

    def combine(self, operator: str, left: Any, right: Any) -> np.ndarray:
        left, right = self.numeric(left), self.numeric(right)
        one_left, one_right = left.size == 1, right.size == 1
        by_cell = {"*": one_left or one_right, "/": one_right, "^": one_left and one_right}
        if not by_cell.get(operator, one_left or one_right or left.shape == right.shape):
            self.scan.fail(f"cannot apply {operator} to sizes {left.shape} and {right.shape}")
        return self.counted(_OPERATORS[operator[-1]](left, right))

    def atom(self, in_matrix: bool) -> Any:
        token = self.scan.token
        if token.kind == "number":
            return _scalar(float(self.scan.take().text))
        if token.kind == "string":
            return self.scan.take().text[1:-1].replace(token.text[0] * 2, token.text[0])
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
            return self.values[name][self.subscripts(name)] if called else self.values[name]
        if called and name in _FUNCTIONS:
            return self.counted(_FUNCTIONS[name](self.numeric(self.parenthesized())))
        if not called and name in _CONSTANTS:
            return _scalar(_CONSTANTS[name])
        self.scan.fail(f"unknown or unsupported {'function' if called else 'name'} {name!r}", line)

    def matrix(self, opened: int) -> np.ndarray:
        rows = self.rows("]", opened)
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
            if closer == "]":
                if self.numeric(cell).size != 1:
                    self.scan.fail("each cell of a table must be one number")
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
        return cells


def _scalar(value: float) -> np.ndarray:
    return np.full((1, 1), float(value))
