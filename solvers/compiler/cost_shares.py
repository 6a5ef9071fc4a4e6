"""Who bears which part of a cost."""

from typing import Any

import numpy as np
from pyomo.core.expr import SumExpression, identify_variables

from .compiled import Compiled
from .from_pyomo import Reader


class _KeepingConstants(Reader):
    """A term whose variables have one owner keeps its constant, as 2 (x − 21)² its 882."""

    def __init__(self, compiled: Compiled, owner: np.ndarray) -> None:
        super().__init__()
        self._compiled, self._owner = compiled, owner
        self.kept = np.zeros(len(owner))

    def add(self, node: Any, weight: float) -> None:
        before = self.constant
        super().add(node, weight)
        if self.constant != before and not isinstance(node, SumExpression):
            columns = self._compiled.columns(identify_variables(node, include_fixed=False))
            if len(set(self._owner[columns := columns[columns >= 0]].tolist())) == 1:
                self.kept[columns[0]] += self.constant - before
                self.constant = before


def costs_by_column(
    compiled: Compiled, expression: Any, x: np.ndarray, owner: np.ndarray
) -> np.ndarray:
    """Each column's part of an expression at `x`, in the model's money. A constant that stands
    alone is left out."""
    reader = _KeepingConstants(compiled, owner)
    program, _ = reader.run(compiled.objective, expression, [])
    columns = compiled.columns(reader.variables)
    values = np.where(columns < 0, program.start, (x * compiled.program.unit)[columns])
    return reader.kept + np.bincount(columns + 1, program.costs(values), len(x) + 1)[1:]
