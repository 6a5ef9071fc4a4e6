"""A compiled model whose numbers have changed, without compiling it again."""

from dataclasses import replace
from typing import Any

import numpy as np

from .compiled import Compiled
from .from_pyomo import limits_of, with_costs_read_again
from .scaling import without_far_limits

_SAME_ROWS = ("incidence", "nonlinear_rows")
_SAME_COSTS = ("derivatives", "cost_links", "convex_quadratic")


def revised(
    compiled: Compiled,
    variables: list[Any],
    bounds: list[tuple[float, float]],
    equations: list[Any],
    sides: np.ndarray,
    costs: bool,
    restated: list[Any],
) -> Compiled:
    """The model now has these `bounds` and right-hand `sides`, maybe other `costs`, and other
    constants in the `restated` rows.

    The program keeps its columns, rows and units, so a solver can go on from its last basis.
    """
    before = compiled.program
    compiled = with_costs_read_again(compiled) if costs else compiled
    limits = np.array([before.lower, before.upper])
    columns = compiled.columns(variables)
    limits[:, columns] = np.reshape(bounds, (-1, 2)).T / before.unit[columns]
    row_limits = np.array([before.row_lower, before.row_upper])
    rows = compiled.rows(equations)
    row_limits[:, rows] = (sides - compiled.constants[rows]) / before.row_unit[rows]
    constants = compiled.constants.copy()
    for row, constraint in zip(compiled.rows(restated), restated, strict=True):
        if row >= 0:
            *ends, constants[row] = limits_of(constraint)
            row_limits[:, row] = np.array(ends) / before.row_unit[row]
    assert min(columns.min(initial=0), rows.min(initial=0)) == 0, "each was compiled"
    program = compiled.program.replace(
        lower=limits[0],
        upper=limits[1],
        row_lower=row_limits[0],
        row_upper=row_limits[1],
        start=before.start.clip(*limits),
    )
    for name in _SAME_ROWS if costs else _SAME_ROWS + _SAME_COSTS:
        if name in vars(before):  # cached
            vars(program)[name] = vars(before)[name]
    program = without_far_limits(program)
    return replace(compiled, program=program, constants=constants, is_revised=True)
