"""The record of trades: who, how much, and a split of each gain. The operator never reads it."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import some
from ...models.participants.kinds import dispatched
from ...solvers.base import Point
from ..splitting.problem import Problem

FIXED_LOADS = "inelastic loads"
_NOTHING = 1e-8  # typical units


class TradeLedger:
    def __init__(
        self, problem: Problem, traded: np.ndarray, own: np.ndarray, load_value: float
    ) -> None:
        """`own` are the participants' columns, of which the operator sees the `traded`."""
        self._own, self._load_value = own, load_value
        market, compiled = problem.require_market(), problem.compiled
        split, model = problem.by_participant, compiled.model
        self._owners, self._column_owner = split.owners, split.column_owner
        powers = [
            (
                f"{port.name}, {way}" if port.active.terms[1:] else port.name,
                port.bus,
                at,
                variable,
                sign,
            )
            for _, _, at, port in dispatched(model)
            for sign, variable in port.active.terms
            for way in ["discharging" if sign > 0 else "charging"]
        ]
        columns = compiled.columns(power[3] for power in powers)
        self._powers = [power for power, column in zip(powers, columns, strict=True) if column >= 0]
        self._columns = columns[columns >= 0]
        self._places = np.searchsorted(traded, self._columns)
        self._snapshots, self._money = market.snapshots, compiled.program.cost_unit
        self._base = compiled.program.row_unit[problem.balance_rows][0]
        signs = np.array([power[4] for power in self._powers])
        self._mw = compiled.program.unit[self._columns] * signs
        self._who = [(name, at) for name, _, at, _, _ in self._powers]
        self._who += [(FIXED_LOADS, at) for at in self._snapshots]
        self._weights = np.array([at.weight for _, at in self._who])
        self._state = np.zeros(len(self._who))
        self._trades: list[tuple[Any, ...]] = []
        self._entries: list[tuple[Any, ...]] = []
        self._splits: list[tuple[Any, ...]] = []

    def record(
        self,
        proposed: tuple[np.ndarray, np.ndarray],
        accepted: tuple[np.ndarray, np.ndarray],
        gammas: np.ndarray,
        cost_rises: np.ndarray,
        unserved: np.ndarray,
        group_size: int,
    ) -> None:
        """A trade is a change of the traded columns, and of the load served at each balance."""
        number = len(self._trades) + 1
        asked, given = (self._injections(*trade) for trade in (proposed, accepted))
        self._state = self._state + given
        moved = np.flatnonzero(abs(asked) > _NOTHING * self._base)
        for k in moved:
            name, at = self._who[k]
            self._entries.append(
                (number, name, at.period, at.scenario, asked[k], given[k], self._state[k])
            )

        columns = self._columns[moved[moved < len(self._columns)]]
        cost_rises = np.bincount(self._column_owner[self._own], cost_rises, len(self._owners))
        affected = np.flatnonzero(abs(cost_rises) > 1e-9)
        owners = np.union1d(self._column_owner[columns], affected)
        cost_rises = self._money * cost_rises
        rises = {self._owners[owner]: cost_rises[owner] for owner in owners}
        fixed = slice(len(self._columns), None)
        if np.any(abs(given[fixed]) > _NOTHING * self._base):
            served = -given[fixed] @ self._weights[fixed]
            rises[FIXED_LOADS] = -max(self._load_value * served, cost_rises.sum())
        gain = -sum(rises.values())
        share = gain / max(len(rises), 1)
        self._splits += [(number, who, rise, rise + share, share) for who, rise in rises.items()]
        volumes = (np.maximum(side, 0.0) @ self._weights for side in (asked, given))
        left = self._by_snapshot(unserved) @ self._weights[fixed]
        self._trades.append(
            (number, some(list(rises), 6), *volumes, gammas.min(), gain, left, group_size)
        )

    def tables(self, problem: Problem, point: Point) -> dict[str, Any]:
        headings = {
            "ledger": "trade members proposed_mwh accepted_mwh gamma gain unserved_mwh group_size",
            "trade_entries": "trade name period scenario proposed_mw accepted_mw total_mw",
            "gain_split": "trade member cost_rise payment gain",
            "marginal_quotes": "name bus period scenario quote",
        }
        rows = (self._trades, self._entries, self._splits, self._quotes(problem, point))
        pairs = zip(headings.items(), rows, strict=True)
        return {name: pd.DataFrame(found, columns=text.split()) for (name, text), found in pairs}

    def _quotes(self, problem: Problem, point: Point) -> list[tuple[Any, ...]]:
        """Lemma 1: a real-time participant inside all its limits reveals its bus's price."""
        program, columns = problem.compiled.program, self._columns
        slack = np.minimum(point.x - program.lower, program.upper - point.x)[columns] > 1e-5
        private = problem.by_participant.row_owner >= 0
        pressed = (abs(point.duals) * private) @ abs(program.matrix)
        marginal = self._money * program.gradient(point.x)[columns] / self._mw
        alone = np.bincount(columns)[columns] == 1
        return [
            (name, bus, at.period, at.scenario, marginal[k] / at.weight)
            for k, (name, bus, at, _, _) in enumerate(self._powers)
            if slack[k] and alone[k] and pressed[columns[k]] < 1e-6
        ]

    def _injections(self, quantities: np.ndarray, served: np.ndarray) -> np.ndarray:
        return np.append(quantities[self._places] * self._mw, -self._by_snapshot(served))

    def _by_snapshot(self, by_balance: np.ndarray) -> np.ndarray:
        return self._base * by_balance.reshape(len(self._snapshots), -1).sum(axis=1)
