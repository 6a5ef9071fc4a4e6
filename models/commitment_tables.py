"""The tables of commitments and reserve."""

from math import nan
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from .market import Duals, Key, Market
from .tables import table


def reserve_prices(model: pyo.ConcreteModel, duals: Duals) -> dict[Key, float]:
    """In $ per MW and hour, for the snapshots that need reserve."""
    market: Market = model.market
    if "reserve_need" not in market.elements:
        return {}
    needy = [at for at in market.snapshots if market.case.reserve[at.period - 1] > 0]
    found = duals(model.reserve_need[at.key] for at in needy).tolist()
    return {at.key: dual / (at.weight or nan) + 0.0 for at, dual in zip(needy, found, strict=True)}


def products_of(model: pyo.ConcreteModel, duals: Duals) -> list[tuple[Any, ...]]:
    """The product, bus, period and price of energy, and then of reserve."""
    weights = {at.key: at.weight or nan for at in model.market.snapshots}
    pairs = zip(model.balance.keys(), duals(model.balance.values()).tolist(), strict=True)
    energy = [("energy", *key[:2], dual / weights[key[1:]] + 0.0) for key, dual in pairs]
    reserve = reserve_prices(model, duals)
    return energy + [("reserve", None, key[0], price) for key, price in reserve.items()]


def commitment_tables(model: pyo.ConcreteModel, duals: Duals) -> dict[str, pd.DataFrame]:
    """Read from the values now in the model's variables."""
    market: Market = model.market
    found, held = {}, dict[Key, float]()
    if prices := reserve_prices(model, duals):
        held = {key: each.value for key, each in model.spinning_reserve.items()}
        awards = ((*(*key, None)[:3], mw) for key, mw in held.items())
        found["reserve_awards"] = table("reserve_awards", awards)
        totals = dict.fromkeys(prices, 0.0)
        for key, mw in held.items():
            totals[key[1:]] += mw
        needs = ((k[0], market.case.reserve[k[0] - 1], totals[k], p) for k, p in prices.items())
        found["reserves"] = table("reserves", needs)
        if market.scenarios:
            found["reserves"]["scenario"] = [key[1] for key in prices]
    if "on" in market.elements:
        switches = (model.on, model.start, model.stop)
        states = (
            (*key, *(each[key].value for each in switches), held.get(key, 0.0)) for key in model.on
        )
        found["commitment"] = table("commitment", states)
    return found
