"""From a split to overlapping parts: who holds which rows, and copies of which columns."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ...models.ownership import Holders
from ...solvers.base import Point
from ...solvers.program import Program
from .joint_costs import divide_costs
from .split import COUPLING, Split

# Chosen on the nine cases of PowerModelsADA.jl and about twenty more of PGLib.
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


@dataclass(frozen=True, eq=False, kw_only=True)
class Sharing:
    """Vectors over copies list the shared columns of the first part, then of the next.

    It holds no cost and no limit, so that a coordinator may keep it.
    """

    parts: list[Part]
    column: np.ndarray  # of each copy
    variable: np.ndarray  # of each copy, numbering the distinct shared columns
    leverage: np.ndarray  # of each copy: how far a unit of it moves the rows that it is held for
    origin: np.ndarray  # copies are measured from here, where they are in agreement
    weights: np.ndarray  # of each copy in its variable's mean; they average 1
    in_base: np.ndarray  # a unit of each copy, in per unit of the base
    narrow: np.ndarray  # marks the copies with little room, as voltages have
    cost_unit: float
    nonlinear: bool
    firmness: np.ndarray | float = 1.0  # a further factor on each copy's first penalty

    @classmethod
    def of(cls, program: Program, parts: list[Part], **given: Any) -> Self:
        """Unless `given` says otherwise, the copies of a column agree on their plain mean."""
        column = np.concatenate([part.columns[part.shared] for part in parts])
        fields = {
            "variable": np.unique(column, return_inverse=True)[1],
            "origin": np.zeros(len(column)),
            "weights": np.ones(len(column)),
            "in_base": (program.unit / program.base)[column],
            "narrow": (program.upper - program.lower)[column] < 1,
            "cost_unit": program.cost_unit,
            "nonlinear": bool(program.nonlinear_rows.any()),
        }
        return cls(parts=parts, column=column, **fields | given)

    @property
    def holders(self) -> list[str]:
        """Of each copy."""
        return [part.name for part in self.parts for _ in part.shared]

    def given_penalty(self, penalty: float) -> np.ndarray:
        """For each copy, a user's penalty, which is in money per squared per unit of the base."""
        return penalty * self.in_base**2 / self.cost_unit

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
        stiffness = self.firmness * self.weights * np.where(levered, _LEVERED_PENALTY, 1.0)
        return stiffness * np.where(levered & self.narrow, self.leverage / _TYPICAL_LEVERAGE, 1.0)

    def by_part(self, copies: np.ndarray) -> list[np.ndarray]:
        return np.split(copies, np.cumsum([len(part.shared) for part in self.parts])[:-1])

    def neighbours(self) -> list[dict[str, np.ndarray]]:
        """For each part, the places among its copies of what it shares with each other part.

        A copy ties its holder to the variable's owner. Both list what they share in one order.
        """
        parts = self.parts
        holder = np.repeat(np.arange(len(parts)), [len(part.shared) for part in parts])
        place = np.concatenate([np.arange(len(part.shared)) for part in parts])
        owned = np.concatenate([part.owned[part.shared] for part in parts])
        original = np.zeros(len(self.column), dtype=int)
        original[self.variable[owned]] = np.flatnonzero(owned)
        ties: list[dict[str, list[int]]] = [defaultdict(list) for _ in parts]
        for copy in np.flatnonzero(~owned):
            ends = (copy, original[self.variable[copy]])
            for near, far in (ends, ends[::-1]):
                ties[holder[near]][parts[holder[far]].name].append(place[near])
        return [{name: np.array(found[name]) for name in sorted(found)} for found in ties]

    def assemble(self, program: Program, private: Sequence[Point]) -> Point:
        """Each column from its owner. The holders of a row each bear part of its dual."""
        x, duals = program.start.copy(), np.zeros(program.row_count)
        for part, (values, row_duals) in zip(self.parts, private, strict=True):
            own = part.owned & (part.columns < program.size)  # a cut may add columns and rows
            x[part.columns[own]] = values[own]
            duals[part.rows] += row_duals[: len(part.rows)]
        return Point(x, duals)


class Division(NamedTuple):
    """The sharing, and the program that each part's agent gets."""

    sharing: Sharing
    programs: list[Program]


def share(
    split: Split, holders: Holders, among: np.ndarray | None = None, levered: bool = True
) -> Sharing:
    """Give each row its holders, and each holder copies of the others' columns in its rows and
    in its joint costs. `among` marks the rows that take part: by default all.

    Unless `levered`, every leverage is 1, which saves differentiating the whole program.
    """
    program, count = split.program, len(split.owners)
    holds = _row_holders(split, holders, among)
    paying = [(split.column_owner, np.arange(program.size))]
    for owner, costs in divide_costs(split).joint.items():
        paying.append((np.full(costs.has_cost.sum(), owner), np.flatnonzero(costs.has_cost)))
    places = tuple(map(np.concatenate, zip(*paying, strict=True)))
    pays = sparse.csr_array((np.ones(len(places[0]), dtype=bool), places), (count, program.size))
    sees = sparse.csr_array(pays + holds @ program.incidence)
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
    if not levered:
        return Sharing.of(program, parts, leverage=np.ones(len(column)))
    binding = np.flatnonzero((split.row_owner == COUPLING) & (holds.sum(axis=0) > 0))
    slopes = abs(program.jacobian(program.start)[binding])
    leverage = slopes.max(axis=0).toarray()[column] if len(binding) else np.zeros(len(column))
    # A coefficient such as cos(π/2) is zero but for rounding, and is no measure of anything.
    return Sharing.of(program, parts, leverage=np.where(leverage > 1e-9, leverage, 1.0))


def divide(split: Split, sharing: Sharing, open_copies: np.ndarray | None = None) -> Division:
    """Cut out each part's program. Copies of the columns marked `open_copies` come without their
    owner's bounds, except where a nonlinear term may need those to be defined."""
    (alone, joint), programs = divide_costs(split), []
    for owner, part in enumerate(sharing.parts):
        program = alone.select(part.columns, part.rows, part.paid)
        if owner in joint:
            more = joint[owner].select(part.columns, np.arange(0))
            quadratic, terms = program.quadratic + more.quadratic, program.terms + more.terms
            program = program.replace(quadratic=quadratic, terms=terms)
        if open_copies is not None:
            hidden = open_copies[part.columns] & ~part.owned & (program.lower < program.upper)
            for group in program.terms:
                hidden[group.columns] = False
            program = program.replace(
                lower=np.where(hidden, -np.inf, program.lower),
                upper=np.where(hidden, np.inf, program.upper),
                start=np.where(hidden, 0.0, program.start),
            )
        programs.append(program)
    return Division(sharing, programs)


def _row_holders(split: Split, holders: Holders, among: np.ndarray | None) -> sparse.csr_array:
    number = {name: index for index, name in enumerate(split.owners)}
    incidence = split.program.incidence
    owners: list[int] = []
    rows: list[int] = []
    for row, constraint in enumerate(split.compiled.constraints):
        if among is not None and not among[row]:
            continue
        found = {number[name] for name in holders(constraint) if name in number}
        if not found:
            columns = incidence.indices[incidence.indptr[row] : incidence.indptr[row + 1]]
            found = {split.main_owner(columns)}
        owners += found
        rows += [row] * len(found)
    entries = (np.ones(len(rows), dtype=bool), (owners, rows))
    return sparse.csr_array(entries, shape=(len(number), split.program.row_count))
