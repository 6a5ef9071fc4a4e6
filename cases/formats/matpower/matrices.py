"""MATLAB's operations on matrices, within a budget: a short file must not fill the memory."""

from collections.abc import Callable
from math import floor, isfinite
from typing import NoReturn

import numpy as np

MAX_CELLS = 50_000_000

CONSTANTS = {
    **dict.fromkeys(("Inf", "inf"), np.inf),
    **dict.fromkeys(("NaN", "nan"), np.nan),
    **{"pi": np.pi, "true": 1.0, "false": 0.0},
}
_BY_CELL = ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "exp", "log", "abs")
_FILLED = {"ones": 1.0, "zeros": 0.0}
FUNCTIONS = (*_BY_CELL, *_FILLED, "size", "length", "numel", "repmat", "horzcat", "vertcat")
_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}

Index = np.ndarray | None  # counted from 0; None is the colon


def scalar(value: float) -> np.ndarray:
    return np.full((1, 1), float(value))


class Matrices:
    def __init__(self, fail: Callable[..., NoReturn]) -> None:
        self.fail = fail
        self._cells_made = 0.0

    def count(self, cells: float) -> None:
        """To be called before they are made."""
        self._cells_made += cells
        if not self._cells_made <= MAX_CELLS:
            self.fail(f"the statements compute more than {MAX_CELLS:,} numbers")

    def counted(self, value: np.ndarray) -> np.ndarray:
        self.count(value.size)
        return value

    def combine(self, operator: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        one_left, one_right = left.size == 1, right.size == 1
        if operator == "*" and not (one_left or one_right) and left.shape[1] == len(right):
            self.count(len(left) * max(len(right), 1) * right.shape[1])
            return left @ right
        sides = list(zip(left.shape, right.shape, strict=True))
        by_cell = {"*": one_left or one_right, "/": one_right, "^": one_left and one_right}
        if not by_cell.get(operator, all(a == b or 1 in (a, b) for a, b in sides)):
            self.fail(f"cannot apply {operator} to sizes {left.shape} and {right.shape}")
        self.count(max(sides[0]) * max(sides[1]))
        return _OPERATORS[operator[-1]](left, right)

    def range(self, *parts: np.ndarray) -> np.ndarray:
        """`first:last` or `first:step:last`."""
        if any(part.size != 1 or not isfinite(part.item()) for part in parts):
            self.fail("the ends and step of a range must each be one finite number")
        first, last = parts[0].item(), parts[-1].item()
        step = parts[1].item() if len(parts) == 3 else 1.0
        steps = max((last - first) / step + 1e-10, -1.0) if step else -1.0
        self.count(steps + 1)
        return first + step * np.arange(floor(steps) + 1.0)[None, :]

    def call(self, name: str, arguments: list[np.ndarray]) -> np.ndarray:
        first, *rest = arguments
        if name in _FILLED:
            return np.full(self._shape(name, arguments, 1), _FILLED[name])
        if name == "repmat":
            return np.tile(first, self._shape(name, rest, first.size))
        if name == "horzcat":
            return self.join([(None, arguments)])
        if name == "vertcat":
            return self.join([(None, [each]) for each in arguments])
        if name == "size" and [each.tolist() for each in rest] in ([[[1]]], [[[2]]]):
            return scalar(first.shape[int(rest[0].item()) - 1])
        if rest:
            self.fail(f"{name} cannot take these arguments")
        if name == "size":
            return np.array([first.shape], dtype=float)
        if name in ("length", "numel"):
            return scalar(max(first.shape) if name == "length" and first.size else first.size)
        return getattr(np, name)(self.counted(first))

    def join(self, rows: list[tuple[int | None, list[np.ndarray]]]) -> np.ndarray:
        """`[a b; c d]`, from each row's line and blocks. Empty blocks vanish."""
        strips: list[np.ndarray] = []
        for line, row in rows:
            if not (blocks := [self.counted(block) for block in row if block.size]):
                continue
            if len({len(block) for block in blocks}) > 1:
                self.fail("tables that stand side by side must have as many rows", line)
            strips.append(np.hstack(blocks))
            width, wanted = strips[-1].shape[1], strips[0].shape[1]
            if width != wanted:
                self.fail(f"this row has {width} cells, but the first has {wanted}", line)
        return np.vstack(strips) if strips else np.empty((0, 0))

    def index(self, given: np.ndarray, extent: int | None, name: str) -> np.ndarray:
        """With no `extent`, it may lie beyond the table, which then grows."""
        most = MAX_CELLS if extent is None else extent
        if not np.all((given >= 1) & (given <= most) & (given == np.floor(given))):
            self.fail(f"an index of {name} is not a whole number from 1 to {most}")
        return self.counted(given).astype(int) - 1

    def take(self, table: np.ndarray, picks: list[Index]) -> np.ndarray:
        if len(picks) == 2:
            return table[self._cells(table.shape, picks)]
        cells, (index,) = self.counted(table).ravel(order="F"), picks
        if index is None:
            return cells[:, None]
        if 1 in table.shape and 1 in index.shape and table.size > 1:  # a vector keeps its way
            return cells[index].reshape((1, -1) if len(table) == 1 else (-1, 1))
        return cells[index]

    def put(
        self, table: np.ndarray, picks: list[Index], value: np.ndarray, name: str
    ) -> np.ndarray:
        """A changed copy. An index beyond the table adds zeros, and `[]` deletes."""
        if len(picks) == 1:
            if 1 not in table.shape and table.size:
                self.fail(f"give both the rows and the columns of {name}")
            line = np.zeros((1, 1), dtype=int) if value.size else None
            picks = [line, picks[0]] if len(table) <= 1 else [picks[0], line]
        if value.shape == (0, 0):
            return self._without(table, picks, name)
        shape = list(table.shape)
        for axis, index in enumerate(picks):
            if index is not None:
                shape[axis] = max(shape[axis], int(index.max(initial=-1)) + 1)
            elif table.shape == (0, 0):
                shape[axis] = value.shape[axis]
        self.count(shape[0] * shape[1])
        grown = np.zeros(shape)
        grown[: len(table), : table.shape[1]] = table
        cells = self._cells(grown.shape, picks)
        wanted = (cells[0].size, cells[1].size)
        if 1 in wanted and 1 in value.shape and value.size == wanted[0] * wanted[1]:
            value = value.reshape(wanted)
        if value.size != 1 and value.shape != wanted:
            self.fail(f"cannot put {value.shape} values into {wanted} cells of {name}")
        grown[cells] = value
        return grown

    def _without(self, table: np.ndarray, picks: list[Index], name: str) -> np.ndarray:
        given = [(axis, index) for axis, index in enumerate(picks) if index is not None]
        if len(given) != 1 or given[0][1].max(initial=-1) >= table.shape[given[0][0]]:
            self.fail(f"[] deletes only whole rows or whole columns that {name} has")
        axis, index = given[0]
        return np.delete(self.counted(table), index.ravel(), axis)

    def _cells(self, shape: tuple[int, ...], picks: list[Index]) -> tuple[np.ndarray, ...]:
        rows, columns = (
            np.arange(size) if index is None else index.ravel(order="F")
            for size, index in zip(shape, picks, strict=True)
        )
        self.count(len(rows) * len(columns))
        return np.ix_(rows, columns)

    def _shape(self, name: str, given: list[np.ndarray], cells_each: int) -> tuple[int, int]:
        """From `n`, `rows, columns` or `[rows columns]`."""
        sizes = [size for each in given for size in each.ravel()[:3].tolist()]
        if len(sizes) not in (1, 2) or not all(size >= 0 and size.is_integer() for size in sizes):
            self.fail(f"{name} needs a number of rows and of columns")
        self.count(max(sizes[0], 1) * max(sizes[-1], 1) * max(cells_each, 1))
        return int(sizes[0]), int(sizes[-1])
