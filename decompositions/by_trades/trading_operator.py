"""The operator of coordinated trading, for users who bring the trades themselves."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf, isfinite
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...cases import Case, Generator, Polynomial
from ...cases.records import PARTICIPANTS
from ...errors import InputError, NotApplicable, unknown
from ...models import dc_opf, stochastic_dispatch
from ...solvers.compiler.from_pyomo import compile_model
from ..sensitivities.ptdf import PricedRows
from ..splitting.problem import Problem
from .curtailment import Curtailer

__all__ = ["TradingOperator"]

# By a generator's name, "load NAME" or "bus NUMBER": MW injected, or a mapping to MW from
# scenarios, periods or (period, scenario).
Trade = Mapping[Any, Any]
_UNBALANCED = 1e-6  # MW


class Receipt(NamedTuple):
    """`gamma` is one number, or under hybrid curtailment one per scenario."""

    gamma: float | dict[str | None, float]
    announcement: pd.DataFrame


class TradingOperator:
    """Starts from no trade. It keeps only the case's network, and who is at which bus.

    Args:
        case: The grid, in MW.
        hybrid: Whether to curtail a trade in each scenario apart, and not by one share for all.
        dc_convention: As for the models.
    """

    def __init__(
        self, case: Case, *, hybrid: bool = False, dc_convention: str = "matpower"
    ) -> None:
        live, self._hybrid = case.active, hybrid
        self._who: dict[str, tuple[int, bool]] = {
            f"bus {b.name}": (b.name, False) for b in live.buses
        }
        for table in (name for name in PARTICIPANTS if name != "links"):  # they trade as buses
            for each in getattr(live, table):
                name = str(each.name) if table == "generators" else each.label
                self._who[name] = each.bus, getattr(each, "day_ahead", False)
        for line in (line for line in live.branches if line.extendable):
            raise NotApplicable(
                f"{case.place()}: branch {line.name} is extendable, so has no limit"
            )
        free = {"p_min": -inf, "p_max": inf, "cost": Polynomial(())}
        network = case.replace(
            buses=[replace(bus, shunt_mw=0.0) for bus in case.buses],
            generators=[Generator(name=bus.name, bus=bus.name, **free) for bus in live.buses],  # type: ignore[arg-type]
            **{table: () for table in PARTICIPANTS if table != "generators"},
            limits=(),
            scenarios=[replace(s, availability={}, load={}, cost={}) for s in case.scenarios],
        )
        model = (stochastic_dispatch if case.scenarios else dc_opf)(
            network, dc_convention=dc_convention
        )
        self._problem = problem = Problem(compile_model(model).in_base_units())
        self._rows = rows = PricedRows(problem.by_participant, problem.added_rows)
        if len(rows.traded) != len(model.p):
            raise NotApplicable(f"{case.place()}: injections do not decide this network's flows")
        self._snapshots = model.market.snapshots
        self._base = problem.compiled.program.unit[rows.traded[0]]
        self._keys = [problem.compiled.variables[column].index() for column in rows.traded]
        self._place = {key: place for place, key in enumerate(self._keys)}
        self._injections = np.zeros(len(rows.traded))
        self._curtailer = Curtailer(rows, rows.activity(self._injections), memory=False)
        self._islands = rows.sparse_factors(np.flatnonzero(rows.equality))

    def submit(self, trade: Trade) -> Receipt:
        """Accept as much of a balanced trade as the lines allow. A bad one changes nothing."""
        change, day_ahead = self._read(trade)
        self._require_balance(change, change)
        effect = self._rows.change(change)
        shares = self._curtailer.shares(effect, effect)
        gamma: Any = float(shares.min(initial=1.0))
        if self._hybrid and not day_ahead:
            of_column, of_row = self._problem.scenario_numbers
            gammas = self._curtailer.by_scenario(shares, of_column, of_row)
            change *= gammas[of_column[self._rows.traded]]
            names = dict.fromkeys(at.scenario for at in self._snapshots)
            gamma = dict(zip(names, gammas.tolist(), strict=True))
        else:
            change *= gamma
        self._injections += change
        self._curtailer.activity += self._rows.change(change)
        return Receipt(gamma, self.announcement)

    def submit_interval(self, low: Trade, high: Trade) -> Receipt:
        """Appendix E: a trade that may turn out as any balanced one between two bounds.

        It is curtailed until its worst case fits, and that room is held back from later trades.
        """
        lowest, highest = self._read(low)[0], self._read(high)[0]
        for place in np.flatnonzero(lowest > highest):
            raise InputError(f"interval trade: low is above high at bus {self._keys[place][0]}")
        self._require_balance(lowest, highest)
        fall, rise = (sign * self._worst(lowest, highest, sign) for sign in (-1, 1))
        gamma = float(self._curtailer.shares(fall, rise).min(initial=1.0))
        limited = ~self._rows.equality
        self._curtailer.lower[limited] -= gamma * fall[limited]
        self._curtailer.upper[limited] -= gamma * rise[limited]
        return Receipt(gamma, self.announcement)

    @property
    def injections(self) -> pd.DataFrame:
        """The accepted trades added up, by bus. Interval trades are not in it."""
        rows = [
            (*self._where(key), mw)
            for key, mw in zip(self._keys, self._injections * self._base, strict=True)
        ]
        return pd.DataFrame(rows, columns=["bus", "period", "scenario", "p_mw"])

    @property
    def announcement(self) -> pd.DataFrame:
        """One row per binding limit: Σ over buses of its entry × the trade must not be positive."""
        told, compiled = self._curtailer.announce(), self._problem.compiled
        items = self._rows.by_source(
            np.array([c.index() for c in compiled.constraints], dtype=object),
            np.array([v.index() for v in compiled.variables], dtype=object),
        )
        buses = [bus.name for bus in self._snapshots[0].case.buses]
        found = []
        for k, row in enumerate(told.rows):
            key, vector = tuple(items[row]), told.vectors[[k]].toarray().ravel()
            loading = np.array([vector[self._place[bus, *key[1:]]] for bus in buses])
            for sign, room in ((1, told.upper[k]), (-1, told.lower[k])):
                if isfinite(room) and not self._rows.equality[row]:
                    found.append((*self._where(key), *(sign * loading + 0.0)))
        return pd.DataFrame(found, columns=["branch", "period", "scenario", *buses])

    def _where(self, key: tuple[Any, ...]) -> tuple[Any, ...]:
        return (*key, None)[:3]

    def _read(self, trade: Trade) -> tuple[np.ndarray, bool]:
        """Nodal injections in per unit, and whether a day-ahead participant takes part."""
        if not isinstance(trade, Mapping) or not trade:
            raise InputError("a trade must map at least one participant to its injection")
        change, any_day_ahead = np.zeros(len(self._keys)), False
        for who, plan in trade.items():
            if str(who) not in self._who:
                raise InputError(f"trade: {unknown('participant', who, self._who)}")
            bus, day_ahead = self._who[str(who)]
            amounts = self._amounts(who, plan)
            if (
                day_ahead
                and len({(at.period, mw) for at, mw in amounts}) > amounts[0][0].case.periods
            ):
                raise InputError(f"trade: {who} is day-ahead, so it cannot depend on the scenario")
            any_day_ahead |= day_ahead and any(mw for _, mw in amounts)
            for at, mw in amounts:
                change[self._place[bus, *at.key]] += mw / self._base
        return change, any_day_ahead

    def _amounts(self, who: Any, plan: Any) -> list[tuple[Any, float]]:
        plans = plan if isinstance(plan, Mapping) else {at.key: plan for at in self._snapshots}
        amounts = {at.key: 0.0 for at in self._snapshots}
        for when, mw in plans.items():
            if isinstance(mw, bool) or not (isinstance(mw, Real) and isfinite(mw)):
                raise InputError(f"trade: the injection of {who} is {mw!r}, not a number")
            matches = [key for key in amounts if when == key or when in key]
            if not matches:
                raise InputError(f"trade: {who} names {when!r}, which is no scenario or period")
            for key in matches:
                amounts[key] += float(mw)
        return [(at, amounts[at.key]) for at in self._snapshots]

    def _require_balance(self, lowest: np.ndarray, highest: np.ndarray) -> None:
        for island in self._members():
            least, most = (self._base * side[island].sum() for side in (lowest, highest))
            if least > _UNBALANCED or most < -_UNBALANCED:
                _, period, scenario = self._where(self._keys[island[0]])
                where = f"period {period}" + (f" of scenario {scenario}" if scenario else "")
                raise InputError(
                    f"trade: unbalanced by {least if least > 0 else most:.6g} MW in {where}"
                )

    def _members(self) -> list[np.ndarray]:
        """The injections that must sum to zero together."""
        return np.split(self._islands.indices, self._islands.indptr[1:-1])

    def _worst(self, lowest: np.ndarray, highest: np.ndarray, sign: int) -> np.ndarray:
        """The most that a balanced trade in the interval adds to `sign` times each row.

        From the lower bounds, the missing power goes first to the buses that load a row most.
        """
        worst, spans = sign * self._rows.change(lowest), highest - lowest
        for island in self._members():
            free = island[spans[island] > 0]
            if len(free):
                units = (np.arange(len(spans)) == place for place in free)
                loading = sign * np.array([self._rows.change(unit.astype(float)) for unit in units])
                order = np.argsort(-loading, axis=0)
                room = spans[free][order]
                given = np.clip(-lowest[island].sum() - (room.cumsum(axis=0) - room), 0, room)
                worst += (np.take_along_axis(loading, order, axis=0) * given).sum(axis=0)
        return worst
