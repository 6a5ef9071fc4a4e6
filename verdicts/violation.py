"""Does a point meet the original model, as Pyomo itself evaluates it?"""

from math import inf, nan
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..models.declared import name_of
from ..solvers.compiled import Compiled


class Slacks:
    """How far each constraint, and then each variable, lies above its lower limit and below its
    upper, in typical units. Made from the values now in the model."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled, program = compiled, compiled.program
        table = [_evaluated(constraint) for constraint in compiled.constraints]
        table += [(item.lb, item.value, item.ub) for item in compiled.variables]
        low, value, high = np.array(table, dtype=float).reshape(-1, 3).T
        self._units = np.append(program.row_unit, program.unit)
        self.above = np.where(np.isnan(low), inf, value - low) / self._units
        self.below = np.where(np.isnan(high), inf, high - value) / self._units
        self._breaches = np.maximum(-np.minimum(self.above, self.below), 0.0)
        steps = value[program.row_count :] / program.unit
        between = np.append(
            np.zeros(program.row_count), abs(steps - steps.round()) * program.integer
        )
        self._breaches = np.where(np.isnan(value), inf, np.maximum(self._breaches, between))

    @property
    def breach(self) -> float:
        """The largest, in typical units."""
        return float(self._breaches.max(initial=0.0))

    @property
    def violation(self) -> float:
        """The largest breach in the model's own measures."""
        return float((self._breaches * self._units).max(initial=0.0))

    def worst(self) -> str:
        place = int(self._breaches.argmax())
        return f"{self.name(place)} by {self._breaches[place] * self._units[place]:.3g}"

    def name(self, place: int) -> str:
        constraints = self._compiled.constraints
        if place < len(constraints):
            return name_of(constraints[place])
        return f"the limits of {self._compiled.variables[place - len(constraints)].name}"

    def unearned(self, multipliers: np.ndarray, reach: float) -> np.ndarray:
        """Each multiplier times the slack of the limit that it prices: zero at an optimum.

        Slack counts up to `reach`. `multipliers` may leave out those of the variables.
        """
        count = len(multipliers)
        slack = np.where(multipliers > 0, self.above[:count], self.below[:count])
        return abs(multipliers) * np.clip(slack, 0.0, reach)


def value_of(expression: Any) -> float:
    """NaN where the expression has no real value."""
    try:
        return float(pyo.value(expression, exception=False))
    except (ArithmeticError, TypeError):
        return nan


def _evaluated(constraint: Any) -> tuple[float | None, float, float | None]:
    low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
    return low, value_of(body), high
