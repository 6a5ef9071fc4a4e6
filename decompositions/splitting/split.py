"""The generic split: from an owner for each variable to private and coupling constraints."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models.designs.declared import name_of
from ...models.ownership import OPERATOR, Ownership
from ...solvers.compiler.compiled import Compiled
from ...solvers.program import Program

COUPLING = -1


@dataclass(frozen=True, eq=False)
class Split:
    """Owners are numbered by their place in `owners`.

    A row whose columns have one owner is private to it; the others have the owner `COUPLING`.
    """

    compiled: Compiled
    owners: tuple[str, ...]
    column_owner: np.ndarray
    row_owner: np.ndarray

    @property
    def program(self) -> Program:
        return self.compiled.program

    @property
    def coupling_rows(self) -> np.ndarray:
        return np.flatnonzero(self.row_owner == COUPLING)

    @property
    def operator(self) -> int:
        """The operator's number; if there is none, a number that nobody has."""
        return self.owners.index(OPERATOR) if OPERATOR in self.owners else len(self.owners)

    def operators_view(self) -> Program:
        """The operator's own part and the coupling rows: all that a coordinator may know."""
        private = ~np.isin(self.row_owner, (COUPLING, self.operator))
        return self.program.withholding(self.column_owner != self.operator, private)

    def part(self, owners: np.ndarray | list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The columns and the private rows of these owners."""
        columns = np.flatnonzero(np.isin(self.column_owner, owners))
        return columns, np.flatnonzero(np.isin(self.row_owner, owners))

    def main_owner(self, columns: np.ndarray) -> int:
        """Who owns most of these. Ties go by name, so that the model's order does not count."""
        counts = Counter(self.column_owner[columns].tolist()) or {0: 0}
        return min(counts, key=lambda owner: (-counts[owner], self.owners[owner]))

    def merged(self, owners: Sequence[str], name: str) -> "Split":
        """The same split with these owners as one, which comes first."""
        names = (name, *(owner for owner in self.owners if owner not in owners))
        number = np.array([0 if owner in owners else names.index(owner) for owner in self.owners])
        row_owner = np.where(self.row_owner == COUPLING, COUPLING, number[self.row_owner])
        return Split(self.compiled, names, number[self.column_owner], row_owner)

    def shared_cost(self) -> tuple[int, int] | None:
        """Two columns of different owners that meet in a term of the objective, if any do."""
        links = self.program.cost_links.tocoo()
        across = np.flatnonzero(self.column_owner[links.row] != self.column_owner[links.col])
        return (links.row[across[0]], links.col[across[0]]) if len(across) else None

    def column_name(self, column: int) -> str:
        return str(self.compiled.variables[column].name)

    def row_name(self, row: int | np.integer) -> str:
        return name_of(self.compiled.constraints[row])


def split(
    compiled: Compiled, ownership: Ownership, default: str, order: Sequence[str] = ()
) -> Split:
    """Variables that `ownership` leaves open go to `default`. The owners in `order` come first."""
    numbers = {name: number for number, name in enumerate(order)}
    names = (ownership(item) or default for item in compiled.variables)
    column_owner = np.array([numbers.setdefault(name, len(numbers)) for name in names], dtype=int)
    incidence = compiled.program.incidence
    row_owner = np.full(incidence.shape[0], COUPLING)
    filled = np.flatnonzero(np.diff(incidence.indptr))
    if len(filled):
        owners, starts = column_owner[incidence.indices], incidence.indptr[filled]
        first, last = np.minimum.reduceat(owners, starts), np.maximum.reduceat(owners, starts)
        row_owner[filled] = np.where(first == last, first, COUPLING)
    return Split(compiled, tuple(numbers), column_owner, row_owner)
