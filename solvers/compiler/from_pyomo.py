"""One walk over a Pyomo model, which turns it into a Program."""

from collections import defaultdict
from dataclasses import replace
from functools import cache
from math import inf
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr as nodes
from pyomo.repn import generate_standard_repn
from scipy import sparse

from ...errors import InputError, NotApplicable
from ..program import Program
from ..shapes import FUNCTIONS, OBJECTIVE, Shape, Terms
from .compiled import Compiled, Products
from .scaling import in_typical_units
from .suffixes import read_measures

_UNDERSTOOD = (
    *(pyo.Var, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Param, pyo.Suffix, pyo.Block),
    *(pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.BuildAction, pyo.BuildCheck),
)
# By name, so that their packages need not be imported. These constrain nothing by themselves.
_INERT = ("ContinuousSet", "Port", "BooleanVar", "ExternalFunction")
_TRANSFORMATIONS = {
    **dict.fromkeys(("DerivativeVar", "Integral"), "dae.finite_difference"),
    **dict.fromkeys(("Disjunct", "Disjunction"), "gdp.bigm"),
    "Arc": "network.expand_arcs",
    "LogicalConstraint": "core.logical_to_linear",
}
_SQUARE: Shape = ("square", ("x", 0))
_OPERATIONS = (
    (nodes.SumExpression, "+"),
    (nodes.ProductExpression, "*"),
    (nodes.DivisionExpression, "/"),
    (nodes.PowExpression, "^"),
    (nodes.NegationExpression, "neg"),
)


def compile_model(model: pyo.ConcreteModel, more: pyo.Block | None = None) -> Compiled:
    """`more` holds further constraints on the model's variables. Their rows come last."""
    if not isinstance(model, pyo.Block) or not model.is_constructed():
        raise InputError(f"expected a constructed Pyomo model, not {type(model).__name__}")
    for kind in model.collect_ctypes(active=True):
        if kind not in _UNDERSTOOD and kind.__name__ not in _INERT:
            advice = _TRANSFORMATIONS.get(kind.__name__)
            raise NotApplicable(
                f"model {model.name}: {kind.__name__} components are not supported"
                + (f"; first apply a transformation such as {advice}" if advice else "")
                + "; give Piecewise a pw_repn such as 'INC'" * (kind is pyo.SOSConstraint)
            )
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"model {model.name} needs one active objective and has {len(objectives)}")
    with PauseGC():
        return _compile(model, objectives[0], more)


def limits_of(constraint: Any) -> tuple[float, float, float]:
    """The limits on its terms, and the constant of its body."""
    return Reader().read_row(constraint)


def with_costs_read_again(compiled: Compiled) -> Compiled:
    """After a change of the parameters in the objective. It must hold the same variables."""
    reader, old = Reader(), compiled.program
    reader.variables, reader.column_of = compiled.variables, compiled._columns
    offset = reader.read(compiled.objective, compiled.objective.expr, compiled.sense)
    costs = Program.of(
        np.bincount(reader.indices, reader.values, old.size).astype(float),
        quadratic=reader.quadratic(),
        terms=tuple(group.terms(shape) for (shape, _), group in reader.terms.items()),
    ).rescaled(old.unit, np.empty(0), old.cost_unit)
    terms = (*costs.terms, *old.row_terms())
    program = old.replace(linear=costs.linear, quadratic=costs.quadratic, terms=terms)
    return replace(compiled, program=program, offset=offset, products=reader.found_products())


def _compile(model: pyo.ConcreteModel, objective: Any, more: pyo.Block | None) -> Compiled:
    sense = 1.0 if objective.is_minimizing() else -1.0
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    if more is not None:
        constraints += more.component_data_objects(pyo.Constraint)
    reader = Reader()
    program, offset = reader.run(objective, objective.expr, constraints, sense)
    variables = reader.variables
    _check_numbers(program, offset, variables, constraints)

    given = read_measures(model, program, variables, constraints, objective)
    program = program.replace(integer=given.integer, base=given.base)
    program = in_typical_units(program, given.unit, given.row_unit, given.cost_unit)
    return Compiled(
        model=model,
        program=program,
        variables=variables,
        constraints=constraints,
        objective=objective,
        sense=sense,
        offset=offset,
        row_base=given.row_base,
        products=reader.found_products(),
        constants=np.array(reader.constants),
        _columns=reader.column_of,
        more=more,
    )


class _Group:
    """The terms of one shape. Flat lists become arrays much faster than nested ones."""

    def __init__(self) -> None:
        self.rows: list[int] = []
        self.weights: list[float] = []
        self.columns: list[int] = []
        self.constants: list[float] = []

    def terms(self, shape: Shape) -> Terms:
        rows, weights = np.array(self.rows), np.array(self.weights)
        columns = np.array(self.columns, dtype=int).reshape(len(rows), -1)
        constants = np.array(self.constants, dtype=float).reshape(len(rows), -1)
        return Terms(shape, rows, weights, columns, constants, np.ones(columns.shape))


class Reader:
    """Collects terms in the model's own measures."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.column_of: dict[int, int] = {}
        self.row = OBJECTIVE
        self.constant = 0.0
        self.constants: list[float] = []
        self.indices: list[int] = []
        self.values: list[float] = []
        self.products: list[tuple[int, int, int, float]] = []
        self.terms: dict[tuple[Shape, bool], _Group] = defaultdict(_Group)

    def run(
        self, objective: Any, cost: Any, constraints: list[Any], sense: float = 1.0
    ) -> tuple[Program, float]:
        """The program, and the constant of its objective."""
        offset = self.read(objective, cost, sense)
        starts, limits = [0, len(self.indices)], []
        for self.row, constraint in enumerate(constraints):
            *ends, constant = self.read_row(constraint)
            limits.append(ends)
            self.constants.append(constant)
            starts.append(len(self.indices))

        entries = (np.array(self.values, float), np.array(self.indices, np.int32), starts)
        stacked = sparse.csr_array(entries, shape=(len(starts) - 1, len(self.variables)))
        stacked.sum_duplicates()
        stacked.eliminate_zeros()
        row_lower, row_upper = np.array(limits, dtype=float).reshape(-1, 2).T
        program = Program.of(
            stacked[[0]].toarray().ravel(),
            stacked[1:],
            quadratic=self.quadratic(),
            row_lower=row_lower,
            row_upper=row_upper,
            terms=tuple(group.terms(shape) for (shape, _), group in self.terms.items()),
            **self.bounds_and_start(),
        )
        return program, offset

    def read_row(self, constraint: Any) -> tuple[float, float, float]:
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        constant = self.read(constraint, body, 1.0)
        low, high = -inf if low is None else low, inf if high is None else high
        return low - constant, high - constant, constant

    def bounds_and_start(self) -> dict[str, np.ndarray]:
        table = np.array([(*item.bounds, item.value) for item in self.variables], dtype=float)
        lower, upper, start = table.reshape(-1, 3).T
        lower[np.isnan(lower)], upper[np.isnan(upper)] = -inf, inf
        return {"lower": lower, "upper": upper, "start": np.nan_to_num(start).clip(lower, upper)}

    def quadratic(self) -> sparse.csr_array:
        return self.found_products().hessian(len(self.variables))

    def found_products(self) -> Products:
        term, left, right, values = np.array(self.products).reshape(-1, 4).T
        return Products(term.astype(int), left.astype(np.int32), right.astype(np.int32), values)

    def read(self, component: Any, expression: Any, weight: float) -> float:
        """Record an expression's terms, and return its constant."""
        self.constant = 0.0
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
        elif kind is nodes.ProductExpression:
            self.add_product(node, weight)
            return
        elif kind in native_numeric_types:
            self.constant += weight * node
            return
        column = self.column_of.get(id(node))
        if column is None:
            if kind is nodes.PowExpression and self.add_square(node, weight):
                return
            if not node.is_variable_type():
                self.add_compound(node, weight)
                return
            if node.fixed:
                self.constant += weight * node.value
                return
            column = self.column(node)
        self.indices.append(column)
        self.values.append(weight)

    def add_square(self, power: Any, weight: float) -> bool:
        """False if it is not the square of a variable."""
        base, exponent = power.args
        column = self.column_of.get(id(base))
        if not _is_two(exponent) or (column is None and not _is_free(base)):
            return False
        column = self.column(base) if column is None else column
        if self.row == OBJECTIVE:
            self.products.append((len(self.products), column, column, weight))
        elif weight:
            self.add_term(_SQUARE, weight, [column], [])
        return True

    def add_product(self, node: Any, weight: float) -> None:
        left, right = node.args
        if left.__class__ in native_numeric_types:
            self.add(right, weight * left)
        elif _is_constant(left):
            self.add(right, weight * _number(left))
        elif _is_constant(right):
            self.add(left, weight * _number(right))
        else:
            self.add_nonlinear(node, weight)

    def add_compound(self, node: Any, weight: float) -> None:
        kind = node.__class__
        if node.is_named_expression_type():
            self.add(node.expr, weight)
        elif kind is nodes.NegationExpression:
            self.add(node.args[0], -weight)
        elif kind is nodes.DivisionExpression and _is_constant(node.args[1]):
            self.add(node.args[0], weight / _number(node.args[1]))
        elif _is_constant(node):
            self.constant += weight * _number(node)
        else:
            self.add_nonlinear(node, weight)

    def add_nonlinear(self, node: Any, weight: float) -> None:
        if self.row == OBJECTIVE and node.polynomial_degree() in (1, 2):
            self.add_quadratic(node, weight)
        elif weight:
            columns: list[int] = []
            constants: list[float] = []
            self.add_term(self.shape(node, columns, constants), weight, columns, constants)

    def add_term(
        self, shape: Shape, weight: float, columns: list[int], constants: list[float]
    ) -> None:
        group = self.terms[shape, self.row == OBJECTIVE]
        group.rows.append(self.row)
        group.weights.append(weight)
        group.columns += columns
        group.constants += constants

    def add_quadratic(self, node: Any, weight: float) -> None:
        form = generate_standard_repn(node, quadratic=True)
        self.constant += weight * form.constant
        for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
            self.add(variable, weight * coefficient)
        term = len(self.products)
        for pair, coefficient in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
            left, right = map(self.column, pair)
            self.products.append((term, left, right, weight * coefficient))

    def shape(self, node: Any, columns: list[int], constants: list[float]) -> Shape:
        column = self.column_of.get(id(node))
        if column is not None:
            if column not in columns:
                columns.append(column)
            return ("x", columns.index(column))
        kind = node.__class__
        if kind in native_numeric_types:
            constants.append(node)
            return ("c",)
        operation = _operation(kind)
        if operation is None and isinstance(node, nodes.UnaryFunctionExpression):
            operation = name if (name := node.getname()) in FUNCTIONS else None
        if operation is not None:
            children = node.args
            if kind is nodes.PowExpression and _is_two(children[1]):
                operation, children = "square", children[:1]
            found: list[Any] = [operation]
            for child in children:  # a comprehension would cost a call of its own
                found.append(self.shape(child, columns, constants))
            return tuple(found)
        if _is_free(node):
            self.column(node)
            return self.shape(node, columns, constants)
        if node.is_named_expression_type():
            return self.shape(node.expr, columns, constants)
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


def _is_two(node: Any) -> bool:
    if node.__class__ in native_numeric_types:
        return node == 2
    return _is_constant(node) and _number(node) == 2


def _check_numbers(
    program: Program, offset: float, variables: list[Any], constraints: list[Any]
) -> None:
    if not all(
        np.isfinite(part).all() for part in (program.linear, program.quadratic.data, offset)
    ):
        raise InputError("the objective has a coefficient that is not a finite number")
    broken = ~np.isfinite(abs(program.matrix).sum(axis=1))
    broken |= np.isnan(program.row_lower) | np.isnan(program.row_upper)
    if broken.any():
        name = constraints[broken.argmax()].name
        raise InputError(f"{name} has a coefficient that is not a finite number")
    if (crossed := program.lower > program.upper).any():
        raise InputError(
            f"{variables[crossed.argmax()].name} has a lower bound above its upper bound"
        )
