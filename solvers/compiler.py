"""One walk over a Pyomo model, which turns it into a Program."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from math import inf
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr as nodes
from pyomo.repn import generate_standard_repn
from scipy import sparse

from ..errors import InputError, NotApplicable
from .program import Program
from .shapes import FUNCTIONS, OBJECTIVE, Shape, Terms

_UNDERSTOOD = (
    *(pyo.Var, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Param, pyo.Suffix, pyo.Block),
    *(pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.BuildAction, pyo.BuildCheck),
)
_NO_LIMIT = 1e12  # per unit; a limit this far out means none, and would derail solvers
_SQUARE: Shape = ("square", ("x", 0))
_OPERATIONS = (
    (nodes.SumExpression, "+"),
    (nodes.ProductExpression, "*"),
    (nodes.DivisionExpression, "/"),
    (nodes.PowExpression, "^"),
    (nodes.NegationExpression, "neg"),
)


@dataclass(frozen=True, eq=False)
class Compiled:
    """A program, and the Pyomo variable of each column and constraint of each row."""

    model: pyo.ConcreteModel
    program: Program
    variables: list[Any]
    constraints: list[Any]
    # -1 where the model maximizes: the program always minimizes.
    sense: float
    _columns: dict[int, int]

    @cached_property
    def _rows(self) -> dict[int, int]:
        return {id(constraint): row for row, constraint in enumerate(self.constraints)}

    def columns(self, variables: Iterable[Any]) -> np.ndarray:
        """Each variable's column; -1 for one that is fixed or unused."""
        return np.array([self._columns.get(id(item), -1) for item in variables], dtype=int)

    def rows(self, constraints: Iterable[Any]) -> np.ndarray:
        """Each constraint's row; -1 for one that is deactivated."""
        return np.array([self._rows.get(id(item), -1) for item in constraints], dtype=int)

    def duals(self, constraints: Iterable[Any], duals: np.ndarray) -> np.ndarray:
        """These constraints' duals in the model's own measures, for the minimized objective."""
        return np.append(duals / self.program.row_unit, np.nan)[self.rows(constraints)]

    @contextmanager
    def loaded(self, x: np.ndarray) -> Iterator[None]:
        """Lend the model a point. It must not keep it, or later runs would start there."""
        before = [variable.value for variable in self.variables]
        try:
            self.load(x)
            yield
        finally:
            for variable, value in zip(self.variables, before, strict=True):
                variable.set_value(value, skip_validation=True)

    def load(self, x: np.ndarray) -> None:
        """Write a point of the program into the model's variables."""
        for variable, value in zip(self.variables, (x * self.program.unit).tolist(), strict=True):
            variable.set_value(value, skip_validation=True)


def compile_model(model: pyo.ConcreteModel) -> Compiled:
    if not isinstance(model, pyo.Block) or not model.is_constructed():
        raise InputError(f"expected a constructed Pyomo model, not {type(model).__name__}")
    for kind in model.collect_ctypes(active=True):
        if kind not in _UNDERSTOOD:
            raise NotApplicable(f"model {model.name}: {kind.__name__} components are not supported")
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"model {model.name} needs one active objective and has {len(objectives)}")
    with PauseGC():
        return _Compiler(model).run(objectives[0])


class _Scaling:
    """Pyomo's `scaling_factor` suffix, set on a whole component or on single members.

    Its entry for None serves all other continuous variables.
    """

    def __init__(self, model: pyo.ConcreteModel) -> None:
        suffix = model.component("scaling_factor")
        given = suffix.items() if isinstance(suffix, pyo.Suffix) else ()
        self._units = {id(component): 1 / factor for component, factor in given if factor > 0}

    def variable_unit(self, variable: Any) -> float:
        return (
            self.unit(variable, self._units.get(id(None), 1.0)) if variable.is_continuous() else 1.0
        )

    def unit(self, data: Any, default: float) -> float:
        return self._units.get(id(data)) or self._units.get(id(data.parent_component()), default)


class _Compiler:
    def __init__(self, model: pyo.ConcreteModel) -> None:
        self.model = model
        self.scaling = _Scaling(model)
        self.variables: list[Any] = []
        self.units: list[float] = []
        self.column_of: dict[int, int] = {}
        self.row = OBJECTIVE
        self.constant = 0.0
        self.curved_columns: list[int] = []
        self.indices: list[int] = []
        self.values: list[float] = []
        self.products: list[tuple[int, int, float]] = []
        self.terms: dict[tuple[Shape, bool], list[tuple[Any, ...]]] = defaultdict(list)

    def run(self, objective: Any) -> Compiled:
        sense = 1.0 if objective.is_minimizing() else -1.0
        offset = self.read(objective, objective.expr, sense)
        starts = [0, len(self.indices)]
        constraints = list(self.model.component_data_objects(pyo.Constraint, active=True))
        limits = []
        for self.row, constraint in enumerate(constraints):
            low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
            constant = self.read(constraint, body, 1.0)
            low, high = -inf if low is None else low, inf if high is None else high
            scale = self.scaling.unit(constraint, 0.0) or self.largest_unit(starts[-1])
            limits.append((low - constant, high - constant, scale))
            starts.append(len(self.indices))

        size, unit = len(self.variables), np.array(self.units)
        row_lower, row_upper, row_unit = np.array(limits).reshape(-1, 3).T
        indices = np.array(self.indices, dtype=np.int32)
        entries = np.array(self.values) * unit[indices]
        entries /= np.repeat(np.append(1.0, row_unit), np.diff(starts))
        stacked = sparse.csr_array((entries, indices, starts), shape=(len(starts) - 1, size))
        stacked.sum_duplicates()
        stacked.eliminate_zeros()
        lower, upper, start = self.bounds_and_start() / unit
        row_lower, row_upper = row_lower / row_unit, row_upper / row_unit
        for low, high in ((lower, upper), (row_lower, row_upper)):
            low[(low < -_NO_LIMIT) & (low < high)], high[(high > _NO_LIMIT) & (low < high)] = (
                -inf,
                inf,
            )
        program = Program(
            linear=stacked[[0]].toarray().ravel(),
            quadratic=self.quadratic(unit),
            offset=offset,
            lower=lower,
            upper=upper,
            matrix=stacked[1:],
            row_lower=row_lower,
            row_upper=row_upper,
            terms=tuple(_grouped(*key, found, row_unit) for key, found in self.terms.items()),
            start=start,
            integer=np.array([not item.is_continuous() for item in self.variables], dtype=bool),
            unit=unit,
            row_unit=row_unit,
        )
        compiled = Compiled(self.model, program, self.variables, constraints, sense, self.column_of)
        _check_numbers(compiled)
        return compiled

    def largest_unit(self, first_entry: int) -> float:
        """A row without a scale, such as a user's, takes that of its variables."""
        columns = self.indices[first_entry:] + self.curved_columns
        return max((self.units[column] for column in columns), default=1.0)

    def bounds_and_start(self) -> np.ndarray:
        table = np.array([(*item.bounds, item.value) for item in self.variables], dtype=float)
        lower, upper, start = table.reshape(-1, 3).T
        lower[np.isnan(lower)], upper[np.isnan(upper)] = -inf, inf
        return np.array([lower, upper, np.clip(np.nan_to_num(start), lower, upper)])

    def quadratic(self, unit: np.ndarray) -> sparse.csr_array:
        left, right, values = np.array(self.products).reshape(-1, 3).T
        left, right = left.astype(np.int32), right.astype(np.int32)
        entries = (values * unit[left] * unit[right], (left, right))
        half = sparse.csr_array(entries, shape=(len(unit),) * 2)
        return sparse.csr_array(half + half.T)

    def read(self, component: Any, expression: Any, weight: float) -> float:
        """Record an expression's terms, and return its constant."""
        self.constant, self.curved_columns = 0.0, []
        try:
            self.add(expression, weight)
        except NotApplicable as error:
            raise NotApplicable(f"{component.name}: {error}") from None
        except (ValueError, TypeError, ArithmeticError) as error:
            raise InputError(f"{component.name} cannot be evaluated: {error}") from error
        return self.constant

    def column(self, variable: Any) -> int:
        column = self.column_of.get(id(variable))
        if column is None:
            column = self.column_of[id(variable)] = len(self.variables)
            self.variables.append(variable)
            self.units.append(self.scaling.variable_unit(variable))
        return column

    def add(self, node: Any, weight: float) -> None:
        """The commonest nodes come first, since this is where compiling spends its time."""
        kind = node.__class__
        if kind is nodes.MonomialTermExpression:
            coefficient, node = node.args
            weight *= _number(coefficient)
        elif kind is nodes.LinearExpression or kind is nodes.SumExpression:
            for term in node.args:
                self.add(term, weight)
            return
        elif kind in native_numeric_types:
            self.constant += weight * node
            return
        elif kind is nodes.ProductExpression and node.args[0].__class__ in native_numeric_types:
            self.add(node.args[1], weight * node.args[0])
            return
        elif kind is nodes.PowExpression and _is_square(node) and _is_free(node.args[0]):
            self.add_square(self.column(node.args[0]), weight)
            return
        elif not node.is_variable_type():
            self.add_compound(node, weight)
            return
        if node.fixed:
            self.constant += weight * node.value
        else:
            self.indices.append(self.column(node))
            self.values.append(weight)

    def add_square(self, column: int, weight: float) -> None:
        if self.row == OBJECTIVE:
            self.products.append((column, column, weight))
        elif weight:
            self.add_term(_SQUARE, weight * self.units[column] ** 2, [column], [])

    def add_compound(self, node: Any, weight: float) -> None:
        kind = node.__class__
        if node.is_named_expression_type():
            self.add(node.expr, weight)
        elif kind is nodes.NegationExpression:
            self.add(node.args[0], -weight)
        elif kind is nodes.ProductExpression and _is_constant(node.args[0]):
            self.add(node.args[1], weight * _number(node.args[0]))
        elif kind is nodes.ProductExpression and _is_constant(node.args[1]):
            self.add(node.args[0], weight * _number(node.args[1]))
        elif kind is nodes.DivisionExpression and _is_constant(node.args[1]):
            self.add(node.args[0], weight / _number(node.args[1]))
        elif kind is not nodes.ProductExpression and _is_constant(node):
            self.constant += weight * _number(node)
        elif self.row == OBJECTIVE and node.polynomial_degree() in (1, 2):
            self.add_quadratic(node, weight)
        elif weight:
            columns: list[int] = []
            constants: list[float] = []
            self.add_term(self.shape(node, columns, constants), weight, columns, constants)

    def add_term(
        self, shape: Shape, weight: float, columns: list[int], constants: list[float]
    ) -> None:
        self.curved_columns += columns
        self.terms[shape, self.row == OBJECTIVE].append((self.row, weight, columns, constants))

    def add_quadratic(self, node: Any, weight: float) -> None:
        form = generate_standard_repn(node, quadratic=True)
        self.constant += weight * form.constant
        for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
            self.add(variable, weight * coefficient)
        for pair, coefficient in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
            self.products.append((self.column(pair[0]), self.column(pair[1]), weight * coefficient))

    def shape(self, node: Any, columns: list[int], constants: list[float]) -> Shape:
        kind = node.__class__
        if kind in native_numeric_types:
            constants.append(node)
            return ("c",)
        if (operation := _operation(kind)) is not None:
            if operation == "^" and _is_square(node):
                return ("square", self.shape(node.args[0], columns, constants))
            return (operation, *[self.shape(child, columns, constants) for child in node.args])
        if node.is_variable_type() and not node.fixed:
            column = self.column(node)
            if column not in columns:
                columns.append(column)
            leaf = ("x", columns.index(column))
            if self.units[column] == 1:
                return leaf
            constants.append(self.units[column])
            return ("*", ("c",), leaf)
        if node.is_named_expression_type():
            return self.shape(node.expr, columns, constants)
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in FUNCTIONS:
            return (node.getname(), self.shape(node.args[0], columns, constants))
        if _is_constant(node):
            return self.shape(_number(node), columns, constants)
        raise NotApplicable(f"{node.getname()} is not a smooth function that gridclear knows")


@cache
def _operation(kind: type) -> str | None:
    return next((name for base, name in _OPERATIONS if issubclass(kind, base)), None)


def _number(node: Any) -> float:
    return node if node.__class__ in native_numeric_types else pyo.value(node)


def _is_constant(node: Any) -> bool:
    if node.__class__ in native_numeric_types:
        return True
    if not node.is_expression_type():
        return node.is_fixed()
    for child in node.args:  # noqa: SIM110 - a plain loop is twice as fast here
        if not _is_constant(child):
            return False
    return True


def _is_free(node: Any) -> bool:
    return node.__class__ not in native_numeric_types and node.is_variable_type() and not node.fixed


def _is_square(node: Any) -> bool:
    if node.__class__ is not nodes.PowExpression:
        return False
    power = node.args[1]
    return (power.__class__ in native_numeric_types or _is_constant(power)) and _number(power) == 2


def _grouped(
    shape: Shape, in_objective: bool, found: list[tuple[Any, ...]], row_unit: np.ndarray
) -> Terms:
    rows, weights, columns, constants = map(np.array, zip(*found, strict=True))
    weights = weights / (1.0 if in_objective else row_unit[rows])
    return Terms(shape, rows, weights, columns, constants.astype(float))


def _check_numbers(compiled: Compiled) -> None:
    program = compiled.program
    objective = (program.linear, program.quadratic.data, program.offset)
    if not all(np.isfinite(part).all() for part in objective):
        raise InputError("the objective has a coefficient that is not a finite number")
    broken = ~np.isfinite(abs(program.matrix).sum(axis=1))
    broken |= np.isnan(program.row_lower) | np.isnan(program.row_upper)
    if broken.any():
        name = compiled.constraints[broken.argmax()].name
        raise InputError(f"{name} has a coefficient that is not a finite number")
    if (crossed := program.lower > program.upper).any():
        name = compiled.variables[crossed.argmax()].name
        raise InputError(f"{name} has a lower bound above its upper bound")
