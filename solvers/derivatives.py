"""A program's functions and their sparse derivatives, as CasADi functions.

Each shape is differentiated once, symbolically. Constant sparse matrices then scatter the
values of its terms into the gradient, the Jacobian and the Hessian.
"""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from .shapes import Shape, Terms, build

# Rows, columns and values of matrix entries. Entries at the same place add up.
Entries = tuple[np.ndarray, np.ndarray, Any]


class Derivatives:
    """The functions have the signatures that CasADi's Ipopt interface expects.

    Their parameter `p` stacks an extra linear cost and an extra diagonal curvature.
    """

    def __init__(
        self,
        slopes: np.ndarray,
        quadratic: sparse.csr_array,
        matrix: sparse.csr_array,
        terms: tuple[Terms, ...],
    ) -> None:
        rows, size = matrix.shape
        x, p = ca.MX.sym("x", size), ca.MX.sym("p", 2 * size)
        cost_weight, multipliers = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", rows)
        linear, curvature = slopes + p[:size], p[size:]
        bend = ca.mtimes(_constant(quadratic), x) + curvature * x
        cost = ca.dot(linear + 0.5 * bend, x)
        gradient = linear + bend
        activity = ca.mtimes(_constant(matrix), x)
        fixed, upper = matrix.tocoo(), sparse.triu(quadratic).tocoo()
        jacobian: list[Entries] = [(fixed.row, fixed.col, ca.DM(fixed.data))]
        hessian: list[Entries] = [
            (upper.row, upper.col, cost_weight * ca.DM(upper.data)),
            (np.arange(size), np.arange(size), cost_weight * curvature),
        ]
        for group in terms:
            value, slope, (first, second, bends) = _differentiated(group, x)
            columns, count = group.columns, len(group.rows)
            if group.in_objective:
                cost += ca.sum1(value)
                gradient += _scatter(columns.ravel(), slope, size)
                weights = cost_weight
            else:
                activity += _scatter(group.rows, value, rows)
                jacobian.append((np.repeat(group.rows, columns.shape[1]), columns.ravel(), slope))
                weights = ca.vec(multipliers[np.repeat(group.rows, len(first)).tolist()])
            if count * len(first):
                left, right = columns[:, first].ravel(), columns[:, second].ravel()
                hessian.append((np.minimum(left, right), np.maximum(left, right), weights * bends))

        activity = ca.densify(activity)
        self.problem = {"x": x, "p": p, "f": cost, "g": activity}
        self.gradient = ca.Function("grad_f", [x, p], [cost, ca.densify(gradient)])
        self.jacobian = ca.Function("jac_g", [x, p], [activity, _matrix(jacobian, rows, size)])
        self.hessian = ca.Function(
            "hess_lag", [x, p, cost_weight, multipliers], [_matrix(hessian, size, size)]
        )
        self._no_extras = np.zeros(2 * size)

    def gradient_at(self, x: np.ndarray) -> np.ndarray:
        return self.gradient(x, self._no_extras)[1].full().ravel()

    def jacobian_at(self, x: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(self.jacobian(x, self._no_extras)[1].sparse())

    def hessian_at(self, x: np.ndarray, duals: np.ndarray) -> sparse.csr_array:
        upper = sparse.csr_array(self.hessian(x, self._no_extras, 1.0, -duals).sparse())
        return sparse.csr_array(upper + sparse.triu(upper, 1).T)


def derivatives_of_terms(group: Terms, x: np.ndarray) -> tuple[np.ndarray, Entries]:
    """One row for each term: its slopes, and its second derivatives with their two places."""
    symbols, count = ca.MX.sym("x", len(x)), len(group.rows)
    _, slopes, (first, second, bends) = _differentiated(group, symbols)
    slopes, bends = ca.Function("terms", [symbols], [slopes, bends])(x)
    return slopes.full().reshape(count, -1), (first, second, bends.full().reshape(count, -1))


class Symbolic(NamedTuple):
    variables: ca.SX
    data: ca.SX  # a term's weight, units and constants
    value: ca.SX
    slope: ca.SX
    bends: ca.SX  # the upper triangle of the Hessian


def symbolic(shape: Shape, width: int, constants: int) -> Symbolic:
    """One term of this shape, which has `width` variables."""
    variables, data = ca.SX.sym("x", width), ca.SX.sym("c", 1 + width + constants)
    weight, units = data[0], data[1 : 1 + width]
    term = weight * build(shape, units * variables, ca.vertsplit(data)[1 + width :], ca)
    bends, slope = ca.hessian(term, variables)
    return Symbolic(variables, data, term, slope, ca.triu(bends))


def _differentiated(group: Terms, x: ca.MX) -> tuple[ca.MX, ca.MX, Entries]:
    """The values, first derivatives and upper second derivatives of all terms, term by term."""
    count, width = group.columns.shape
    table = ca.DM(np.column_stack([group.weights, group.units, group.constants]).T)
    variables, data, term, slope, bends = symbolic(group.shape, width, group.constants.shape[1])
    first, second = (np.array(part, dtype=int) for part in bends.sparsity().get_triplet())
    inputs = ca.reshape(x[group.columns.ravel().tolist()], width, count)

    def for_all(output: ca.SX) -> ca.MX:
        single = ca.Function("term", [variables, data], [ca.densify(output)], {"cse": True})
        return ca.vec(single.map(count)(inputs, table))

    return for_all(term), for_all(slope), (first, second, for_all(bends.nz[:]))


def _pattern(matrix: sparse.csc_array) -> ca.Sparsity:
    return ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())


def _constant(matrix: Any) -> ca.DM:
    by_column = sparse.csc_array(matrix)
    by_column.sum_duplicates()
    return ca.DM(_pattern(by_column), ca.DM(by_column.data))


def _scatter(places: np.ndarray, values: ca.MX, size: int) -> ca.MX:
    """A vector of `size` in which each value is added at its place."""
    count = len(places)
    adder = ca.Sparsity(size, count, list(range(count + 1)), places.tolist())
    return ca.mtimes(ca.DM.ones(adder), ca.reshape(values, count, 1))


def _matrix(parts: list[Entries], rows: int, columns: int) -> ca.MX:
    parts = [part for part in parts if len(part[0])]
    if not parts:
        return ca.MX(rows, columns)
    places = np.concatenate([column.astype(np.int64) * rows + row for row, column, _ in parts])
    distinct, position = np.unique(places, return_inverse=True)
    starts = np.searchsorted(distinct, np.arange(columns + 1) * rows)
    pattern = ca.Sparsity(rows, columns, starts.tolist(), (distinct % rows).tolist())
    values = ca.vertcat(*(ca.vec(ca.MX(part[2])) for part in parts))
    return ca.MX(pattern, _scatter(position, values, len(distinct)))
