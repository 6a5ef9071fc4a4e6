"""A solved model as tables: prices, dispatch, flows and who pays whom."""

from collections import defaultdict
from collections.abc import Iterable
from math import hypot, inf, nan
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from .commitment_tables import commitment_tables, reserve_prices
from .market import Duals, Element, Key, Market
from .ownership import OPERATOR, company_of
from .participants.kinds import KINDS, dispatched
from .tables import BUS_NAME, table

CONGESTED_WITHIN = 1e-4  # share of the rating


def market_tables(model: pyo.ConcreteModel, duals: Duals) -> dict[str, pd.DataFrame]:
    """Read from the values now in the model's variables."""
    reader = _Reader(model, duals)
    prices = table("prices", reader.prices())
    if titles := {bus.name: bus.title for bus in reader.market.case.buses if bus.title}:
        prices.insert(1, BUS_NAME, [titles.get(bus, "") for bus in prices["bus"]])
    return {
        "prices": prices,
        "dispatch": table("dispatch", reader.dispatch()),
        "flows": table("flows", reader.flows()),
        "settlement": table("settlement", reader.settlement()),
        "contracts": table("contracts", reader.contracts()),
        "storage": table("storage", reader.levels()),
        "capacities": table("capacities", reader.capacities()),
        "substations": table("substations", reader.substations()),
        **commitment_tables(model, duals),
    }


class _Reader:
    def __init__(self, model: pyo.ConcreteModel, duals: Duals) -> None:
        self.model = model
        self.market: Market = model.market
        # In $ per MW: a dual is weighted by probability and hours.
        self.worth = _by_key(model.balance, duals)
        self.reactive_worth = _by_key(model.component("reactive_balance") or {}, duals)
        self.price, self.reactive_price = map(self._per_mwh, (self.worth, self.reactive_worth))
        self.reserve_price = reserve_prices(model, duals)
        # What a contract's seller gets beyond the nodal price.
        agreement = model.component("agreement") if self.market.contracts else {}
        self.premium = {
            key: dual / (self.market.case.weight(key[2]) or nan)
            for key, dual in _by_key(agreement, duals).items()
        }

    def _per_mwh(self, duals: dict[Key, float]) -> dict[Key, float]:
        """If the scenario occurs. A period that counts for nothing has no price."""
        weight = {at.key: at.weight or nan for at in self.market.snapshots}
        return {key: dual / weight[key[1:]] + 0.0 for key, dual in duals.items()}

    def _scales(self, table: str) -> dict[Any, float]:
        """The factor on the limits of each record that is extendable."""
        built, assets = self._values(f"{table}_capacity"), self.market.assets.get(table, {})
        return {name: built.get(name, nan) / asset.size for name, asset in assets.items()}

    def _values(self, name: str) -> dict[Key, float]:
        component = self.model.component(name) or {}
        if getattr(component, "ctype", None) is pyo.Var:
            values = [item.value for item in component.values()]
        else:
            values = [pyo.value(item, exception=False) for item in component.values()]
        return dict(zip(component.keys(), np.array(values, dtype=float).tolist(), strict=True))

    def prices(self) -> Iterable[tuple[Any, ...]]:
        v = self._values("v")
        for bus, at, key in self.market.each("buses"):
            reactive = self.reactive_price.get(key, nan)
            yield bus.name, at.period, at.scenario, self.price[key], reactive, v.get(key, nan)

    def dispatch(self) -> Iterable[tuple[Any, ...]]:
        """Injections, so a load's is negative."""
        for kind, record, at, port in dispatched(self.model):
            who = (port.name, kind.name, company_of(record), port.bus)
            reactive = port.reactive.value if port.reactive else nan
            yield *who, at.period, at.scenario, port.active.value, reactive

    def flows(self) -> Iterable[tuple[Any, ...]]:
        """At the from end."""
        p, q = self._values("flow"), self._values("reactive_flow")
        p_to, q_to = self._values("flow_to"), self._values("reactive_flow_to")
        v, scales = self._values("v"), self._scales("branches")
        for line, at, key in self.market.each("branches"):
            ends = [hypot(p.get(key, 0), q.get(key, 0)), hypot(p_to.get(key, 0), q_to.get(key, 0))]
            if v and line.limits_current:
                ends[0] /= v[line.from_bus, *at.key] or nan
                ends[1] /= v[line.to_bus, *at.key] or nan
            rating = line.limit(at.period) * scales.get(line.name, 1.0)
            congested = max(ends) >= rating * (1 - CONGESTED_WITHIN)
            limit = rating if rating < inf else nan
            place = (line.from_bus, line.to_bus, at.period, at.scenario)
            loss = p[key] + p_to.get(key, -p[key])
            yield line.name, *place, p[key], q.get(key, nan), loss, limit, congested

    def levels(self) -> Iterable[tuple[Any, ...]]:
        """At the end of each period."""
        stored, scales = self._values("stored"), self._scales("storage")
        for store, at, key in self.market.each("storage"):
            size = store.energy * scales.get(store.name, 1.0) if store.energy < inf else nan
            yield store.label, at.period, at.scenario, stored[key], size

    def capacities(self) -> Iterable[tuple[Any, ...]]:
        kinds = {kind.table: kind.name for kind in KINDS}
        for name, assets in self.market.assets.items():
            built, costs = (self._values(f"{name}_{what}") for what in ("capacity", "capital_cost"))
            for key, asset in assets.items():
                owner = company_of(asset) if name in kinds else OPERATOR
                yield key, kinds.get(name, "branch"), owner, built[key], costs[key]

    def substations(self) -> Iterable[tuple[Any, ...]]:
        """At the transmission side: its prices, and what the feeder draws there."""
        if not any(line.feeder for line in self.market.case.branches):
            return
        p, q = self._values("flow"), self._values("reactive_flow")
        for line, at, key in self.market.each("branches"):
            if line.feeder:
                bus = (line.from_bus, *at.key)
                prices = (self.price[bus], self.reactive_price.get(bus, nan))
                when = at.period, at.scenario
                yield line.feeder, line.from_bus, *when, *prices, p[key], q.get(key, nan)

    def contracts(self) -> Iterable[tuple[Any, ...]]:
        """The price is for delivery at the reference bus. The buyer pays the fee on top."""
        if not self.premium:
            return
        hub, sold = self.market.case.reference_buses()[0].name, self._values("sell")
        for (seller, buyer, period), premium in self.premium.items():
            price = self.price[hub, period] + premium
            fee = self.market.contracts[seller, buyer]
            yield seller, buyer, period, sold[seller, buyer, period], price, fee

    def _contract_accounts(self) -> Iterable[tuple[tuple[Any, ...], float, float]]:
        """Each peer's premiums, and its fees."""
        sold, bought = self._values("sell"), self._values("buy")
        for (seller, buyer, period), premium in self.premium.items():
            hours = self.market.case.weight(period)
            yield _contracts_of(seller), premium * hours * sold[seller, buyer, period], 0.0
            if buyer != OPERATOR:
                volume = hours * bought[buyer, seller, period]
                fee = self.market.contracts[seller, buyer]
                yield _contracts_of(buyer), -premium * volume, fee * volume

    def settlement(self) -> Iterable[tuple[Any, ...]]:
        """Expected totals over all periods. The operator keeps what is paid and not received."""
        totals: dict[tuple[Any, ...], list[float]] = defaultdict(lambda: [0.0, 0.0, 0.0])
        reserve = self._values("spinning_reserve") if self.reserve_price else {}
        for kind in KINDS:
            costs = [(sign, self._values(name)) for name, sign in kind.costs.items()]
            is_unit = kind.table == Element.GENERATOR
            capital = self._values(f"{kind.table}_capital_cost")
            for record, at, key in self.market.each(kind.table):
                name = record.name if is_unit else record.label
                total = totals[name, kind.name, company_of(record), record.bus]
                total[2] += capital.pop(record.name, 0.0)
                for port in kind.ports(self.model, record, at, key):
                    bus, active = (port.bus, *at.key), port.active.value
                    total[0] += at.weight * active
                    total[1] += active * self.worth[bus]
                    if port.reactive:
                        total[1] += port.reactive.value * self.reactive_worth[bus]
                if is_unit and key in reserve and at.weight:
                    total[1] += at.weight * reserve[key] * self.reserve_price[at.period]
                total[2] += at.weight * sum(sign * each.get(key, 0.0) for sign, each in costs)
        for who, payment, fees in self._contract_accounts() if self.premium else ():
            totals[who][1] += payment
            totals[who][2] += fees
        for who, (energy, payment, own) in totals.items():
            yield *who, energy, payment, own, payment - own
        kept = -sum(total[1] for total in totals.values())
        lost = -sum(total[0] for total in totals.values())
        lines = sum(self._values("branches_capital_cost").values(), 0.0)
        yield OPERATOR, OPERATOR, OPERATOR, None, lost, kept, lines, kept - lines


def _by_key(rows: Any, duals: Duals) -> dict[Key, float]:
    return dict(zip(rows.keys(), duals(rows.values()).tolist(), strict=True))


def _contracts_of(peer: str) -> tuple[Any, ...]:
    return f"contracts of {peer}", "contracts", peer, None
