"""Any part of a model, evaluated at a solution."""

from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from ..errors import InputError
from ..solvers.base import Point
from ..solvers.compiler.compiled import Compiled
from .checks.violation import value_of


def value_at(compiled: Compiled, point: Point, item: Any) -> Any:
    if isinstance(item, str):
        item = _named(compiled.model, item)
    if isinstance(item, Real):
        return float(item)
    if not hasattr(item, "is_numeric_type"):
        raise InputError(f"expected a variable or an expression, not {type(item).__name__}")
    if item.is_component_type() and item.is_indexed():
        return {index: value_at(compiled, point, member) for index, member in item.items()}
    if getattr(item, "ctype", None) is pyo.Constraint:
        item = item.body
    if not item.is_numeric_type():
        raise InputError(f"{str(item)[:60]} has no value as a number")
    columns = compiled.columns(identify_variables(item))
    with compiled.loaded(point.x, columns[columns >= 0]):
        return value_of(item)


def _named(model: pyo.ConcreteModel, name: str) -> Any:
    try:
        found = model.find_component(name)
    except (OSError, ValueError, AssertionError):  # how Pyomo's parser reports bad syntax
        found = None
    if found is None:
        raise InputError(f"model {model.name} has no component {name[:60]!r}")
    return found
