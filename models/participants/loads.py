"""Loads: inelastic, elastic with a utility, or deferrable with a need for energy."""

import numpy as np
import pyomo.environ as pyo

from ...cases.case import Case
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
            parts.active_power.consume(load.bus, at, load.nominal(at.period)[0])
    limits = {key: load.limits(at.period) for load, at, key in flexible}
    d = parts.decisions("d", Element.LOAD, limits, "loads")
    curves = {key: load.utility or Polynomial(()) for load, _, key in flexible}
    worth = priced(parts, d, Element.LOAD, curves, concave=True)
    shaped = [(load, at, key) for load, at, key in flexible if load.utility_profile]
    shapes = {key: load.utility_profile[at.period - 1] for load, at, key in shaped}
    factors = parts.parameters("d_utility_profile", shapes)
    scaled = {key: factors[key] * worth[key] if key in factors else worth[key] for key in curves}
    utility = parts.expressions("utility", Element.LOAD, scaled)
    for load, at, key in flexible:
        parts.active_power.inject(load.bus, at, -d[key])
        parts.charge(load, at, -utility[key])

    needy = {
        (load.name, *timeline[0].key[1:]): (load, timeline)
        for timeline in parts.market.timelines
        for load in timeline[0].case.loads
        if parts.responsive and load.energy is not None
    }
    energy = parts.parameters(
        "d_energy", {key: load.energy or 0.0 for key, (load, _) in needy.items()}
    )
    needs = {
        key: pyo.quicksum(at.hours * d[load.name, *at.key] for at in timeline) >= energy[key]
        for key, (load, timeline) in needy.items()
    }
    parts.constraints("energy_need", Element.LOAD, needs, unit=parts.units.power)
    parts.market.timeless.add("energy_need")


def fixed_demand(model: pyo.ConcreteModel) -> np.ndarray:
    """The MW, and below them the Mvar, that each load takes whatever is decided, as in `each`."""
    found = []
    for timeline in model.market.timelines:
        loads, first = timeline[0].case.loads, timeline[0].key
        sizes = np.array([(load.p, load.q) for load in loads], dtype=float).reshape(-1, 2)
        responds = np.array([(load.name, *first) in model.d for load in loads], dtype=bool)
        sizes[responds & (sizes[:, 0] != 0)] = 0.0  # with no nominal MW, its Mvar stay fixed
        shapes = [load.profile or (1.0,) * len(timeline) for load in loads]
        found.append(np.array(shapes).reshape(-1, len(timeline), 1) * sizes[:, None])
    return np.hstack([each.T.reshape(2, -1) for each in found])


def nominal_totals(case: Case) -> np.ndarray:
    """The MW of all loads in each period."""
    shapes = (load.p * np.array(load.profile or 1.0) for load in case.loads)
    return sum(shapes, np.zeros(case.periods))
