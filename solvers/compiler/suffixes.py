"""What a model itself says of its measures: its suffixes, and its variables' domains."""

from math import isclose, nan
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from ...errors import NotApplicable
from ..program import Program


class Measures(NamedTuple):
    """Typical units are NaN where the model gives none."""

    integer: np.ndarray
    unit: np.ndarray
    row_unit: np.ndarray
    cost_unit: float
    base: np.ndarray
    row_base: np.ndarray


def read_measures(
    model: pyo.ConcreteModel,
    program: Program,
    variables: list[Any],
    constraints: list[Any],
    objective: Any,
) -> Measures:
    """The suffix `scaling_factor` gives typical units. So it does bases, unless `base_factor` does.

    A discrete variable is counted in the steps of its domain.
    """
    typical, based = _Suffix(model, "scaling_factor"), _Suffix(model, "base_factor")
    steps = _steps(variables)
    unit = _first(steps, typical.units(variables), typical.default)
    row_unit = typical.units(constraints)
    base = _first(steps, based.units(variables), unit, based.default, 1.0)
    largest = np.ones(program.row_count)
    if program.size:
        largest = (program.incidence * base).max(axis=1).toarray()
    row_base = _first(based.units(constraints), row_unit, np.where(largest > 0, largest, 1.0))
    (cost_unit,) = typical.units([objective])
    return Measures(~np.isnan(steps), unit, row_unit, cost_unit, base, row_base)


class _Suffix:
    """Factors on whole components or on single members. That for None serves other variables."""

    def __init__(self, model: pyo.ConcreteModel, name: str) -> None:
        suffix = model.component(name)
        given = suffix.items() if isinstance(suffix, pyo.Suffix) else ()
        self._units = {id(component): 1 / factor for component, factor in given if factor > 0}
        self.default = self._units.get(id(None), nan)

    def units(self, members: list[Any]) -> np.ndarray:
        get = self._units.get
        if not self._units:
            return np.full(len(members), nan)
        return np.array(
            [get(id(item)) or get(id(item.parent_component()), nan) for item in members]
        )


def _first(*choices: Any) -> np.ndarray:
    """In each place, the first of these that is not NaN."""
    found = choices[0]
    for choice in choices[1:]:
        found = np.where(np.isnan(found), choice, found)
    return found


def _steps(variables: list[Any]) -> np.ndarray:
    """The spacing of each variable's values; NaN for a continuous one."""
    by_domain: dict[int, float] = {}
    for variable in variables:
        if id(variable.domain) not in by_domain:
            by_domain[id(variable.domain)] = _step(variable)
    return np.array([by_domain[id(variable.domain)] for variable in variables])


def _step(variable: Any) -> float:
    if variable.domain is pyo.Any:
        return nan
    low, high, step = variable.domain.get_interval()
    if step == 0:
        return nan
    end = low or high or 0
    if step is None or not isclose(end / step, round(end / step), abs_tol=1e-9):
        raise NotApplicable(
            f"{variable.name}: its domain is neither an interval nor the multiples of one step; "
            "write it with integer or binary variables"
        )
    return abs(step)
