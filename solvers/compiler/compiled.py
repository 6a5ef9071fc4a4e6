"""A program, and the way back from it to the Pyomo model that it was compiled from."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ..base import Point
from ..program import Program

_WORKABLE_QUANTITY, _WORKABLE_MONEY = 1e4, 1e6  # factors from the typical units
Kept = TypeVar("Kept")


class Products(NamedTuple):
    """The objective's quadratic part as it was written, in the model's own measures.

    Entry k adds `value[k] * x[left[k]] * x[right[k]]`, and stems from the `term` of that number.
    """

    term: np.ndarray
    left: np.ndarray
    right: np.ndarray
    value: np.ndarray

    def where(self, chosen: np.ndarray) -> "Products":
        return Products(*(each[chosen] for each in self))

    def hessian(self, size: int) -> sparse.csr_array:
        half = sparse.csr_array((self.value, (self.left, self.right)), shape=(size, size))
        return sparse.csr_array(half + half.T)


@dataclass(frozen=True, eq=False)
class Compiled:
    """`variables` and `constraints` stand behind the program's columns and rows."""

    model: pyo.ConcreteModel
    program: Program
    variables: list[Any]
    constraints: list[Any]
    objective: Any
    # -1 where the model maximizes: the program always minimizes.
    sense: float
    # The objective's constant, kept out of the program so that it can move no tolerance.
    offset: float
    row_base: np.ndarray
    products: Products
    constants: np.ndarray  # in the body of each constraint; the program has them in its limits
    _columns: dict[int, int]
    more: pyo.Block | None = None  # kept, since its constraints do not keep it
    # The typical size of a column, in the program's units.
    typical_size: float = 1.0
    # Whether numbers were changed after compiling; see `revision.py`.
    is_revised: bool = False
    _kept: dict[Any, Any] = field(default_factory=dict)

    def kept(self, make: Callable[["Compiled"], Kept]) -> Kept:
        """Made once for all revisions and units of this compilation: it may depend on neither."""
        if make not in self._kept:
            self._kept[make] = make(self)
        return self._kept[make]

    def columns(self, variables: Iterable[Any]) -> np.ndarray:
        """Each variable's column; -1 for one that is fixed or unused."""
        return np.array([self._columns.get(id(item), -1) for item in variables], dtype=int)

    def rows(self, constraints: Iterable[Any]) -> np.ndarray:
        """Each constraint's row; -1 for one that is deactivated."""
        row_of = self.kept(_rows_by_identity)
        return np.array([row_of.get(id(item), -1) for item in constraints], dtype=int)

    def duals(self, constraints: Iterable[Any], duals: np.ndarray) -> np.ndarray:
        """These constraints' duals in the model's own measures, for the minimized objective."""
        return np.append(self.program.measured_duals(duals), np.nan)[self.rows(constraints)]

    @property
    def rows_in_base(self) -> np.ndarray:
        """A unit of each row, in per unit of the base."""
        return self.program.row_unit / self.row_base

    def model_objective(self, cost: float) -> float:
        """The value of the model's objective where the program's is `cost`."""
        return self.sense * (self.offset + self.program.cost_unit * cost)

    def in_base_units(self) -> "Compiled":
        """In per unit of the base and in the model's money, unless no solver could work so."""
        program = self.program
        far = abs(np.log(program.base / program.unit)).max(initial=0.0) > np.log(_WORKABLE_QUANTITY)
        if far or abs(np.log(program.cost_unit)) > np.log(_WORKABLE_MONEY):
            return self
        based = program.rescaled(program.base, self.row_base, 1.0)
        sizes = program.unit / program.base if program.size else 1.0
        return replace(self, program=based, typical_size=float(np.median(sizes)))

    def converted(self, point: Point, source: Program) -> Point:
        """A point of `source`, which is this program in other units, or lacks its last rows."""
        ours, duals = self.program, source.measured_duals(point.duals)
        duals = np.pad(duals, (0, ours.row_count - len(duals))) * ours.row_unit / ours.cost_unit
        return Point(point.x * (source.unit / ours.unit), duals)

    @contextmanager
    def loaded(self, x: np.ndarray, columns: np.ndarray | None = None) -> Iterator[None]:
        """Lend the model a point, or some columns of it. If it kept it, runs would start there."""
        if self.is_revised and columns is None:  # nothing will compile it again
            self.load(x)
            yield
            return
        columns = np.arange(len(x)) if columns is None else columns
        variables = [self.variables[column] for column in columns.tolist()]
        before = [variable.value for variable in variables]
        try:
            _assign(variables, (x * self.program.unit)[columns].tolist())
            yield
        finally:
            _assign(variables, before)

    def load(self, x: np.ndarray) -> None:
        """Write a point of the program into the model's variables."""
        _assign(self.variables, (x * self.program.unit).tolist())


def _rows_by_identity(compiled: Compiled) -> dict[int, int]:
    return {id(constraint): row for row, constraint in enumerate(compiled.constraints)}


def _assign(variables: list[Any], values: list[Any]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.set_value(value, skip_validation=True)
