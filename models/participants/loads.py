"""Loads: inelastic, elastic with a utility, or deferrable with a need for energy."""

import pyomo.environ as pyo

from ...cases.case import factor
from ...cases.curves import Polynomial
from ..assembly import Assembly
from ..market import Element
from .cost_curves import priced


def add_loads(parts: Assembly) -> None:
    """Flexible loads choose their demand `d` if the market lets them. Others take their nominal."""
    flexible = []
    for load, at, key in parts.each("loads"):
        if parts.responsive and load.flexible:
            flexible.append((load, at, key))
        else:
            parts.active_power.consume(load.bus, at, load.p * factor(load.profile, at.period))
    limits = {key: load.limits(at.period) for load, at, key in flexible}
    d = parts.decisions("d", Element.LOAD, limits, "loads")
    curves = {key: load.utility or Polynomial(()) for load, _, key in flexible}
    worth = priced(parts, d, Element.LOAD, curves, concave=True)
    scaled = {
        key: factor(each.utility_profile, at.period) * worth[key] for each, at, key in flexible
    }
    utility = parts.expressions("utility", Element.LOAD, scaled)
    for load, at, key in flexible:
        parts.active_power.inject(load.bus, at, -d[key])
        parts.charge(load, at, -utility[key])

    needs = {
        (load.name, *timeline[0].key[1:]): (
            pyo.quicksum(at.hours * d[load.name, *at.key] for at in timeline) >= load.energy
        )
        for timeline in parts.market.timelines
        for load in timeline[0].case.loads
        if parts.responsive and load.energy is not None
    }
    parts.constraints("energy_need", Element.LOAD, needs, unit=parts.units.power)
