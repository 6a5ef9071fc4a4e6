"""Generators: their limits, costs and ramps."""

from ...errors import InputError
from ..assembly import Assembly
from ..market import Element
from .commitment import add_commitment
from .cost_curves import priced
from .investment import limit_by_capacity, widest
from .ramps import add_ramps
from .reserve import add_reserve


def add_generators(parts: Assembly) -> None:
    """Unless the market commits units, each is always on."""
    units = list(parts.each("generators"))
    for unit, at, _ in units:
        if unit.cost is None:
            raise InputError(
                f"{at.case.place(unit.origin)}: generator {unit.name} has no cost (mpc.gencost); "
                "add costs, or draw them with --random-market SEED"
            )
    limits = {key: unit.limits(at.period) for unit, at, key in units}
    switched = {unit.name for unit, _, _ in units if parts.commits and unit.committable}
    limits |= {key: (0.0, high) for key, (_, high) in limits.items() if key[0] in switched}
    p = parts.decisions("p", Element.GENERATOR, widest(parts, "generators", limits), "generators")
    limit_by_capacity(parts, p, Element.GENERATOR, limits)
    curves = {key: unit.cost for unit, _, key in units if unit.name not in switched}
    costs = priced(parts, p, Element.GENERATOR, curves)
    reserve = add_reserve(parts, p, limits, switched)
    if switched:
        costs |= add_commitment(parts, p, reserve)
    extra = {key: unit.extra_cost[at.period - 1] for unit, at, key in units if unit.extra_cost}
    for key, price in parts.parameters("p_extra_cost", extra).items():
        costs[key] += price * p[key]
    cost = parts.expressions("cost", Element.GENERATOR, costs)
    for unit, at, key in units:
        parts.active_power.inject(unit.bus, at, p[key])
        parts.charge(unit, at, cost[key])
    add_ramps(parts, "ramp", Element.GENERATOR, p, switched, reserve)
