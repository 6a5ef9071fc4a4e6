"""Does a point meet the original model, as Pyomo itself evaluates it?"""

from math import inf, nan
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...models.designs.declared import name_of
from ...solvers.compiler.compiled import Compiled
from .objections import Ground, Objection

WHOLE = 1e-6  # HiGHS's and SCIP's tolerance on integers


class Slacks:
    """How far each constraint, and then each variable, lies above its lower limit and below its
    upper, in typical units. Made from the values now in the model, or from `x` by the program."""

    def __init__(self, compiled: Compiled, x: np.ndarray | None = None) -> None:
        self._compiled, program = compiled, compiled.program
        self._table = _by_pyomo(compiled) if x is None else _by_program(compiled, x)
        low, value, high = self._table
        self._units = np.append(program.row_unit, program.unit)
        self.above = np.where(np.isnan(low), inf, value - low) / self._units
        self.below = np.where(np.isnan(high), inf, high - value) / self._units
        self._outside = np.where(np.isnan(value), inf, -np.minimum(self.above, self.below))
        steps = value / self._units
        integer = np.append(np.zeros(program.row_count, dtype=bool), program.integer)
        self._between = np.where(integer, abs(steps - steps.round()), 0.0)
        self._breaches = np.fmax(self._outside, self._between)

    def objections(self, allowed: np.ndarray) -> list[Objection]:
        """`allowed` has a row for breaches of lower limits and one for upper, in typical units."""
        (low, value, high), too_low, found = self._table, self.above < self.below, []
        severity = self._outside / np.where(too_low, *allowed)
        for k in np.flatnonzero(severity > 1):
            limit, name = low[k] if too_low[k] else high[k], self.name(k)
            words = f"{name} by {self._outside[k] * self._units[k]:.3g}"
            found.append(
                Objection(Ground.VIOLATION, "constraint", name, value[k], limit, severity[k], words)
            )
        for k in np.flatnonzero(self._between > WHOLE):
            name = self._compiled.variables[k - len(self._compiled.constraints)].name
            whole = round(value[k] / self._units[k]) * self._units[k]
            severity = self._between[k] / WHOLE
            words = f"{name} is {value[k]:.6g}, which is not whole"
            found.append(
                Objection(Ground.VIOLATION, "integer", name, value[k], whole, severity, words)
            )
        return found

    def worst_beyond(self, allowed: np.ndarray | float) -> str | None:
        """The breach that exceeds its allowance most; None if none does."""
        if np.all(self._breaches <= allowed):
            return None
        place = int((self._breaches / allowed).argmax())
        return f"{self.name(place)} by {self._breaches[place] * self._units[place]:.3g}"

    @property
    def violation(self) -> float:
        """The largest breach in the model's own measures."""
        return abs(float((self._breaches * self._units).max(initial=0.0)))

    def name(self, place: int | np.integer) -> str:
        constraints = self._compiled.constraints
        if place < len(constraints):
            return name_of(constraints[place])
        return f"the limits of {self._compiled.variables[place - len(constraints)].name}"

    def unearned(self, multipliers: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
        """Each multiplier times the slack of the limit that it prices: zero at an optimum.

        Slack counts up to `reach`. `multipliers` may leave out those of the variables.
        """
        count = len(multipliers)
        slack = np.where(multipliers > 0, self.above[:count], self.below[:count])
        return abs(multipliers) * np.clip(slack, 0.0, reach)


def slacks_at(compiled: Compiled, x: np.ndarray) -> Slacks:
    """Pyomo has confirmed a program before it was revised, and would take ten times as long."""
    if compiled.is_revised:
        return Slacks(compiled, x)
    with compiled.loaded(x):
        return Slacks(compiled)


def value_of(expression: Any) -> float:
    """NaN where the expression has no real value."""
    try:
        return float(pyo.value(expression, exception=False))
    except (ArithmeticError, TypeError):
        return nan


def _by_pyomo(compiled: Compiled) -> np.ndarray:
    table = [_evaluated(constraint) for constraint in compiled.constraints]
    table += [(item.lb, item.value, item.ub) for item in compiled.variables]
    return np.array(table, dtype=float).reshape(-1, 3).T


def _by_program(compiled: Compiled, x: np.ndarray) -> np.ndarray:
    program = compiled.program
    rows = np.array([program.row_lower, program.activity(x), program.row_upper])
    columns = np.array([program.lower, x, program.upper])
    return np.hstack([rows * program.row_unit + compiled.constants, columns * program.unit])


def _evaluated(constraint: Any) -> tuple[float | None, float, float | None]:
    low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
    return low, value_of(body), high
