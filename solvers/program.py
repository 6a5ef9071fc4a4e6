"""An optimization problem as arrays: what Pyomo is compiled to, and what travels to workers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from .shapes import Terms

if TYPE_CHECKING:
    from .derivatives import Derivatives

_HARMLESS = 1e-7  # a breach of a row, in typical units


@dataclass(frozen=True, eq=False)
class Program:
    """Minimize `linear·x + ½ x·quadratic·x` plus nonlinear terms, subject to
    `row_lower <= matrix·x + nonlinear terms <= row_upper` and `lower <= x <= upper`.

    All is in typical units: `unit`, `row_unit` and `cost_unit` lead back to the model's measures.
    `base` is the measure in which users give and read per-unit figures, such as the base MVA.
    """

    linear: np.ndarray
    quadratic: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray
    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    terms: tuple[Terms, ...]
    start: np.ndarray
    integer: np.ndarray
    unit: np.ndarray
    row_unit: np.ndarray
    cost_unit: float
    base: np.ndarray

    @classmethod
    def of(cls, linear: np.ndarray, matrix: Any = None, **given: Any) -> "Program":
        """A program from the fields that matter; all else is free, zero or absent."""
        size = len(linear)
        matrix = sparse.csr_array((0, size) if matrix is None else matrix)
        rows = matrix.shape[0]
        fields: dict[str, Any] = {
            "lower": np.full(size, -np.inf),
            "upper": np.full(size, np.inf),
            "row_lower": np.full(rows, -np.inf),
            "row_upper": np.full(rows, np.inf),
            "terms": (),
            "start": np.zeros(size),
            "integer": np.zeros(size, dtype=bool),
            "unit": np.ones(size),
            "row_unit": np.ones(rows),
            "cost_unit": 1.0,
            "base": np.ones(size),
        }
        quadratic = sparse.csr_array(given.pop("quadratic", (size, size)))
        return cls(linear=linear, matrix=matrix, quadratic=quadratic, **fields | given)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def size(self) -> int:
        return len(self.linear)

    @property
    def row_count(self) -> int:
        return len(self.row_lower)

    def replace(self, **changes: Any) -> "Program":
        return replace(self, **changes)

    def equals(self, other: "Program") -> bool:
        """Whether they are one problem, wherever they start."""
        return _same(vars(self.replace(start=None)), vars(other.replace(start=None)))

    def rescaled(self, unit: np.ndarray, row_unit: np.ndarray, cost_unit: float) -> "Program":
        """The same problem in other units."""
        column, row = unit / self.unit, row_unit / self.row_unit
        cost = cost_unit / self.cost_unit
        terms = tuple(
            replace(
                group,
                weights=group.weights / (cost if group.in_objective else row[group.rows]),
                units=group.units * column[group.columns],
            )
            for group in self.terms
        )
        return self.replace(
            linear=self.linear * column / cost,
            quadratic=_scaled(self.quadratic, column / cost, column),
            lower=self.lower / column,
            upper=self.upper / column,
            matrix=_scaled(self.matrix, 1 / row, column),
            row_lower=self.row_lower / row,
            row_upper=self.row_upper / row,
            terms=terms,
            start=self.start / column,
            unit=unit,
            row_unit=row_unit,
            cost_unit=cost_unit,
        )

    def measured_duals(self, duals: np.ndarray) -> np.ndarray:
        """In the model's money, per unit of each row's own measure."""
        return duals * (self.cost_unit / self.row_unit)

    @property
    def crossed_rows(self) -> np.ndarray:
        """Those whose limits leave no value."""
        lower, upper = self.row_lower, self.row_upper
        return np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))

    @cached_property
    def derivatives(self) -> "Derivatives":
        from .derivatives import Derivatives  # CasADi loads only for nonlinear programs

        return Derivatives(self.linear, self.quadratic, self.matrix, self.terms)

    def objective_terms(self) -> Iterator[Terms]:
        return (group for group in self.terms if group.in_objective)

    def row_terms(self) -> Iterator[Terms]:
        return (group for group in self.terms if not group.in_objective)

    def costs(self, x: np.ndarray) -> np.ndarray:
        """The objective, each term booked to its first column."""
        costs = x * (self.linear + 0.5 * (self.quadratic @ x))
        for group in self.objective_terms():
            costs += np.bincount(group.columns[:, 0], group.values(x), self.size)
        return costs

    def objective(self, x: np.ndarray) -> float:
        return float(self.costs(x).sum())

    def gradient(self, x: np.ndarray) -> np.ndarray:
        if any(self.objective_terms()):
            return self.derivatives.gradient_at(x)
        return self.linear + self.quadratic @ x

    def activity(self, x: np.ndarray) -> np.ndarray:
        """The value of every row."""
        values = self.matrix @ x
        for group in self.row_terms():
            values += np.bincount(group.rows, group.values(x), self.row_count)
        return values

    def jacobian(self, x: np.ndarray) -> sparse.csr_array:
        return self.derivatives.jacobian_at(x) if any(self.row_terms()) else self.matrix

    def hessian(self, x: np.ndarray, duals: np.ndarray) -> sparse.csr_array:
        """Of the Lagrangian, `objective - duals·rows`."""
        return self.derivatives.hessian_at(x, duals) if self.terms else self.quadratic

    def excess(self, x: np.ndarray) -> np.ndarray:
        """How far each row lies above its upper limit (positive) or below its lower."""
        values = self.activity(x)
        return values - np.clip(values, self.row_lower, self.row_upper)

    def within_bounds(self, x: np.ndarray, columns: Any = True) -> np.ndarray:
        """Interior-point methods relax bounds by a hair. That is taken back for these columns,
        unless a stiff row would magnify it."""
        clipped = np.where(columns, np.clip(x, self.lower, self.upper), x)
        before, after = (abs(self.excess(each)).max(initial=0.0) for each in (x, clipped))
        return x if after > before + _HARMLESS else clipped

    def turnover(self, x: np.ndarray, prices: np.ndarray, fixed: np.ndarray) -> float:
        """The money that changes hands: half of all that is paid and received.

        `prices` are what a unit of each column earns, and `fixed` the duals of the rows whose
        limits someone pays for. Constants in the objective cannot move this, as they do the cost.
        """
        limits = np.nan_to_num(
            np.where(fixed > 0, self.row_lower, self.row_upper), posinf=0, neginf=0
        )
        return float(abs(prices) @ abs(x) + abs(fixed) @ abs(limits)) / 2

    @cached_property
    def origin(self) -> np.ndarray:
        """Where free and far columns start, and else zero. Angles may all lie far from zero."""
        free = np.isinf(self.lower) & np.isinf(self.upper)
        return np.where(free | self.far_from_zero, self.start, 0.0)

    @property
    def far_from_zero(self) -> np.ndarray:
        """Marks the columns whose range is small beside its distance from zero, or is one value."""
        return 100 * (self.upper - self.lower) <= abs(np.clip(0.0, self.lower, self.upper))

    def reach(self, x: np.ndarray) -> float:
        """The largest value in a point, and at least one typical unit."""
        return float(abs(x - self.origin).max(initial=1.0))

    @cached_property
    def nonlinear_rows(self) -> np.ndarray:
        mask = np.zeros(self.row_count, dtype=bool)
        for group in self.row_terms():
            mask[group.rows] = True
        return mask

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """Which columns each row holds, linearly or not."""
        pattern = self.matrix.astype(bool)
        for group in self.row_terms():
            rows = np.repeat(group.rows, group.columns.shape[1])
            entries = (np.ones(len(rows), dtype=bool), (rows, group.columns.ravel()))
            pattern = pattern + sparse.csr_array(entries, shape=pattern.shape)
        return pattern

    @cached_property
    def cost_links(self) -> sparse.csr_array:
        """Which columns share a term of the objective. The diagonal marks curved columns."""
        pattern = self.quadratic.astype(bool)
        for group in self.objective_terms():
            first = np.repeat(group.columns[:, 0], group.columns.shape[1])
            entries = (np.ones(len(first), dtype=bool), (first, group.columns.ravel()))
            links = sparse.csr_array(entries, shape=pattern.shape)
            pattern = pattern + links + links.T
        return sparse.csr_array(pattern)

    @property
    def has_cost(self) -> np.ndarray:
        return (self.linear != 0) | (np.diff(self.cost_links.indptr) > 0)

    def blocks(self) -> tuple[np.ndarray, np.ndarray]:
        """Number the independent parts: one label per column, and one per row."""
        graph = sparse.block_array(
            [[self.cost_links, self.incidence.T], [self.incidence, None]], format="csr"
        )
        labels = connected_components(graph, directed=False)[1]
        return labels[: self.size], labels[self.size :]

    @cached_property
    def convex_quadratic(self) -> bool:
        """Whether `quadratic` is positive semidefinite."""
        diagonal = self.quadratic.diagonal()
        if self.quadratic.nnz == np.count_nonzero(diagonal):
            return bool(np.all(diagonal >= 0))
        shifted = self.quadratic + 1e-9 * abs(self.quadratic).max() * sparse.eye_array(self.size)
        try:  # without pivoting, the pivots have the signs of the eigenvalues
            factors = splu(shifted.tocsc(), diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:
            return False
        return bool(np.all(factors.U.diagonal() > 0))

    def select(
        self, columns: np.ndarray, rows: np.ndarray, paid: np.ndarray | None = None
    ) -> "Program":
        """The part with these columns and rows; the rows must hold no other column.

        `paid` is the share of each column's cost terms that comes along: by default all.
        """
        paid = np.ones(len(columns)) if paid is None else paid
        new_column = np.full(self.size, -1)
        new_column[columns] = np.arange(len(columns))
        new_row = np.full(self.row_count, -1)
        new_row[rows] = np.arange(len(rows))
        share = np.bincount(columns, paid, self.size)

        terms = []
        for group in self.terms:
            in_objective = group.in_objective
            kept = share[group.columns[:, 0]] > 0 if in_objective else new_row[group.rows] >= 0
            if kept.any():
                part = group.pick(kept)
                if in_objective:
                    part = replace(part, weights=part.weights * share[part.columns[:, 0]])
                else:
                    part = replace(part, rows=new_row[part.rows])
                terms.append(replace(part, columns=new_column[part.columns]))
        entries = self.quadratic[columns][:, columns].tocoo()
        first = np.where(columns[entries.row] < columns[entries.col], entries.row, entries.col)
        entries.data *= paid[first]
        kept = entries.data != 0
        return Program(
            linear=self.linear[columns] * paid,
            quadratic=sparse.csr_array(
                (entries.data[kept], (entries.row[kept], entries.col[kept])), shape=entries.shape
            ),
            lower=self.lower[columns],
            upper=self.upper[columns],
            matrix=self.matrix[rows][:, columns],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            terms=tuple(terms),
            start=self.start[columns],
            integer=self.integer[columns],
            unit=self.unit[columns],
            row_unit=self.row_unit[rows],
            cost_unit=self.cost_unit,
            base=self.base[columns],
        )

    def with_columns(self, extra: "Program") -> "Program":
        """Append the columns of a linear program that has the same rows."""
        joined = {
            name: np.concatenate([getattr(self, name), getattr(extra, name)])
            for name in ("linear", "lower", "upper", "start", "integer", "unit", "base")
        }
        return self.replace(
            quadratic=sparse.block_diag([self.quadratic, extra.quadratic], format="csr"),
            matrix=sparse.hstack([self.matrix, extra.matrix], format="csr"),
            **joined,
        )

    def with_slacks(self, rows: np.ndarray, cost: Any = 1.0, width: Any = np.inf) -> "Program":
        """Let these rows be missed by up to `width`, at `cost` per unit (an L1 penalty).

        It appends a column that adds to each row, and then one that takes from each.
        """
        added = sparse.eye_array(self.row_count, format="csc")[:, rows]
        cost, width = (np.tile(np.broadcast_to(each, len(rows)) * 1.0, 2) for each in (cost, width))
        slacks = Program.of(cost, sparse.hstack([added, -added]), lower=0 * cost, upper=width)
        return self.with_columns(slacks)

    def with_rows(self, matrix: Any, lower: np.ndarray, upper: np.ndarray) -> "Program":
        """Append linear rows."""
        return self.replace(
            matrix=sparse.vstack([self.matrix, sparse.csr_array(matrix)], format="csr"),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
            row_unit=np.concatenate([self.row_unit, np.ones(len(lower))]),
        )

    def withholding(self, columns: np.ndarray, rows: np.ndarray) -> "Program":
        """A copy that has neither the costs and bounds of the marked columns, nor the marked rows.

        Columns and rows keep their numbers. No cost term may join a marked column to another.
        """
        kept, public = 1.0 * ~columns, np.flatnonzero(~rows)
        part = self.select(np.arange(self.size), public, kept)
        terms = (
            group if group.in_objective else replace(group, rows=public[group.rows])
            for group in part.terms
        )
        matrix = _scaled(self.matrix, 1.0 * ~rows, np.ones(self.size)).copy()
        matrix.eliminate_zeros()
        return part.replace(
            lower=np.where(columns, -np.inf, self.lower),
            upper=np.where(columns, np.inf, self.upper),
            start=np.where(columns, 0.0, self.start),
            matrix=matrix,
            row_lower=np.where(rows, -np.inf, self.row_lower),
            row_upper=np.where(rows, np.inf, self.row_upper),
            row_unit=self.row_unit,
            terms=tuple(terms),
        )

    def relaxed(self) -> "Program":
        return self.replace(integer=np.zeros(self.size, dtype=bool))

    def with_integers_at(self, x: np.ndarray) -> "Program":
        """The continuous program that is left once the integers are chosen."""
        lower, upper = (np.where(self.integer, x.round(), end) for end in (self.lower, self.upper))
        return self.relaxed().replace(lower=lower, upper=upper, start=x)

    def without_objective(self) -> "Program":
        return self.replace(
            linear=np.zeros(self.size),
            quadratic=sparse.csr_array((self.size, self.size)),
            terms=tuple(self.row_terms()),
        )


def _scaled(matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
    data = matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _same(left: Any, right: Any) -> bool:
    if isinstance(left, Terms):
        return _same(vars(left), vars(right))
    if isinstance(left, dict):
        return all(_same(value, right[name]) for name, value in left.items())
    if isinstance(left, tuple):
        return len(left) == len(right) and all(map(_same, left, right))
    if sparse.issparse(left):
        return left.shape == right.shape and not (left != right).nnz
    return bool(np.array_equal(left, right))
