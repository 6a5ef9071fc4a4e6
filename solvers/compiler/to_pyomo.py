"""A program written out in Pyomo again."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from ..program import Program
from ..shapes import OBJECTIVE, build


def written_out(program: Program, x: Sequence[Any]) -> tuple[Any, dict[int, tuple[Any, ...]]]:
    """Give the variables `x` the program's bounds. Returns its cost, and the rows that matter."""
    for column, item in enumerate(x):
        item.domain = pyo.Integers if program.integer[column] else pyo.Reals
        item.bounds = (float(program.lower[column]), float(program.upper[column]))
        item.set_value(float(program.start[column]), skip_validation=True)

    def linear(columns: np.ndarray, values: np.ndarray) -> LinearExpression:
        return LinearExpression(linear_coefs=values.tolist(), linear_vars=[x[c] for c in columns])

    matrix, bends = program.matrix, program.quadratic.tocoo()
    spans = map(slice, matrix.indptr[:-1], matrix.indptr[1:])
    bodies = {row: [linear(matrix.indices[s], matrix.data[s])] for row, s in enumerate(spans)}
    bodies[OBJECTIVE] = [linear(np.arange(program.size), program.linear)]
    for left, right, value in zip(bends.row, bends.col, bends.data.tolist(), strict=True):
        bodies[OBJECTIVE].append(value / 2 * x[left] * x[right])
    for group in program.terms:
        table = (group.rows, group.weights, group.columns, group.units, group.constants)
        members = zip(*(field.tolist() for field in table), strict=True)
        for row, weight, columns, units, constants in members:
            variables = [unit * x[column] for column, unit in zip(columns, units, strict=True)]
            bodies[row].append(weight * build(group.shape, variables, constants, pyo))

    cost = sum(bodies.pop(OBJECTIVE))
    rows: dict[int, tuple[Any, ...]] = {}
    for row, terms in bodies.items():
        low, high = float(program.row_lower[row]), float(program.row_upper[row])
        if low <= high and (len(terms) > 1 or terms[0].nargs() or not low <= 0 <= high):
            rows[row] = (sum(terms), low) if low == high else (low, sum(terms), high)
    return cost, rows
