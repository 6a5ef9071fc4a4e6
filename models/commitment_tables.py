"""The tables that only a market with integers has."""

from math import nan
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from .market import Duals, Market
from .tables import table


def reserve_prices(model: pyo.ConcreteModel, duals: Duals) -> dict[int, float]:
    """In $ per MW and hour, for the periods that need reserve."""
    market: Market = model.market
    if "reserve_need" not in market.elements:
        return {}
    pairs = zip(model.reserve_need.keys(), duals(model.reserve_need.values()).tolist(), strict=True)
    return {period: dual / (market.case.weight(period) or nan) + 0.0 for period, dual in pairs}


def products_of(model: pyo.ConcreteModel, duals: Duals) -> list[tuple[Any, ...]]:
    """The product, bus, period and price of energy, and then of reserve."""
    weights = {at.key: at.weight or nan for at in model.market.snapshots}
    pairs = zip(model.balance.keys(), duals(model.balance.values()).tolist(), strict=True)
    energy = [("energy", *key[:2], dual / weights[key[1:]] + 0.0) for key, dual in pairs]
    return energy + [("reserve", None, *each) for each in reserve_prices(model, duals).items()]


def commitment_tables(model: pyo.ConcreteModel, duals: Duals) -> dict[str, pd.DataFrame]:
    """Read from the values now in the model's variables."""
    market: Market = model.market
    if "on" not in market.elements:
        return {}
    prices = reserve_prices(model, duals)
    held = {key: each.value for key, each in model.spinning_reserve.items()} if prices else {}
    switches = (model.on, model.start, model.stop)
    states = (
        (*key, *(each[key].value for each in switches), held.get(key, 0.0)) for key in model.on
    )
    commitment = table("commitment", states)
    totals = commitment.groupby("period")["reserve_mw"].sum()
    needs = ((t, market.case.reserve[t - 1], totals[t], price) for t, price in prices.items())
    return {"commitment": commitment, "reserves": table("reserves", needs)}
