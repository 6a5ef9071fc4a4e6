"""One agent's barrier problem (Wächter and Biegler, 2006, sections 2.1 and 3.5 to 3.8).

    minimize f(x) − μ Σ log(gaps) + μ tilt·gaps   subject to   c(x) − s = 0

The point w stacks the columns x that are not fixed and a slack s for each inequality. In an
equation, s is its limit. The gaps are the distances from w to its bounds. The small `tilt` acts
on variables with only one bound.
"""

import numpy as np

from ...solvers.analysis.sparse_derivatives import Expansion, Local, Places
from ...solvers.linalg.ldl import numbered
from ...solvers.program import Program
from ...solvers.shapes import Shape
from .messages import STEEPEST

_RELAXATION = 1e-9  # of each bound, so that limits which leave one point still have an inside
_KEPT_ROOM = 0.1  # the share of its gaps that a slack must keep when it is reset
_LEAST_PIVOT = 1e-3  # of a row's largest coefficient; stiffer lines would cost digits
_MANY_BLOCKS = 12
_PARTIAL = ("^", "/", "sqrt", "log", "log10", "asin", "acos", "acosh", "atanh")
_TILT = 1e-5  # times μ, toward a variable's only bound: the barrier alone would push it for ever


class Interior:
    """`unbounded` columns are copies, whose bounds are their owner's business."""

    def __init__(self, program: Program, unbounded: np.ndarray, near: np.ndarray) -> None:
        self.program, self.scale = program, 1.0
        free = program.lower < program.upper
        self.columns = np.flatnonzero(free)
        self._x = np.clip(near, program.lower, program.upper)
        matters = (program.incidence @ free) | (abs(program.excess(self._x)) > _RELAXATION)
        limited = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
        self.rows = np.flatnonzero(matters & limited)
        self.ranged = np.flatnonzero((program.row_lower < program.row_upper)[self.rows])
        self._lower = np.where(unbounded, -np.inf, program.lower)[self.columns]
        self._upper = np.where(unbounded, np.inf, program.upper)[self.columns]

        self._expansion = expansion = Expansion(program)
        column, row = numbered(self.columns, program.size), numbered(self.rows, program.row_count)
        self._in_jacobian, self.jacobian_places = _kept(expansion.jacobian_places, row, column)
        self._in_hessian, self.hessian_places = _kept(expansion.hessian_places, column, column)
        self.row_scale = np.ones(len(self.rows))

    def definitions(self) -> Places:
        """The equations that give one column in terms of others, and those columns.

        A nonlinear one is linear in just that column. A linear one has two more columns, which are
        free, as a DC flow has two angles. Eliminating those halves the work but costs the last
        digits, so it is done only where there are many periods.
        """
        program, (rows, columns) = self.program, self.jacobian_places
        keys = rows * program.size + columns
        # The entries of the linear part come first.
        in_terms = self._in_jacobian >= program.matrix.nnz
        linear = ~np.isin(keys, keys[in_terms])
        linear[linear] = program.matrix.data[self._in_jacobian[linear]] != 0
        free = np.isinf(program.lower) & np.isinf(program.upper)
        curved = program.nonlinear_rows[self.rows]
        linear &= curved[rows] | ~free[self.columns][columns]
        sizes = abs(program.matrix.data[self._in_jacobian[linear]])
        linear[linear] = curved[rows[linear]] | (sizes >= _LEAST_PIVOT)
        defining = np.bincount(rows[linear], minlength=len(self.rows)) == 1
        many = len(np.unique(program.blocks()[1][self.rows])) >= _MANY_BLOCKS
        defining &= curved | (many & (np.bincount(rows, minlength=len(self.rows)) == 3))
        defining[self.ranged] = False
        uses = np.bincount(columns[defining[rows]], minlength=len(self.columns))
        chosen = linear & defining[rows] & (uses[columns] == 1)
        return Places(rows[chosen], columns[chosen])

    def steepest_cost(self, x: np.ndarray) -> float:
        slopes = abs(self._plain(x).gradient[self.columns])
        return float(slopes[np.isfinite(slopes)].max(initial=0.0))

    def inside(self, push: float) -> np.ndarray:
        """The columns that are not fixed, moved inside their bounds."""
        return _pushed(self._x[self.columns], self._lower, self._upper, push)

    def settle(self, x: np.ndarray, scale: float, push: float) -> np.ndarray:
        """Scale the cost and the rows for a start at these columns, and return that start's w."""
        program, ranged = self.program, self.ranged
        self.scale, steepest = scale, np.full(len(self.rows), STEEPEST)
        _, _, activity, slopes, _ = self._plain(x)
        np.fmax.at(steepest, self.jacobian_places[0], abs(slopes[self._in_jacobian]))
        self.row_scale = np.maximum(STEEPEST / steepest, 1e-8)
        self._entry_scale = self.row_scale[self.jacobian_places[0]]
        low, high, activity = (
            self.row_scale * each[self.rows]
            for each in (program.row_lower, program.row_upper, activity)
        )
        self._limits = low.copy()
        lower, upper = np.r_[self._lower, low[ranged]], np.r_[self._upper, high[ranged]]
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        self.bounded = np.r_[below, above]
        self.side = np.r_[np.ones(len(below)), -np.ones(len(above))]
        bounds = np.r_[lower[below], upper[above]]
        firm = np.isin(self.bounded, np.flatnonzero(_in_partial_functions(program)[self.columns]))
        self._bounds = bounds - ~firm * self.side * _RELAXATION * np.maximum(abs(bounds), 1.0)
        self.tilt = _TILT * (np.isfinite(lower) != np.isfinite(upper))[self.bounded]
        self.size, relaxed = len(lower), np.array([lower, upper])
        relaxed[(self.side < 0).astype(int), self.bounded] = self._bounds
        self._ranges = relaxed[:, len(x) :]
        return np.r_[x, _pushed(activity[ranged], low[ranged], high[ranged], push)]

    def whole(self, w: np.ndarray) -> np.ndarray:
        """All the program's columns."""
        x = self._x.copy()
        x[self.columns] = w[: len(self.columns)]
        return x

    def duals(self, y: np.ndarray) -> np.ndarray:
        """The program's own, from the multipliers of f + y·c."""
        duals = np.zeros(self.program.row_count)
        duals[self.rows] = -y * self.row_scale / self.scale
        return duals

    def multipliers(self, duals: np.ndarray) -> np.ndarray:
        """The inverse of `duals`. Rows that have none get 0."""
        known = np.pad(np.nan_to_num(duals), (0, self.program.row_count - len(duals)))
        return -known[self.rows] * self.scale / self.row_scale

    def gaps(self, w: np.ndarray) -> np.ndarray:
        return self.side * (w[self.bounded] - self._bounds)

    def by_variable(self, by_bound: np.ndarray) -> np.ndarray:
        return np.bincount(self.bounded, by_bound, self.size).astype(float, copy=False)

    def values(self, w: np.ndarray) -> tuple[float, np.ndarray]:
        """f and c − s. Like `expand`, it may reset the slacks in w."""
        x = self.whole(w)
        return self.scale * self.program.objective(x), self._violations(w, self.program.activity(x))

    def expand(self, w: np.ndarray, y: np.ndarray) -> Local:
        """f and c − s, their derivatives in x, and the Hessian of f + y·c."""
        found = self._expansion.at(self.whole(w), self.scale, -self.scale * self.duals(y))
        return Local(
            self.scale * found.cost,
            self.scale * found.gradient[self.columns],
            self._violations(w, found.activity),
            self._entry_scale * found.jacobian[self._in_jacobian],
            found.hessian[self._in_hessian],
        )

    def slopes(self, local: Local, y: np.ndarray) -> np.ndarray:
        """The gradient of f + y·(c − s) in w."""
        rows, columns = self.jacobian_places
        of_rows = np.bincount(columns, local.jacobian * y[rows], len(self.columns))
        return np.concatenate([local.gradient + of_rows, -y[self.ranged]])

    def _plain(self, x: np.ndarray) -> Local:
        with np.errstate(all="ignore"):
            return self._expansion.at(self.whole(x), 0.0, np.zeros(self.program.row_count))

    def _violations(self, w: np.ndarray, activity: np.ndarray) -> np.ndarray:
        """A slack takes its row's value, if that leaves it some room. Else the curvature of
        a limit that is far from binding would count as a violation."""
        activity, slacks = self.row_scale * activity[self.rows], w[len(self.columns) :]
        actual, low, high = activity[self.ranged], *self._ranges
        roomy = (actual - low >= _KEPT_ROOM * (slacks - low)) & (
            high - actual >= _KEPT_ROOM * (high - slacks)
        )
        slacks[roomy] = actual[roomy]
        self._limits[self.ranged] = slacks
        return activity - self._limits


def _in_partial_functions(program: Program) -> np.ndarray:
    """Marks the columns whose bounds may be all that keeps a term defined."""

    def is_partial(shape: Shape) -> bool:
        return shape[0] in _PARTIAL or (shape[0] != "x" and any(map(is_partial, shape[1:])))

    marks = np.zeros(program.size, dtype=bool)
    for group in program.terms:
        marks[group.columns] |= is_partial(group.shape)
    return marks


def _pushed(values: np.ndarray, lower: np.ndarray, upper: np.ndarray, push: float) -> np.ndarray:
    def margin(bound: np.ndarray) -> np.ndarray:
        size = np.where(np.isfinite(bound), np.maximum(abs(bound), 1.0), 0.0)
        return push * np.minimum(size, upper - lower)

    return np.clip(values, lower + margin(lower), upper - margin(upper))


def _kept(places: Places, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, Places]:
    """Which entries have a new row and column, and those."""
    rows, columns = row[places.rows], column[places.columns]
    kept = np.flatnonzero((rows >= 0) & (columns >= 0))
    return kept, Places(rows[kept], columns[kept])
