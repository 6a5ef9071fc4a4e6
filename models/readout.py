"""A solved model as tables: prices, dispatch, flows and who pays whom."""

from collections.abc import Iterable
from math import inf, nan
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from .commitment_tables import commitment_tables, reserve_prices
from .market import Duals, Key, Market
from .ownership import OPERATOR, company_of
from .participants.kinds import KINDS
from .ports import Ports, number, read
from .tables import BUS_NAME, table
from .zone_tables import physical_flows, zonal_ptdfs, zone_tables

CONGESTED_WITHIN = 1e-4  # share of the rating


class Readout:
    """Finds once where each row's numbers are, and then reads any solution in bulk."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        self._model = model
        self._market: Market = model.market
        self._buses = {key: k for k, (_, _, key) in enumerate(self._market.each("buses"))}
        self._bus_hours = np.array([at.weight for _, at, _ in self._market.each("buses")])
        self._flows = _Flows(model, self._buses)
        self._ports = Ports(model, self._buses)
        self._zonal_ptdf = table("zonal_ptdf", zonal_ptdfs(self._market))
        places = ((key[0], at.period, at.scenario) for _, at, key in self._market.each("buses"))
        self._prices = table("prices", ((*place, nan, nan, nan) for place in places))
        if titles := {bus.name: bus.title for bus in self._market.case.buses if bus.title}:
            self._prices.insert(1, BUS_NAME, [titles.get(bus, "") for bus in self._prices["bus"]])

    def tables(self, duals: Duals, until: float = inf) -> dict[str, pd.DataFrame]:
        """Read from the values now in the model's variables. It settles the periods `until` one."""
        model = self._model
        # In $ per MW: a dual is weighted by probability and hours.
        worth = np.array(
            [
                duals(rows.values()) if rows else np.full(len(self._buses), nan)
                for rows in map(model.component, ("balance", "reactive_balance"))
            ]
        )
        # If the scenario occurs. A period that counts for nothing has no price.
        price, reactive_price = worth / np.where(self._bus_hours, self._bus_hours, nan) + 0.0
        v = _at(model, "v", self._buses)
        power, flows = self._ports.power(), self._flows.table(v)
        # What a contract's seller gets beyond the nodal price.
        agreement = model.component("agreement") if self._market.contracts else {}
        premiums = {
            key: dual / (self._market.case.weight(key[2]) or nan)
            for key, dual in zip(agreement, duals(agreement.values()).tolist(), strict=True)
        }
        amounts = self._ports.amounts(power, worth, reserve_prices(model, duals), until)
        settled = {key: premium for key, premium in premiums.items() if key[2] <= until}
        prices = self._prices.assign(price=price, reactive_price=reactive_price, v_pu=v)
        return {
            **(zone_tables(model, duals, prices, flows) if self._market.zones else {}),
            "zonal_ptdf": self._zonal_ptdf.copy(),
            "prices": prices,
            "dispatch": self._ports.dispatch(power),
            "flows": flows,
            "settlement": table("settlement", self._settlement(amounts, settled)),
            "contracts": table("contracts", self._contracts(price, premiums)),
            "storage": table("storage", self._levels()),
            "capacities": table("capacities", self._capacities()),
            "substations": table("substations", self._substations(price, reactive_price)),
            **commitment_tables(model, duals),
        }

    def _levels(self) -> Iterable[tuple[Any, ...]]:
        """At the end of each period."""
        stored, scales = _values(self._model, "stored"), _scales(self._model, "storage")
        for store, at, key in self._market.each("storage"):
            size = store.energy * scales.get(store.name, 1.0) if store.energy < inf else nan
            yield store.label, at.period, at.scenario, stored[key], size

    def _capacities(self) -> Iterable[tuple[Any, ...]]:
        kinds = {kind.table: kind.name for kind in KINDS}
        for name, assets in self._market.assets.items():
            built, costs = (
                _values(self._model, f"{name}_{what}") for what in ("capacity", "capital_cost")
            )
            for key, asset in assets.items():
                owner = company_of(asset) if name in kinds else OPERATOR
                yield key, kinds.get(name, "branch"), owner, built[key], costs[key]

    def _substations(self, *prices: np.ndarray) -> Iterable[tuple[Any, ...]]:
        """At the transmission side: its prices, and what the feeder draws there."""
        if not any(line.feeder for line in self._market.case.branches):
            return
        p, q = _values(self._model, "flow"), _values(self._model, "reactive_flow")
        for line, at, key in self._market.each("branches"):
            if line.feeder:
                there = (each[self._buses[line.from_bus, *at.key]] for each in prices)
                when = at.period, at.scenario
                yield line.feeder, line.from_bus, *when, *there, p[key], q.get(key, nan)

    def _contracts(self, price: np.ndarray, premiums: dict[Key, float]) -> Iterable[Key]:
        """The price is for delivery at the reference bus. The buyer pays the fee on top."""
        if not premiums:
            return
        hub, sold = self._market.case.reference_buses()[0].name, _values(self._model, "sell")
        for (seller, buyer, period), premium in premiums.items():
            delivered = price[self._buses[hub, period]] + premium
            fee = self._market.contracts[seller, buyer]
            yield seller, buyer, period, sold[seller, buyer, period], delivered, fee

    def _contract_accounts(self, premiums: dict[Key, float]) -> Iterable[tuple[str, float, float]]:
        """Each peer's premiums, and its fees."""
        sold, bought = _values(self._model, "sell"), _values(self._model, "buy")
        for (seller, buyer, period), premium in premiums.items():
            hours = self._market.case.weight(period)
            yield seller, premium * hours * sold[seller, buyer, period], 0.0
            if buyer != OPERATOR:
                volume = hours * bought[buyer, seller, period]
                yield buyer, -premium * volume, self._market.contracts[seller, buyer] * volume

    def _settlement(self, amounts: np.ndarray, premiums: dict[Key, float]) -> Iterable[Key]:
        """Expected totals over all periods. The operator keeps what is paid and not received."""
        totals = dict(zip(self._ports.accounts, amounts.T.tolist(), strict=True))
        for peer, payment, fees in self._contract_accounts(premiums) if premiums else ():
            total = totals.setdefault((f"contracts of {peer}", "contracts", peer, None), [0.0] * 3)
            total[1] += payment
            total[2] += fees
        for who, (energy, payment, own) in totals.items():
            yield *who, energy, payment, own, payment - own
        kept = -sum(total[1] for total in totals.values())
        lost = -sum(total[0] for total in totals.values())
        lines = sum(_values(self._model, "branches_capital_cost").values(), 0.0)
        yield OPERATOR, OPERATOR, OPERATOR, None, lost, kept, lines, kept - lines


class _Flows:
    """The rows of `flows`, at the from end."""

    def __init__(self, model: pyo.ConcreteModel, buses: dict[Key, int]) -> None:
        self._model, lines = model, list(model.market.each("branches"))
        self._keys = [key for _, _, key in lines]
        ends = [(buses[b.from_bus, *at.key], buses[b.to_bus, *at.key]) for b, at, _ in lines]
        self._ends = np.array(ends, dtype=int).reshape(-1, 2).T
        self._by_current = np.array([line.limits_current for line, _, _ in lines], dtype=bool)
        places = ((b.name, b.from_bus, b.to_bus, at.period, at.scenario) for b, at, _ in lines)
        self._table = table("flows", ((*place, nan, nan, nan, nan, False) for place in places))
        self._variables = [
            _members(model, name, self._keys)
            for name in ("flow", "flow_to", "reactive_flow", "reactive_flow_to")
        ]

    def table(self, v: np.ndarray) -> pd.DataFrame:
        if not self._keys:
            return self._table.copy()
        p, p_to, q, q_to = (read(each, len(self._keys)) for each in self._variables)
        p = physical_flows(self._model) if self._model.market.zones else p
        loading = np.hypot(np.nan_to_num([p, p_to]), np.nan_to_num([q, q_to]))
        if self._model.component("v"):
            loading /= np.where(self._by_current, np.where(v, v, nan)[self._ends], 1.0)
        rating = self._ratings()
        return self._table.assign(
            p_mw=p,
            q_mvar=q,
            loss_mw=p + (p_to if self._variables[1] else -p),
            limit=np.where(rating < inf, rating, nan),
            congested=loading.max(axis=0) >= rating * (1 - CONGESTED_WITHIN),
        )

    def _ratings(self) -> np.ndarray:
        scales, found = _scales(self._model, "branches"), []
        for timeline in self._model.market.timelines:
            lines = timeline[0].case.branches
            ratings = np.tile([line.limit(1) for line in lines], (len(timeline), 1))
            for k, line in enumerate(lines):
                if line.rating_profile:
                    ratings[:, k] = [line.limit(at.period) for at in timeline]
            found.append((ratings * [scales.get(line.name, 1.0) for line in lines]).ravel())
        return np.concatenate(found)


def _values(model: pyo.ConcreteModel, name: str) -> dict[Key, float]:
    return {key: number(item) for key, item in (model.component(name) or {}).items()}


def _members(model: pyo.ConcreteModel, name: str, keys: Iterable[Key]) -> list[Any]:
    """None if the model has no such variables."""
    component = model.component(name)
    return [component[key] for key in keys] if component else []


def _at(model: pyo.ConcreteModel, name: str, keys: dict[Key, int]) -> np.ndarray:
    values = _values(model, name)
    return np.array([values[key] for key in keys] if values else [nan] * len(keys), dtype=float)


def _scales(model: pyo.ConcreteModel, table: str) -> dict[Any, float]:
    """The factor on the limits of each record that is extendable."""
    built, assets = _values(model, f"{table}_capacity"), model.market.assets.get(table, {})
    return {name: built.get(name, nan) / asset.size for name, asset in assets.items()}
