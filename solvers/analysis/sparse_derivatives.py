"""A program's values and first two derivatives at a point, as entries at fixed places.

CasADi differentiates each shape. Its steps then run in NumPy, over all terms at once, which is
several times faster than CasADi's own evaluation term by term.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from ..derivatives import symbolic
from ..program import Program
from ..shapes import FUNCTIONS, Shape, Terms

_OPERATIONS = {
    **{
        getattr(ca, f"OP_{name.upper()}"): getattr(np, name)
        for name in set(FUNCTIONS) - {"abs", "log10"}
    },
    ca.OP_ASSIGN: np.positive,
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_POW: np.power,
    ca.OP_CONSTPOW: np.power,
    ca.OP_SQ: np.square,
    ca.OP_INV: np.reciprocal,
    ca.OP_FABS: np.abs,
    ca.OP_SIGN: np.sign,
    ca.OP_TWICE: lambda value: value + value,
}


class Places(NamedTuple):
    """Of a matrix's entries. Those at the same place add up."""

    rows: np.ndarray
    columns: np.ndarray


class Local(NamedTuple):
    cost: float
    gradient: np.ndarray
    activity: np.ndarray
    jacobian: np.ndarray
    hessian: np.ndarray  # one triangle


class Expansion:
    def __init__(self, program: Program) -> None:
        self._program = program
        fixed, upper = program.matrix.tocoo(), sparse.triu(program.quadratic, format="coo")
        self._slopes, self._bends = fixed.data, upper.data
        jacobian, hessian = [(fixed.row, fixed.col)], [(upper.row, upper.col)]
        self._data = []
        for group in program.terms:
            columns, pairs = group.columns.T, _recipe_for(group).pairs
            self._data.append(np.vstack([group.weights, group.units.T, group.constants.T]).copy())
            hessian.append((columns[pairs.rows].ravel(), columns[pairs.columns].ravel()))
            if not group.in_objective:
                jacobian.append((np.tile(group.rows, len(columns)), columns.ravel()))
        self.jacobian_places = Places(*np.hstack(jacobian).astype(int))
        self.hessian_places = Places(*np.hstack(hessian).astype(int))

    def at(self, x: np.ndarray, cost_weight: float, multipliers: np.ndarray) -> Local:
        """The Hessian is that of `cost_weight * objective + multipliers·rows`."""
        program = self._program
        bend = program.quadratic @ x
        cost, gradient = float(x @ (program.linear + bend / 2)), program.linear + bend
        activity = program.matrix @ x
        jacobian, hessian = [self._slopes], [cost_weight * self._bends]
        for group, data in zip(program.terms, self._data, strict=True):
            columns = group.columns.T
            values, slopes, bends = _recipe_for(group).follow(x[columns], data)
            if group.in_objective:
                cost += values.sum()
                gradient += np.bincount(columns.ravel(), slopes.ravel(), program.size)
                hessian.append(cost_weight * bends.ravel())
            else:
                activity += np.bincount(group.rows, values[0], program.row_count)
                jacobian.append(slopes.ravel())
                hessian.append((multipliers[group.rows] * bends).ravel())
        return Local(cost, gradient, activity, np.concatenate(jacobian), np.concatenate(hessian))


class _Recipe:
    """The steps that lead to a shape's value, slopes and second derivatives."""

    def __init__(self, shape: Shape, width: int, constants: int) -> None:
        term = symbolic(shape, width, constants)
        self.pairs = Places(*(np.array(p, dtype=int) for p in term.bends.sparsity().get_triplet()))
        results = [ca.densify(term.value), ca.densify(term.slope), term.bends]
        function = ca.Function("term", [term.variables, term.data], results, {"cse": True})
        self._sizes, self._registers = [result.nnz() for result in results], function.sz_w()
        self._steps = []
        for k in range(function.n_instructions()):
            kind, sources = function.instruction_id(k), function.instruction_input(k)
            if kind == ca.OP_CONST:
                sources = [function.instruction_constant(k)]
            self._steps.append((kind, sources, function.instruction_output(k)))

    def follow(self, *inputs: np.ndarray) -> list[np.ndarray]:
        """Inputs and results have one column for each term."""
        results = [np.empty((size, inputs[0].shape[1])) for size in self._sizes]
        work: list[Any] = [None] * self._registers
        with np.errstate(all="ignore"):
            for kind, sources, target in self._steps:
                if kind == ca.OP_INPUT:
                    work[target[0]] = inputs[sources[0]][sources[1]]
                elif kind == ca.OP_OUTPUT:
                    results[target[0]][target[1]] = work[sources[0]]
                elif kind == ca.OP_CONST:
                    work[target[0]] = sources[0]
                else:
                    work[target[0]] = _OPERATIONS[kind](*[work[source] for source in sources])
        return results


_recipe = lru_cache(maxsize=4096)(_Recipe)


def _recipe_for(group: Terms) -> _Recipe:
    return _recipe(group.shape, group.columns.shape[1], group.constants.shape[1])
