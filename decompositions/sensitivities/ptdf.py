"""Power transfer distribution factors (PTDFs), for any linear network and any limit on it.

The operator's equations  inputs·x + square·s = constant  decide its angles and flows s from the
agents' quantities x. A limit on  direct·x + indirect·s  then has the factors

    R = direct − indirect · square⁻¹ · inputs

R is dense, so only the rows that are asked for are formed. These are the rows that get a price.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...models.market import Role, market_of
from ..splitting.split import COUPLING, Split
from .elimination import eliminate

_SPANNING = -1  # the group of rows that touch no island, or several
_SOLVES_AT_ONCE = 32
_SLIGHT = 1e-7  # of the largest multiplier


class Network(NamedTuple):
    """The rows in sparse form. When the quantities move by q, the operator's variables move by
    the s with `inputs q + square s = 0`, and the activity by `direct q + indirect s`."""

    direct: sparse.csr_array
    indirect: sparse.csr_array
    inputs: sparse.csr_array
    square: sparse.csr_array


class PricedRows:
    """Row i asks `lower[i] <= activity(x)[i] <= upper[i]` of the traded quantities x.

    Its multiplier is positive at the lower limit and negative at the upper.
    """

    def __init__(self, split: Split, extra: np.ndarray) -> None:
        program, operator = split.operators_view(), split.operator
        own = split.column_owner == operator
        fixed = own & (program.lower == program.upper) & ~program.has_cost
        public = np.flatnonzero(np.isin(split.row_owner, (COUPLING, operator)))
        states = own & ~fixed & ~program.has_cost & ~_transfers(split)
        found = eliminate(program, np.flatnonzero(states), public, extra, ~states & ~fixed)
        self._program, self._found, self._fixed = program, found, np.flatnonzero(fixed)
        self._rest = rest = np.setdiff1d(public, found.rows, assume_unique=True)
        bounded = np.isfinite(program.lower) | np.isfinite(program.upper)
        self._bounded = found.columns[bounded[found.columns]]

        self.agent_columns = ~fixed
        self.agent_columns[found.columns] = False
        in_public_row = np.bincount(program.matrix[public].indices, minlength=program.size) > 0
        self.traded = np.flatnonzero(self.agent_columns & in_public_row)
        self.private_rows = np.setdiff1d(np.arange(program.row_count), public, assume_unique=True)

        bounds = sparse.eye_array(program.size, format="csr")[self._bounded]
        rows = sparse.vstack([program.matrix[rest], bounds], format="csr")
        pivots = program.matrix[found.rows]
        constants = np.where(fixed, program.lower, 0.0)
        self._direct, self._indirect = rows[:, self.traded], rows[:, found.columns]
        self._inputs = pivots[:, self.traded]
        self._pivot_limits = program.row_lower[found.rows] - pivots @ constants
        self.lower = np.append(program.row_lower[rest], program.lower[self._bounded])
        self.upper = np.append(program.row_upper[rest], program.upper[self._bounded])
        self.lower, self.upper = self.lower - rows @ constants, self.upper - rows @ constants
        self.unit = np.append(program.row_unit[rest], program.unit[self._bounded])
        self.equality = self.lower == self.upper
        self.network = Network(self._direct, self._indirect, self._inputs, pivots[:, found.columns])
        self._group_rows(self.network.square)
        self._formed: dict[int, np.ndarray] = {}
        self._sparse = sparse.csr_array((0, len(self.traded)))
        self._place_in_sparse = np.full(len(self), -1)

    def __len__(self) -> int:
        return len(self.lower)

    def activity(self, quantities: np.ndarray) -> np.ndarray:
        return self._direct @ quantities + self._indirect @ self._state(quantities)

    def change(self, shift: np.ndarray) -> np.ndarray:
        """How the activity moves when the quantities move by `shift`."""
        return self._direct @ shift - self._indirect @ self._solve(self._inputs @ shift)

    def prices(self, multipliers: np.ndarray) -> np.ndarray:
        """What each traded quantity earns per unit: equation (1.8) of the paper."""
        return multipliers @ self._direct + self._pivot_duals(multipliers) @ self._inputs

    def shortfall(self, activity: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """What each row lacks to be feasible, and to bind if it has a multiplier."""
        inside = np.clip(activity, self.lower, self.upper)
        target = np.where(
            multipliers > 0, self.lower, np.where(multipliers < 0, self.upper, inside)
        )
        return target - activity

    def change_by_limits(self, rows: np.ndarray, rise: np.ndarray) -> np.ndarray:
        """How the activity moves against its limits when the model's `rows` have theirs raised."""
        raised = np.bincount(rows, rise, self._program.row_count)
        moved = self._indirect @ self._solve(raised[self._found.rows])
        moved[: len(self._rest)] -= raised[self._rest]
        return moved

    def by_source(self, of_row: np.ndarray, of_column: np.ndarray) -> np.ndarray:
        """For each priced row, the entry of the model's row or column that it stands for."""
        return np.concatenate([of_row[self._rest], of_column[self._bounded]])

    def multipliers_at(self, duals: np.ndarray) -> np.ndarray:
        """From the model's duals, which may lack some. Those of bounds follow, but for rounding."""
        duals = np.nan_to_num(duals)
        found = self.by_source(duals, -duals @ self._program.matrix)
        slight = abs(found) < _SLIGHT * abs(found).max(initial=0.0)
        possible = np.isfinite(np.where(found > 0, self.lower, self.upper))
        return np.where(self.equality | (possible & ~slight), found, 0.0)

    def complete(
        self,
        x: np.ndarray,
        duals: np.ndarray,
        multipliers: np.ndarray,
        raised: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        """Fill in the operator's columns of `x` and its rows of `duals`.

        `raised` are rows of the model, and how far their limits stand above the model's.
        """
        x[self._fixed] = self._program.lower[self._fixed]
        x[self._found.columns] = self._state(x[self.traded])
        if raised is not None:
            x[self._found.columns] += self._solve(
                np.bincount(*raised, len(duals))[self._found.rows]
            )
        duals[self._rest] = multipliers[: len(self._rest)]
        duals[self._found.rows] = self._pivot_duals(multipliers)

    def factors(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Dense blocks of these rows: places in `rows`, traded columns, and coefficients."""
        self._form([row for row in rows.tolist() if row not in self._formed])
        groups = self._group[rows]
        for group in np.unique(groups):
            places = np.flatnonzero(groups == group)
            block = np.array([self._formed[row] for row in rows[places].tolist()])
            yield places, self._support[group], block

    def sparse_factors(self, rows: np.ndarray) -> sparse.csr_array:
        """These rows as one matrix, without the entries that are rounding error."""
        known = self._place_in_sparse
        if len(new := np.unique(rows[known[rows] < 0])):
            through_network = np.diff(self._indirect.indptr)[new] > 0
            plain, new = new[~through_network], new[through_network]
            entries = [(np.empty(0), np.empty(0, dtype=int), np.empty(0, dtype=int))]
            for places, columns, block in self.factors(new):
                row, column = np.nonzero(abs(block) > 1e-11)
                entries.append((block[row, column], places[row], columns[column]))
            values, row, column = map(np.concatenate, zip(*entries, strict=True))
            formed = sparse.csr_array((values, (row, column)), shape=(len(new), len(self.traded)))
            known[np.append(plain, new)] = self._sparse.shape[0] + np.arange(len(plain) + len(new))
            self._sparse = sparse.vstack([self._sparse, self._direct[plain], formed], format="csr")
        return self._sparse[known[rows]]

    def response(self, rows: np.ndarray, sensitivity: sparse.csr_array) -> np.ndarray:
        """How these rows' activity responds to their multipliers."""
        blocks = list(self.factors(rows))
        matrix = np.zeros((len(rows), len(rows)))
        for index, (places, columns, block) in enumerate(blocks):
            moved = sensitivity[columns].T @ block.T
            for others, other_columns, other_block in blocks[index:]:
                product = other_block @ moved[other_columns]
                matrix[others[:, None], places] = product
                matrix[places[:, None], others] = product.T
        return matrix

    def _solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        factors = self._found.factors
        return right if factors is None else factors.solve(right, "T" if transposed else "N")

    def _state(self, quantities: np.ndarray) -> np.ndarray:
        return self._solve(self._pivot_limits - self._inputs @ quantities)

    def _pivot_duals(self, multipliers: np.ndarray) -> np.ndarray:
        return -self._solve(multipliers @ self._indirect, transposed=True)

    def _group_rows(self, square: sparse.csr_array) -> None:
        """Group rows by island, and find the traded columns on which each group depends."""
        island = self._found.island
        count = island.max(initial=-1) + 1
        member = sparse.csr_array(
            (np.ones(len(island)), (np.arange(len(island)), island)), shape=(len(island), count)
        )
        self._pivot_island = island[square.indices[square.indptr[:-1]]]
        fed_by = sparse.csr_array((abs(square) @ member).T @ abs(self._inputs))
        # Periods count as so many, but not scenarios that a day-ahead quantity joins.
        by_size = len(island) / np.bincount(island).max(initial=1)
        self.separate_parts = by_size / np.bincount(fed_by.indices).max(initial=1)
        touches = sparse.csr_array(abs(self._indirect) @ member)
        single = np.diff(touches.indptr) == 1
        self._group = np.full(len(self), _SPANNING)
        self._group[single] = touches[np.flatnonzero(single)].indices
        self._support = {}
        for group in np.unique(self._group):
            rows = np.flatnonzero(self._group == group)
            reached = fed_by[np.unique(touches[rows].indices)].indices
            self._support[group] = np.union1d(reached, self._direct[rows].indices)

    def _form(self, rows: list[int]) -> None:
        """Rows of different islands share a solve, since their results cannot overlap."""
        slots: dict[int, list[int]] = {}
        used: dict[int, int] = {}
        for row in rows:
            group = self._group[row]
            used[group] = used.get(group, 0) + 1
            slots.setdefault(-used[group] if group == _SPANNING else used[group], []).append(row)
        bundles = list(slots.values())
        for first in range(0, len(bundles), _SOLVES_AT_ONCE):
            batch = bundles[first : first + _SOLVES_AT_ONCE]
            members = np.concatenate(batch)
            slot = np.repeat(np.arange(len(batch)), [len(bundle) for bundle in batch])
            picker = sparse.csr_array(
                (np.ones(len(members)), (slot, members)), shape=(len(batch), len(self))
            )
            weights = self._solve((picker @ self._indirect).toarray().T, transposed=True)
            for group in np.unique(self._group[members]):
                here = self._group[members] == group
                columns = self._support[group]
                pivots = np.flatnonzero((self._pivot_island == group) | (group == _SPANNING))
                carried = self._inputs[pivots].T @ weights[pivots[:, None], slot[here]]
                block = self._direct[members[here]][:, columns].toarray() - carried[columns].T
                self._formed.update(zip(members[here].tolist(), block, strict=True))


def _transfers(split: Split) -> np.ndarray:
    """Marks the trade between zones, which the operator answers prices with, as an agent would."""
    marks, model = np.zeros(split.program.size + 1, dtype=bool), split.compiled.model
    for name, role in market.roles.items() if (market := market_of(model)) else ():
        if role is Role.TRANSFER:
            marks[split.compiled.columns(model.component(name).values())] = True
    return marks[:-1]
