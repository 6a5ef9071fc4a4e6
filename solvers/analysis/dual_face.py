"""The set of optimal duals at a solution: how far each dual ranges, and the member nearest a guess.

Duals y are optimal at x if, with z = ∇f(x) − Jᵀy, each of y and z is positive only at a lower
limit that binds and negative only at an upper one (the KKT conditions). That is a polyhedron, the
optimal face of the dual. It is a single point unless the solution is degenerate, and otherwise
falls into small independent parts. So all linear programs here are over the few *loose* duals.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching
from scipy.sparse.linalg import splu

from ..backends.clarabel import Clarabel
from ..backends.highs import Highs
from ..base import Point
from ..linalg.lu import VERY_SPARSE
from ..program import Program

_BINDING = 1e-6  # typical units; ten times the feasibility tolerance of HiGHS
_NO_END = 1e3  # times the largest dual or marginal cost
_DIFFERENT = 1e-6  # times the largest dual
_SAMPLES = 12  # of the null space; a part of lower dimension is solved in their coordinates
_REGULAR = 1e5  # the most that the inverse of a regular part may magnify
_FEW_DIRECTIONS = 8  # parts with no more share their linear programs


class DualFace:
    """`prices` marks the rows whose duals set the scale. Integers count as fixed."""

    def __init__(self, program: Program, point: Point, prices: np.ndarray) -> None:
        x, duals = point
        self._duals, jacobian, gradient = duals, program.jacobian(x), program.gradient(x)
        reduced, slopes = gradient - duals @ jacobian, abs(gradient[gradient != 0])
        size = max(abs(duals[prices]).max(initial=0.0), slopes.min() if len(slopes) else 1.0, 1.0)
        self._size, self._no_end = size, _NO_END * max(slopes.max(initial=0.0) / size, 1.0)
        fall, rise = _room(program.activity(x), program.row_lower, program.row_upper, duals, size)
        least, most = _room(x, program.lower, program.upper, reduced, size)
        least[program.integer], most[program.integer] = -np.inf, np.inf
        self._loose, self._samples = _null_space(
            jacobian, np.flatnonzero(fall < rise), np.flatnonzero(least == most)
        )
        effects = sparse.csr_array(-jacobian[self._loose].T)
        moved = np.flatnonzero(
            (np.diff(effects.indptr) > 0) & (np.isfinite(least) | np.isfinite(most))
        )
        # Over changes of the loose duals, as shares of `size`, that keep every sign right.
        self._changes = Program.of(
            np.zeros(len(self._loose)),
            effects[moved],
            lower=fall[self._loose] / size,
            upper=rise[self._loose] / size,
            row_lower=least[moved] / size,
            row_upper=most[moved] / size,
        )

    def is_open(self, rows: np.ndarray) -> bool:
        """False if the duals of all the marked rows are certainly unique."""
        return bool(rows[self._loose].any())

    def ranges(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest optimal dual of each row, each taken by itself."""
        ends, (known, places) = np.zeros((2, len(rows))), self._among_loose(rows)
        if len(places):
            ends[:, known] = self._ends(places)
        ends[:, ends[1] - ends[0] <= _DIFFERENT] = 0.0
        lowest, highest = self._duals[rows] + self._size * ends
        return lowest, highest

    def nearest(self, rows: np.ndarray, target: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """The optimal duals that come nearest to `target` on these rows, in the L1 norm.

        A miss counts beside its `allowed` size, and a hundred times more beyond half of that.
        """
        program, places, known = self._aiming(rows, target)
        if not len(places):
            return self._duals
        aims, width = (
            np.arange(self._changes.row_count, program.row_count),
            allowed[known] / self._size,
        )
        cost = np.clip(np.median(width) / width, 1e-4, 1e4)
        found = Highs(
            program.with_slacks(aims, cost, width / 2).with_slacks(aims, 100 * cost)
        ).solve()
        return self._moved(found.x) if found.optimal else self._duals

    def most_even(self, rows: np.ndarray, target: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The optimal duals with the least Σ weight (dual − target)² on these rows."""
        program, places, known = self._aiming(rows, target)
        if not len(places):
            return self._duals
        if (found := Highs(program).solve()).optimal:
            return self._moved(found.x)
        curvature = np.bincount(places, weight[known] / np.median(weight[known]), program.size)
        wanted = np.bincount(places, program.row_lower[self._changes.row_count :], program.size)
        found = Clarabel(self._changes).solve(-curvature * wanted, curvature)
        return self._moved(found.x) if found.optimal else self._duals

    def _among_loose(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of these rows are loose, and the places of those among all loose ones."""
        known = np.isin(rows, self._loose)
        return known, np.searchsorted(self._loose, rows[known])

    def _aiming(
        self, rows: np.ndarray, target: np.ndarray
    ) -> tuple[Program, np.ndarray, np.ndarray]:
        known, places = self._among_loose(rows)
        change = (target - self._duals[rows])[known] / self._size
        picks = sparse.eye_array(len(self._loose), format="csr")[places]
        return self._changes.with_rows(picks, change, change), places, known

    def _moved(self, x: np.ndarray) -> np.ndarray:
        change = self._size * x[: len(self._loose)]
        return self._duals + np.bincount(self._loose, change, len(self._duals))

    @cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray]:
        return self._changes.blocks()

    def _ends(self, places: np.ndarray) -> np.ndarray:
        """The least and the greatest change of these loose duals; infinite where there is none.

        Duals of one part that always move in proportion, as prices behind one full line do, have
        proportional samples. One pair of linear programs serves them all.
        """
        part, samples = self._parts[0][places], self._samples[places]
        length = np.linalg.norm(samples, axis=1) * np.where(samples[:, 0] < 0, -1, 1)
        keys = np.column_stack([part, (samples / length[:, None])[:, :3].round(5) + 0.0])
        order = np.argsort(-abs(length), kind="stable")  # each direction is led by its longest
        _, first, direction = np.unique(keys[order], axis=0, return_index=True, return_inverse=True)
        leaders, direction = order[first], direction[np.argsort(order)]
        ends = np.zeros((2, len(leaders)))
        for chosen, program, readings in self._programs(places[leaders]):
            ends[:, chosen] = _extremes(program, readings, part[leaders][chosen], self._no_end)
        return np.sort(ends[:, direction] * (length / length[leaders][direction]), axis=0)

    def _programs(
        self, places: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Program, sparse.csr_array]]:
        """Groups of `places`, each with a linear program and the map from its columns to them."""
        (column_part, row_part), part = self._parts, self._parts[0][places]
        group = np.where(np.bincount(part)[part] <= _FEW_DIRECTIONS, -1, part)
        for label in np.unique(group):
            chosen = np.flatnonzero(group == label)
            columns = np.flatnonzero(np.isin(column_part, part[chosen]))
            program = self._changes.select(columns, np.flatnonzero(np.isin(row_part, part[chosen])))
            to_duals = sparse.eye_array(len(columns), format="csr")
            if label >= 0:
                basis, sizes, _ = np.linalg.svd(self._samples[columns], full_matrices=False)
                if (rank := int((sizes > 1e-7 * sizes[0]).sum())) < _SAMPLES:
                    to_duals = sparse.csr_array(basis[:, :rank] / abs(basis[:, :rank]).max(axis=0))
                    program = _in_coordinates(program, to_duals)
            yield chosen, program, to_duals[np.searchsorted(columns, places[chosen])]


def _in_coordinates(program: Program, basis: sparse.csr_array) -> Program:
    """The same polyhedron, whose equations the `basis` meets by itself."""
    matrix = sparse.vstack([program.matrix @ basis, basis], format="csr")
    lower = np.append(program.row_lower, program.lower)
    upper = np.append(program.row_upper, program.upper)
    matrix.data[abs(matrix.data) < 1e-9] = 0.0
    matrix.eliminate_zeros()
    kept = (lower < upper) & (np.isfinite(lower) | np.isfinite(upper))
    return Program.of(
        np.zeros(basis.shape[1]), matrix[kept], row_lower=lower[kept], row_upper=upper[kept]
    )


def _extremes(
    program: Program, readings: sparse.csr_array, part: np.ndarray, no_end: float
) -> np.ndarray:
    """The least and greatest value of each reading. A solve pushes one of each sorted `part`."""
    ends, turn = np.zeros((2, len(part))), np.arange(len(part)) - np.searchsorted(part, part)
    far = {"lower": np.maximum(program.lower, -no_end), "upper": np.minimum(program.upper, no_end)}
    near = {name: np.clip(limit, -no_end / 2, no_end / 2) for name, limit in far.items()}
    solver, check = Highs(program.replace(**far)), Highs(program.replace(**near))
    for side, sign in enumerate((1.0, -1.0)):
        for now in range(turn.max() + 1):
            pushed = readings[turn == now]
            cost = sign * pushed.sum(axis=0)
            if not (found := solver.solve(cost)).optimal:
                continue
            values = pushed @ found.x
            # A value that changes with the box has no end of its own.
            if abs(found.x).max() > no_end / 2 and (boxed := check.solve(cost)).optimal:
                endless = abs(values - pushed @ boxed.x) > 1e-7 * no_end
                values = np.where(endless, -sign * np.inf, values)
            ends[side, turn == now] = values
    return ends


def _room(
    values: np.ndarray, lower: np.ndarray, upper: np.ndarray, multipliers: np.ndarray, size: float
) -> tuple[np.ndarray, np.ndarray]:
    """How far each multiplier may fall and rise. It is positive only at a lower limit."""
    pressed = np.minimum(abs(multipliers) / size, 100 * _BINDING)
    reach = np.maximum(pressed, _BINDING)
    reach = np.where(lower < upper, np.minimum(reach, 1e-2 * (upper - lower)), np.inf)
    at_lower, at_upper = (gap <= reach for gap in (values - lower, upper - values))
    fall = np.where(at_upper, -np.inf, np.minimum(-multipliers, 0.0) * at_lower)
    return fall, np.where(at_lower, np.inf, np.maximum(-multipliers, 0.0) * at_upper)


def _null_space(
    jacobian: sparse.csr_array, rows: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Those of `rows` that take part in a combination which vanishes on the `free` columns, and
    their coefficients in some random such combinations.

    Repeated projection of a random vector leaves only its part in that null space.
    """
    nothing = rows[:0], np.empty((0, _SAMPLES))
    part, ridge = jacobian[rows][:, free], 1e-8
    if not (doubted := _maybe_dependent(part)).any():
        return nothing
    rows, part = rows[doubted], part[doubted]
    free = np.unique(part.indices)
    part = part[:, free]
    system = sparse.block_array(
        [
            [ridge * sparse.eye_array(len(rows)), part],
            [part.T, -ridge * sparse.eye_array(len(free))],
        ],
        format="csc",
    )
    factors, random = splu(system, **VERY_SPARSE), np.random.default_rng(0)

    def projected(vectors: np.ndarray) -> np.ndarray:
        for _ in range(3):
            padded = np.vstack([vectors, np.zeros((len(free), vectors.shape[1]))])
            vectors = ridge * factors.solve(padded)[: len(rows)]
        return vectors

    if abs(projected(random.uniform(1, 2, (len(rows), 1)))).max() <= 1e-6:
        return nothing
    samples = projected(random.normal(size=(len(rows), _SAMPLES)))
    sizes = abs(samples).max(axis=1)
    loose = sizes > 1e-10 * sizes.max()
    return rows[loose], samples[loose]


def _maybe_dependent(matrix: sparse.csr_array) -> np.ndarray:
    """Marks all rows but those of the independent parts that are square and clearly regular, as
    nearly all are at a vertex. Their LU factors cost a fifth of the projection's."""
    count, random = matrix.shape[0], np.random.default_rng(0)
    # Shaken, so that no pivot of a part with a full matching can be exactly zero.
    shaken = matrix.data * random.uniform(1, 1 + 1e-12, matrix.nnz)
    matrix = sparse.csr_array((shaken, matrix.indices, matrix.indptr), matrix.shape, copy=True)
    matrix.eliminate_zeros()
    graph = sparse.block_array([[sparse.csr_array((count, count)), matrix], [matrix.T, None]])
    parts, label = connected_components(graph, directed=False)
    of_row, of_column = label[:count], label[count:]
    matched = np.bincount(of_row, maximum_bipartite_matching(matrix, "column") >= 0, parts)
    square = 2 * matched == np.bincount(label, minlength=parts)
    if not (rows := square[of_row]).any():
        return ~rows
    factors = splu(matrix[rows][:, square[of_column]].T.tocsc(), **VERY_SPARSE)
    grown = abs(factors.solve(random.uniform(1, 2, rows.sum())))
    return ~rows | np.isin(of_row, of_row[rows][~(grown < _REGULAR)])
