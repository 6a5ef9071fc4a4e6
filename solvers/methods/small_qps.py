"""Many small, independent, strictly convex QPs, by an active-set method; and their sensitivities.

A part with bounds alone is a clip. Parts of equal size are solved together from the KKT system of
the constraints A that were active last time, whose inverse also gives ∂x/∂cost:

    Q x + Aᵀ y = −cost,    A x = limits

Those whose active set changed go to DAQP (Arnström, Bemporad and Axehill, 2022), one by one.
"""

import daqp
import numpy as np
from scipy import sparse

from ..base import Solution, Solver, Status, beyond_convex_quadratic
from ..program import Program

_TOLERANCE = 1e-11
_DAQP_EQUALITY = 5
_DAQP_INFEASIBLE = (-1, -6)


class BlockSolver(Solver):
    name = "daqp"
    summary = "many small strictly convex quadratic programs"

    @classmethod
    def objection(cls, program: Program, curved: bool) -> str | None:
        return beyond_convex_quadratic(program)

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        column_block, row_block = program.blocks()
        count = max(column_block.max(initial=-1), row_block.max(initial=-1)) + 1
        sizes = np.column_stack(
            [np.bincount(b, minlength=count) for b in (column_block, row_block)]
        )
        shapes, shape_of = np.unique(sizes, axis=0, return_inverse=True)
        column_order = np.argsort(column_block, kind="stable")
        row_order = np.argsort(row_block, kind="stable")
        self._loose = np.empty(0, dtype=int)
        self._stacks = []
        for index, (width, height) in enumerate(shapes):
            columns = column_order[shape_of[column_block[column_order]] == index]
            rows = row_order[shape_of[row_block[row_order]] == index]
            if (width, height) == (1, 0):
                self._loose = columns
            elif width:
                columns = columns.reshape(-1, width)
                self._stacks.append(_Stack(program, columns, rows.reshape(len(columns), height)))
        self._diagonal = program.quadratic.diagonal()[self._loose]
        self._loose_slopes = np.zeros(len(self._loose))
        self.failed_column = 0

    def guess(self, solution: Solution, price_scale: float) -> None:
        """Take the active set for the next solve from another solver's solution."""
        for stack in self._stacks:
            stack.guess(solution, price_scale)

    def _solve(self, linear: np.ndarray, curvature: np.ndarray, cold: bool) -> Solution:
        program, loose = self.program, self._loose
        linear = program.linear + linear
        x, duals = np.empty(program.size), np.zeros(program.row_count)
        bend = self._diagonal + curvature[loose]
        wanted = -linear[loose] / bend
        x[loose] = np.clip(wanted, program.lower[loose], program.upper[loose])
        inside = (program.lower[loose] < wanted) & (wanted < program.upper[loose])
        self._loose_slopes = inside / bend
        for stack in self._stacks:
            failure = stack.solve(linear[stack.columns], curvature[stack.columns], cold)
            if failure:
                self.failed_column, flag = failure
                if flag in _DAQP_INFEASIBLE:
                    return self.no_solution(Status.INFEASIBLE, "its own constraints conflict")
                return self.no_solution(Status.FAILED, f"exit flag {flag}")
            x[stack.columns], duals[stack.rows] = stack.x, stack.duals
        return Solution(Status.OPTIMAL, self.name, x, duals)

    def sensitivity(self) -> sparse.csr_array:
        """The change of the last solution per unit fall in the linear cost."""
        rows, columns, values = [self._loose], [self._loose], [self._loose_slopes]
        for stack in self._stacks:
            stack.refresh()
            block, row, column = np.nonzero(stack.response)
            rows.append(stack.columns[block, row])
            columns.append(stack.columns[block, column])
            values.append(stack.response[block, row, column])
        entries = (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns)))
        matrix = sparse.csr_array(entries, shape=(self.program.size,) * 2)
        matrix.eliminate_zeros()
        return matrix


class _Stack:
    """Parts of one size. Limits and `side` list a part's bounds first, then its rows."""

    def __init__(self, program: Program, columns: np.ndarray, rows: np.ndarray) -> None:
        self.columns, self.rows = columns, rows
        count, self.width = columns.shape
        self.matrix = _dense_blocks(program.matrix, rows, columns)
        self.own_hessian = self.hessian = _dense_blocks(program.quadratic, columns, columns)
        self.identity = np.eye(self.width)
        self.separable = not np.any(self.hessian * (1 - self.identity))
        self.lower = np.hstack([program.lower[columns], program.row_lower[rows]])
        self.upper = np.hstack([program.upper[columns], program.row_upper[rows]])
        self.equal = self.lower == self.upper
        self.side = -self.equal.astype(int)  # -1 at the lower limit, 1 at the upper, else 0
        self.curvature = np.zeros(columns.shape)
        self.stale = np.ones(count, dtype=bool)
        self.response = np.zeros((count, self.width, self.width))
        self.pricing = np.zeros(self.matrix.shape)  # from the gradient to the rows' duals
        self.x, self.duals = np.zeros(columns.shape), np.zeros(rows.shape)

    def guess(self, solution: Solution, price_scale: float) -> None:
        values = self.values(solution.x[self.columns])
        pressure = np.hstack([np.zeros(self.columns.shape), abs(solution.duals[self.rows])])
        near = np.clip(pressure / price_scale, 1e-7, 1e-4)
        self.side = np.where(values - self.lower < near, -1, self.upper - values < near)
        self.stale[:] = True

    def values(self, x: np.ndarray) -> np.ndarray:
        return np.hstack([x, times(self.matrix, x)])

    def solve(self, cost: np.ndarray, curvature: np.ndarray, cold: bool) -> tuple[int, int] | None:
        """None, or a column of the part that failed and DAQP's exit flag."""
        if not np.array_equal(curvature, self.curvature):
            self.curvature = curvature
            self.hessian = self.own_hessian + curvature[:, :, None] * self.identity
            self.stale[:] = True
        settled = np.zeros(len(cost), dtype=bool) if cold else self.solve_on_active_set(cost)
        sense = (_DAQP_EQUALITY * self.equal).astype(np.intc)
        scale = self.hessian.max(axis=(1, 2))
        for part in np.flatnonzero(~settled):
            x, _, flag, info = daqp.solve(
                self.hessian[part] / scale[part],
                cost[part] / scale[part],
                self.matrix[part],
                self.upper[part],
                self.lower[part],
                sense[part],
                primal_tol=1e-8 if cold else _TOLERANCE,
                eps_prox=0,
            )
            if flag < 1:
                return int(self.columns[part, 0]), flag
            self.x[part], self.duals[part] = x, -scale[part] * info["lam"][self.width :]
            self.side[part] = np.sign(info["lam"])
        self.side[self.equal] = -1
        self.stale |= ~settled
        return None

    def solve_on_active_set(self, cost: np.ndarray) -> np.ndarray:
        """Assume that the same constraints bind, and say for which parts that is optimal."""
        self.refresh()
        width, active = self.width, self.side != 0
        limit = np.where(self.side < 0, self.lower, np.where(active, self.upper, 0.0))
        x = np.where(active[:, :width], limit[:, :width], self.x)
        miss = limit[:, width:] - times(self.matrix, x)
        x = x - times(self.response, times(self.hessian, x) + cost)
        self.x = x = x + times(self.pricing.mT, miss)
        gradient = times(self.hessian, x) + cost
        self.duals = times(self.pricing, gradient)
        pressure = np.hstack([gradient - times(self.matrix.mT, self.duals), self.duals])
        values = self.values(x)
        feasible = (self.lower - _TOLERANCE <= values) & (values <= self.upper + _TOLERANCE)
        held = ~active | (abs(values - limit) <= _TOLERANCE)
        return np.all(feasible & held & (self.equal | (pressure * self.side <= 0)), axis=1)

    def refresh(self) -> None:
        """Recompute `response` and `pricing` where the active set or the curvature changed."""
        parts = np.flatnonzero(self.stale)
        if not len(parts):
            return
        self.stale[:] = False
        free, binding = self.side[parts, : self.width] == 0, self.side[parts, self.width :] != 0
        hessian = self.hessian[parts]
        if self.separable:
            inverse = (free / hessian.diagonal(axis1=1, axis2=2))[:, :, None] * self.identity
        else:
            both = free[:, :, None] & free[:, None, :]
            inverse = np.linalg.inv(np.where(both, hessian, self.identity)) * both
        rows = self.matrix[parts] * binding[:, :, None]
        moved = rows @ inverse
        gram = moved @ rows.mT
        diagonal = gram.diagonal(axis1=1, axis2=2)
        # The small ridge keeps rows that repeat each other from making this singular.
        ridge = np.where(diagonal > 0, 1e-14 * diagonal, 1.0)
        pricing = np.linalg.solve(gram + ridge[:, :, None] * np.eye(rows.shape[1]), moved)
        response = inverse - moved.mT @ pricing
        response[abs(response) < 1e-12 * inverse.max(axis=(1, 2), keepdims=True)] = 0
        self.pricing[parts], self.response[parts] = pricing, response


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _dense_blocks(matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    blocks = np.zeros((*rows.shape, columns.shape[1]))
    entries = matrix[rows.ravel()][:, columns.ravel()].tocoo()
    blocks.reshape(-1, columns.shape[1])[entries.row, entries.col % columns.shape[1]] = entries.data
    return blocks
