"""The split of Miehling and Teneketzis: TransCos own the lines, and only the balances are priced.

excess demand at a bus = its load − what companies inject + what leaves by the TransCos' lines
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...errors import NotApplicable
from ...models.ownership import OPERATOR, by_transco, transco_of
from ..splitting.problem import Problem
from ..splitting.sharing import Division, Sharing, divide, share
from ..splitting.split import COUPLING, Split, split

_TRADERS = "the GenCos and DistCos"
_KINDS = {frozenset({"load"}): "DistCo", frozenset({"link"}): "link"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Marketplace(Sharing):
    """Copies are shared angles, which must agree, and `traded` powers, which must balance.

    The first part holds all GenCos and DistCos; their problems stay independent.
    """

    balances: np.ndarray  # rows of the program
    bus: np.ndarray  # of each traded copy, as a place in `balances`; -1 for an angle
    supply: np.ndarray  # of each copy: its coefficient in that balance

    @property
    def traded(self) -> np.ndarray:
        return self.bus >= 0

    def mean(self, copies: np.ndarray) -> np.ndarray:
        """For powers, the nearest that balance, measured from `origin`."""
        return np.where(
            self.traded, copies + self.charges(-self.prices(copies)), self.average(copies)
        )

    def imports(self, declared: np.ndarray) -> np.ndarray:
        return -self.supply

    def charges(self, prices: np.ndarray) -> np.ndarray:
        """What a unit of each copy costs its holder at these nodal prices."""
        return -self.supply * prices[self.bus]

    def prices(self, duals: np.ndarray) -> np.ndarray:
        """The nodal prices whose charges lie nearest to `duals`."""
        return -self._by_bus(duals) / np.maximum(self._by_bus(self.supply), 1e-300)

    def excess_demand(self, copies: np.ndarray) -> np.ndarray:
        return -self._by_bus(copies)

    def _by_bus(self, copies: np.ndarray) -> np.ndarray:
        traded = self.traded
        return np.bincount(self.bus[traded], (self.supply * copies)[traded], len(self.balances))


def divide_among_transcos(problem: Problem) -> tuple[Division, Split]:
    """The parts, and the split in which each GenCo and DistCo still stands for itself."""
    market, program = problem.require_market(), problem.compiled.program
    ownership, holders = by_transco(market, problem.regions)
    companies = split(problem.compiled, ownership, OPERATOR)
    for row in np.flatnonzero((companies.row_owner == COUPLING) & problem.added_rows):
        name = companies.row_name(row)
        raise NotApplicable(f"it prices only the balances, and {name} spans companies; try admm")
    lines = set(transco_of(market, problem.regions).values())
    pooled = companies.merged([name for name in companies.owners if name not in lines], _TRADERS)
    angles = share(pooled, holders, among=~problem.balance_rows)

    balances = np.flatnonzero(problem.balance_rows)
    entries = program.matrix[balances].tocoo()
    for row in balances[np.bincount(entries.row, minlength=len(balances)) == 0]:
        if program.row_lower[row]:
            raise NotApplicable(f"nothing can serve the load of {companies.row_name(row)}")
    parts, bus, supply, variable, leverage = [], [], [], [], []
    pieces = zip(
        angles.parts, angles.by_part(angles.variable), angles.by_part(angles.leverage), strict=True
    )
    for owner, (part, numbers, levers) in enumerate(pieces):
        own = pooled.column_owner[entries.col] == owner
        places = np.searchsorted(part.columns, entries.col[own])
        parts.append(part._replace(shared=np.append(part.shared, places)))
        bus += [np.full(len(numbers), -1), entries.row[own]]
        supply += [np.zeros(len(numbers)), entries.data[own]]
        variable += [len(balances) + numbers, entries.row[own]]
        leverage += [levers, np.ones(len(places))]
    at, sign = np.concatenate(bus), np.concatenate(supply)
    weight = np.bincount(entries.row, entries.data**2, len(balances))
    marketplace = Marketplace.of(
        program,
        parts,
        variable=np.unique(np.concatenate(variable), return_inverse=True)[1],
        leverage=np.concatenate(leverage),
        origin=sign * (program.row_lower[balances] / np.maximum(weight, 1e-300))[at],
        balances=balances,
        bus=at,
        supply=sign,
    )
    return divide(pooled, marketplace), companies


class LossyLines:
    """Assumption 4: a TransCo gains from wasting power on a line whose end prices sum below 0."""

    def __init__(self, problem: Problem) -> None:
        market, compiled = problem.require_market(), problem.compiled
        lossy = market.traits.quadratic_losses
        self._lines = [(line, at) for line, at, _ in market.each("branches") if lossy and line.r]
        place = {key: number for number, key in enumerate(compiled.model.balance)}
        ends = [
            [place[b, *at.key] for b in (line.from_bus, line.to_bus)] for line, at in self._lines
        ]
        self._ends = np.array(ends, dtype=int).reshape(-1, 2)
        self._signs = np.sign([line.r for line, _ in self._lines])
        self._weights = np.array([at.weight for _, at in self._lines])
        program = compiled.program
        self._per_mwh = program.cost_unit / program.row_unit[problem.balance_rows][0]

    def without_convexity(self, prices: np.ndarray, margin: float) -> Iterator[str]:
        totals = prices[self._ends].sum(axis=1)
        for k in np.flatnonzero(self._signs * totals <= margin * self._weights):
            line, at = self._lines[k]
            yield (
                f"line {line.name} ({line.from_bus}-{line.to_bus}) in period {at.period}: "
                f"its prices sum to {totals[k] * self._per_mwh / at.weight:.4g} $/MWh, "
                f"with r = {line.r:g}"
            )


def surpluses(problem: Problem, run: Any) -> pd.DataFrame:
    """Each company's surplus, and each TransCo's merchandising surplus and losses."""
    market = problem.require_market()
    rows: list[tuple[Any, ...]] = []
    books = run.settlement
    for company, own in books[books["kind"] != OPERATOR].groupby("company", sort=False):
        kind = _KINDS.get(frozenset(own["kind"]), "GenCo")
        rows.append((company, kind, own["surplus"].sum(), np.nan))

    keys = [key for _, _, key in market.each("buses")]
    price = dict(zip(keys, run.prices["price"], strict=True))
    owner = transco_of(market, problem.regions)
    totals: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
    flows = zip(market.each("branches"), run.flows.itertuples(), strict=True)
    for (line, at, _), flow in flows:
        sold = price[line.to_bus, *at.key] * (flow.p_mw - flow.loss_mw)
        earned = sold - price[line.from_bus, *at.key] * flow.p_mw
        totals[owner[line.name]] += at.weight * np.array([earned, flow.loss_mw])
    rows += [(name, "TransCo", *total) for name, total in totals.items()]
    return pd.DataFrame(rows, columns=["company", "kind", "surplus", "losses_mwh"])
