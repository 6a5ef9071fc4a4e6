"""A market as an exchange (Boyd et al., 2011, section 7.3): companies, and products that clear.

The network is eliminated by its PTDFs. What is left are products: energy in each period, and each
side of each limit. A company's copies are its surplus of each, after an equal share of the need:

    Σ surplus = 0  for energy,    Σ surplus ≥ 0  at a price ≥ 0  for a limit
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...errors import NotApplicable
from ...solvers.base import Point
from ...solvers.program import Program
from ..splitting.problem import Problem
from ..splitting.sharing import Division, Part, Sharing
from .ptdf import PricedRows


@dataclass(frozen=True, eq=False, kw_only=True)
class Exchange(Sharing):
    rows: PricedRows
    row: np.ndarray  # of each product, among those
    sign: np.ndarray  # of each product: -1 for an upper limit
    source: np.ndarray  # of each product: the model's row, or after those the column

    @property
    def one_sided(self) -> np.ndarray:
        """Marks the products of which more than enough will do."""
        return ~self.rows.equality[self.row]

    def mean(self, copies: np.ndarray) -> np.ndarray:
        """The nearest surpluses that clear."""
        average = self.average(copies)
        return copies - np.where(self.one_sided[self.variable], np.minimum(average, 0), average)

    def assemble(self, program: Program, private: Sequence[Point]) -> Point:
        """A product's price is the mean of the companies' own."""
        point = super().assemble(program, private)
        prices = np.mean([each.duals[len(each.duals) - len(self.row) :] for each in private], 0)
        self.rows.complete(*point, np.bincount(self.row, self.sign * prices, len(self.rows)))
        return point


def as_exchange(problem: Problem) -> Division:
    problem.require_linear_constraints()
    problem.require_separate_costs()
    split, program = problem.by_participant, problem.compiled.program
    rows = PricedRows(split, problem.added_rows)
    owners = np.unique(split.column_owner[rows.agent_columns])
    if not len(owners):
        raise NotApplicable("it needs participants who have something to decide")
    below, above = np.isfinite(rows.lower), np.isfinite(rows.upper) & ~rows.equality
    row = np.append(np.flatnonzero(below), np.flatnonzero(above))
    sign, count = np.repeat([1.0, -1.0], [below.sum(), above.sum()]), len(row)
    limits = np.where(sign > 0, rows.lower[row], rows.upper[row])
    shares = sign * (limits - rows.activity(np.zeros(len(rows.traded)))[row]) / len(owners)
    placed = sparse.eye_array(program.size, format="csr")[rows.traded]
    factors = sparse.csc_array(sparse.diags_array(sign) @ rows.sparse_factors(row) @ placed)
    in_base = program.unit / program.base
    unit, base = (
        rows.unit[row],
        rows.unit[row] / rows.by_source(problem.compiled.rows_in_base, in_base)[row],
    )

    def surpluses(beside: int) -> Program:
        return Program.of(np.zeros(count), (beside, count), unit=unit, base=base)

    parts, programs = [], []
    for owner in owners:
        columns, private = split.part([owner])
        columns = columns[rows.agent_columns[columns]]
        private = np.intersect1d(private, rows.private_rows)
        own = program.select(columns, private).with_columns(surpluses(len(private)))
        defining = sparse.hstack([factors[:, columns], -sparse.eye_array(count)])
        programs.append(own.with_rows(defining, shares, shares))
        shared = len(columns) + np.arange(count)
        columns = np.append(columns, program.size + np.arange(count))
        owned = columns < program.size
        parts.append(Part(split.owners[owner], columns, private, owned, 1.0 * owned, shared))
    source = rows.by_source(
        np.arange(program.row_count), program.row_count + np.arange(program.size)
    )
    exchange = Exchange.of(
        program.with_columns(surpluses(program.row_count)),
        parts,
        leverage=np.ones(count * len(parts)),
        rows=rows,
        row=row,
        sign=sign,
        source=source[row],
    )
    return Division(exchange, programs)
