"""From a market to each company's search for a best reply, and from its result to an offer."""

from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from ...decompositions.sensitivities.ptdf import PricedRows
from ...models.designs.conduct import label_of
from ...models.market import Element
from .best_reply import Reply, Task
from .reduced import Block, reduced_blocks
from .truthful import Company, Truthful

_AT_A_LIMIT = 1e-6  # typical units


class Lie(NamedTuple):
    gain: float = nan
    welfare_loss: float = nan
    proved: bool = False
    offers: dict[str, Any] | None = None


class Lying:
    """An offer's prices lie by the `margin`, in $/MWh, to either side of the one it aims at."""

    def __init__(self, truthful: Truthful, margin: float, seconds: float) -> None:
        self._truthful, self._margin, problem = truthful, margin, truthful.problem
        self._priced = PricedRows(problem.by_participant, problem.added_rows)
        self._blocks = list(reduced_blocks(problem, self._priced, seconds))
        self._multipliers = self._priced.multipliers_at(truthful.point.duals)

    def tasks(self, company: Company) -> list[Task]:
        x, rows = self._truthful.point.x, np.flatnonzero(company.load)
        load = self._priced.change_by_limits(rows, company.load[rows])
        return [
            Task(
                program,
                company.columns[columns],
                len(rows),
                load[rows],
                x[columns],
                self._multipliers[rows],
            )
            for program, columns, rows in self._blocks_of(company)
        ]

    def lie(self, company: Company, replies: list[Reply]) -> Lie:
        program, (truth, duals) = self._truthful.program, self._truthful.point
        gain = sum(each.gain for each in replies) * program.cost_unit
        if gain == inf:
            return Lie(inf, nan, True)
        proved = all(each.proved for each in replies)
        if not gain:
            return Lie(0.0, 0.0, proved)
        x, duals, multipliers = truth.copy(), duals.copy(), self._multipliers.copy()
        for block, reply in zip(self._blocks_of(company), replies, strict=True):
            x[block.columns], multipliers[block.rows] = reply.x, reply.duals
        self._priced.complete(x, duals, multipliers)
        loss = (program.objective(x) - program.objective(truth)) * program.cost_unit
        return Lie(gain, max(loss, 0.0), proved, self._offers(company, x, duals))

    def _blocks_of(self, company: Company) -> list[Block]:
        return [block for block in self._blocks if company.columns[block.columns].any()]

    def _offers(self, company: Company, x: np.ndarray, duals: np.ndarray) -> dict[str, Any] | None:
        """Two steps, which meet at its quantity. None if it decides more than an offer can say."""
        compiled, market = self._truthful.problem.compiled, self._truthful.problem.require_market()
        model, offers = compiled.model, dict[str, list[Any]]()
        own = [each for each in self._truthful.holdings[company.name] if each.ports[0].active.terms]
        reserve = model.component("spinning_reserve") or ()
        if market.contracts or any(
            getattr(each.record, "extendable", False)
            or (each.kind.table == Element.GENERATOR and each.key in reserve)
            for each in own
        ):
            return None
        slight = _AT_A_LIMIT * market.units.power.typical
        measured = compiled.program.measured_duals(duals)
        with compiled.loaded(x, np.flatnonzero(company.columns)):
            for each in own:
                sign = -1.0 if each.kind.table == Element.LOAD else 1.0
                for port in each.ports:
                    (row,) = compiled.rows([model.balance[port.bus, *each.at.key]])
                    price, margin = (
                        float(measured[row] / (each.at.weight or inf)),
                        sign * self._margin,
                    )
                    low, high = sorted(sign * end for end in port.active.reach)
                    mw = float(sign * port.active.value)
                    mw = low if mw < low + slight else high if mw > high - slight else mw
                    steps = [[mw, price - margin]] + [[high, price + margin]] * (high > mw)
                    offers.setdefault(label_of(each, port), []).append(steps)
        return {name: steps if steps[1:] else steps[0] for name, steps in offers.items()}
