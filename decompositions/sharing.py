"""From a split to overlapping parts: who holds which rows, and copies of which columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..models.ownership import Holders
from ..solvers.base import Point
from ..solvers.program import Program
from .split import COUPLING, Split

# Angles and voltages move flows many times over, so they are held more tightly.
_LEVERED_PENALTY = 20.0
# A voltage has little room, so its value grows with the strength of the tie, and its penalty too.
_TYPICAL_LEVERAGE = 10.0


class Part(NamedTuple):
    name: str
    columns: np.ndarray
    rows: np.ndarray
    owned: np.ndarray  # marks, among `columns`, those that are not copies of another's
    paid: np.ndarray  # the share of each column's cost that this part bears
    shared: np.ndarray  # places in `columns` of those that several parts hold


@dataclass(frozen=True, eq=False)
class Sharing:
    """Vectors over copies list the shared columns of the first part, then of the next."""

    program: Program
    parts: list[Part]
    column: np.ndarray  # of each copy
    variable: np.ndarray  # of each copy, numbering the distinct shared columns
    leverage: np.ndarray  # of each copy: how far a unit of it moves the rows that it is held for
    origin: np.ndarray  # copies are measured from here, where they are in agreement
    weights: np.ndarray  # of each copy in its variable's mean; they average 1

    @property
    def in_base(self) -> np.ndarray:
        """A unit of each copy, in per unit of the base."""
        return (self.program.unit / self.program.base)[self.column]

    def given_penalty(self, penalty: float) -> np.ndarray:
        """For each copy, a user's penalty, which is in money per squared per unit of the base."""
        return penalty * self.in_base**2 / self.program.cost_unit

    def average(self, copies: np.ndarray) -> np.ndarray:
        """Each copy replaced by the average over its variable."""
        return (np.bincount(self.variable, copies) / np.bincount(self.variable))[self.variable]

    def mean(self, copies: np.ndarray) -> np.ndarray:
        """The nearest copies that are in agreement."""
        return self.average(self.weights * copies)

    def imbalance(self, duals: np.ndarray) -> np.ndarray:
        """The part of the copies' marginal values that does not cancel."""
        return self.weights * self.mean(duals / self.weights)

    def imports(self, declared: np.ndarray) -> np.ndarray:
        """The power that a unit of each copy brings its holder, given what holders declare."""
        return declared

    def stiffness(self) -> np.ndarray:
        """Each copy's first penalty, relative to that on a flow."""
        levered = self.leverage > 1.001
        narrow = (self.program.upper - self.program.lower)[self.column] < 1
        stiffness = self.weights * np.where(levered, _LEVERED_PENALTY, 1.0)
        return stiffness * np.where(levered & narrow, self.leverage / _TYPICAL_LEVERAGE, 1.0)

    def program_of(self, part: Part) -> Program:
        return self.program.select(part.columns, part.rows, part.paid)

    def by_part(self, copies: np.ndarray) -> list[np.ndarray]:
        return np.split(copies, np.cumsum([len(part.shared) for part in self.parts])[:-1])

    def assemble(self, private: Sequence[tuple[np.ndarray, np.ndarray]]) -> Point:
        """Each column from its owner. The holders of a row each bear part of its dual."""
        x, duals = self.program.start.copy(), np.zeros(self.program.row_count)
        for part, (values, row_duals) in zip(self.parts, private, strict=True):
            x[part.columns[part.owned]] = values[part.owned]
            duals[part.rows] += row_duals
        return Point(x, duals)


def share(split: Split, holders: Holders, among: np.ndarray | None = None) -> Sharing:
    """Give each row its holders, and each holder copies of the others' columns in its rows.

    `among` marks the rows that take part: by default all.
    """
    program, count = split.program, len(split.owners)
    incidence = program.incidence
    holds = _row_holders(split, holders, among)
    owns = sparse.csr_array(
        (np.ones(program.size, dtype=bool), (split.column_owner, np.arange(program.size))),
        shape=(count, program.size),
    )
    sees = sparse.csr_array(owns + holds @ incidence + owns @ sparse.triu(program.cost_links))
    sees.sort_indices()
    is_shared = (np.bincount(sees.indices, minlength=program.size) > 1) & (
        program.lower < program.upper
    )
    parts = []
    for owner, name in enumerate(split.owners):
        columns, rows = sees[[owner]].indices, np.sort(holds[[owner]].indices)
        owned = split.column_owner[columns] == owner
        parts.append(
            Part(name, columns, rows, owned, 1.0 * owned, np.flatnonzero(is_shared[columns]))
        )
    column = np.concatenate([part.columns[part.shared] for part in parts])
    variable = np.unique(column, return_inverse=True)[1]

    binding = np.flatnonzero((split.row_owner == COUPLING) & (holds.sum(axis=0) > 0))
    slopes = abs(program.jacobian(program.start)[binding])
    leverage = slopes.max(axis=0).toarray()[column] if len(binding) else np.zeros(len(column))
    leverage = np.where(leverage > 0, leverage, 1.0)
    return Sharing(
        program, parts, column, variable, leverage, np.zeros(len(column)), np.ones(len(column))
    )


def _row_holders(split: Split, holders: Holders, among: np.ndarray | None) -> sparse.csr_array:
    number = {name: index for index, name in enumerate(split.owners)}
    incidence = split.program.incidence
    by_name = np.argsort(split.owners)
    owners: list[int] = []
    rows: list[int] = []
    for row, constraint in enumerate(split.compiled.constraints):
        if among is not None and not among[row]:
            continue
        found = {number[name] for name in holders(constraint) if name in number}
        if not found:
            columns = incidence.indices[incidence.indptr[row] : incidence.indptr[row + 1]]
            # Ties go by name, so that the order of the model's rows and columns does not count.
            counts = np.bincount(split.column_owner[columns], minlength=len(number))
            found = {int(by_name[counts[by_name].argmax()])}
        owners += found
        rows += [row] * len(found)
    entries = (np.ones(len(rows), dtype=bool), (owners, rows))
    return sparse.csr_array(entries, shape=(len(number), split.program.row_count))
