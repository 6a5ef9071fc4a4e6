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
        "substations": table("substations", reader.substations()),
        **commitment_tables(model, duals),
    }


class _Reader:
    def __init__(self, model: pyo.ConcreteModel, duals: Duals) -> None:
        self.model = model
        self.market: Market = model.market
        self.price = self._prices(model.balance, duals)
        self.reactive_price = self._prices(model.component("reactive_balance") or {}, duals)
        self.reserve_price = reserve_prices(model, duals)
        # What a contract's seller gets beyond the nodal price.
        agreement = model.component("agreement") if self.market.contracts else {}
        premiums = zip(agreement.keys(), duals(agreement.values()).tolist(), strict=True)
        self.premium = {key: dual / self.market.case.weight(key[2]) for key, dual in premiums}

    def _prices(self, balance: Any, duals: Duals) -> dict[Key, float]:
        """Per MWh if the scenario occurs, whereas a dual is weighted by probability and hours."""
        weight = {at.key: at.weight or nan for at in self.market.snapshots}
        pairs = zip(balance.keys(), duals(balance.values()).tolist(), strict=True)
        return {key: dual / weight[key[1:]] + 0.0 for key, dual in pairs}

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
        v = self._values("v")
        for line, at, key in self.market.each("branches"):
            ends = [hypot(p.get(key, 0), q.get(key, 0)), hypot(p_to.get(key, 0), q_to.get(key, 0))]
            if v and line.limits_current:
                ends[0] /= v[line.from_bus, *at.key] or nan
                ends[1] /= v[line.to_bus, *at.key] or nan
            congested = max(ends) >= line.rating * (1 - CONGESTED_WITHIN)
            limit = line.rating if line.rating < inf else nan
            place = (line.from_bus, line.to_bus, at.period, at.scenario)
            loss = p[key] + p_to.get(key, -p[key])
            yield line.name, *place, p[key], q.get(key, nan), loss, limit, congested

    def levels(self) -> Iterable[tuple[Any, ...]]:
        """At the end of each period."""
        stored = self._values("stored")
        for store, at, key in self.market.each("storage"):
            yield store.label, at.period, at.scenario, stored[key], store.energy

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
            for record, at, key in self.market.each(kind.table):
                name = record.name if is_unit else record.label
                total = totals[name, kind.name, company_of(record), record.bus]
                for port in kind.ports(self.model, record, at, key):
                    bus, active = (port.bus, *at.key), port.active.value
                    payment = active * self.price[bus]
                    if port.reactive:
                        payment += port.reactive.value * self.reactive_price[bus]
                    total[0] += at.weight * active
                    total[1] += at.weight * payment
                if is_unit and key in reserve:
                    total[1] += at.weight * reserve[key] * self.reserve_price[at.period]
                total[2] += at.weight * sum(sign * each.get(key, 0.0) for sign, each in costs)
        for who, payment, fees in self._contract_accounts() if self.premium else ():
            totals[who][1] += payment
            totals[who][2] += fees
        for who, (energy, payment, own) in totals.items():
            yield *who, energy, payment, own, payment - own
        kept = -sum(total[1] for total in totals.values())
        lost = -sum(total[0] for total in totals.values())
        yield OPERATOR, OPERATOR, OPERATOR, None, lost, kept, 0.0, kept


def _contracts_of(peer: str) -> tuple[Any, ...]:
    return f"contracts of {peer}", "contracts", peer, None
