"""Nonlinear terms, grouped by the form of their expression.

A grid model has thousands of terms and a handful of forms. Each form is differentiated once
and evaluated for all its terms together.
"""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

# ("x", i) is a term's i-th variable and ("c",) its next constant. Anything else is an
# operation followed by its operands.
Shape = tuple[Any, ...]

OBJECTIVE = -1

FUNCTIONS = (
    *("exp", "log", "log10", "sqrt", "abs", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
_ARITHMETIC: dict[str, Any] = {
    "+": lambda first, *rest: sum(rest, first),
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
    "square": lambda base: base**2,
}


@dataclass(frozen=True)
class Terms:
    """Term k adds `weights[k] * shape(units[k] * x[columns[k]], constants[k])` to `rows[k]`."""

    shape: Shape
    rows: np.ndarray
    weights: np.ndarray
    columns: np.ndarray
    constants: np.ndarray
    units: np.ndarray

    @property
    def in_objective(self) -> bool:
        return bool(self.rows[0] == OBJECTIVE)

    def pick(self, chosen: np.ndarray) -> "Terms":
        return replace(
            self,
            rows=self.rows[chosen],
            weights=self.weights[chosen],
            columns=self.columns[chosen],
            constants=self.constants[chosen],
            units=self.units[chosen],
        )

    def values(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            variables = (self.units * x[self.columns]).T
            return self.weights * build(self.shape, variables, self.constants.T, np)


def build(shape: Shape, variables: Any, constants: Sequence[Any] | np.ndarray, library: Any) -> Any:
    """The expression of a shape, in the arithmetic of `library`: NumPy, CasADi or Pyomo."""
    remaining: Iterator[Any] = iter(constants)

    def visit(node: Shape) -> Any:
        kind = node[0]
        if kind == "x":
            return variables[node[1]]
        if kind == "c":
            return next(remaining)
        operands = [visit(child) for child in node[1:]]
        if kind == "abs":
            return getattr(library, "fabs", abs)(*operands)
        return (_ARITHMETIC.get(kind) or getattr(library, kind))(*operands)

    return visit(shape)
