"""Links. Each is a participant that buys at one bus and sells at others, on any network."""

from typing import Any

import pyomo.environ as pyo

from ...cases.curves import PiecewiseLinear
from ...cases.records import Outlet, in_period, times
from ..assembly import Assembly, Bounds, Ledger, range_of
from ..market import Element, Key
from .cost_curves import add_optional_costs, along_segments
from .investment import sized_variables
from .ramps import add_ramps


def outlet_name(number: int) -> str:
    """Of the variables at a link's to end, which has the number 0, and at its further ends."""
    return f"received_{number + 1}" if number else "received"


def add_links(parts: Assembly) -> None:
    """`sent` leaves the from bus and `received` enters the to bus, so each is in one balance."""
    links = list(parts.each("links"))
    if not links:
        return
    limits = {key: link.limits(at.period) for link, at, key in links}
    sent = sized_variables(parts, "sent", Element.LINK, limits)
    for link, at, key in links:
        parts.active_power.inject(link.from_bus, at, -sent[key])
    for number in range(1 + max(len(link.outlets) for link, _, _ in links)):
        _add_end(parts, sent, number)
    add_optional_costs(parts, sent, Element.LINK, "cost", "extra_cost")
    add_ramps(parts, "link_ramp", Element.LINK, sent)


def _add_end(parts: Assembly, sent: pyo.Var, number: int) -> None:
    name, unit = outlet_name(number), parts.units.power
    ends = {
        key: (link.ends[number], 0.0 if number else link.loss_fixed, at)
        for link, at, key in parts.each("links")
        if number <= len(link.outlets)
    }
    curves = {
        key: end.efficiency.segments()
        for key, (end, _, _) in ends.items()
        if isinstance(end.efficiency, PiecewiseLinear)
    }
    made: dict[Key, Any] = along_segments(parts, f"{name}_part", Element.LINK, sent, curves, curves)
    reach = {}
    for key, (end, lost, at) in ends.items():
        period = at.period - int(end.delays[at.period - 1] if end.delays else 0)
        taken = sent[key[0], (period - 1) % at.case.periods + 1, *key[2:]]
        low, high = _reach(end, at.period, range_of(taken))
        reach[key] = (low - lost, high - lost)
        if not isinstance(end.efficiency, PiecewiseLinear):
            made[key] = in_period(end.efficiency, at.period) * taken
    received, losses = parts.variables(name, Element.LINK, reach, unit=unit), {}
    for key, (end, lost, at) in ends.items():
        parts.active_power.inject(end.bus, at, received[key])
        losses[key] = (made[key] - lost - received[key], 0.0)
    parts.constraints(name.replace("received", "link_loss"), Element.LINK, losses, unit=unit)


def _reach(end: Outlet, period: int, sent: Bounds) -> Bounds:
    if isinstance(end.efficiency, PiecewiseLinear):
        values = [mw for _, mw in end.efficiency.points]
    else:
        values = [times(mw, in_period(end.efficiency, period)) for mw in sent]
    return min(values), max(values)


def add_converters(parts: Assembly, reactive: Ledger) -> None:
    """The reactive power that each end of a link injects."""
    links = list(parts.each("links"))
    if not links:
        return
    at_from = {key: (link.q_from_min, link.q_from_max) for link, _, key in links}
    at_to = {key: (link.q_to_min, link.q_to_max) for link, _, key in links}
    q_from = sized_variables(parts, "q_from", Element.LINK, at_from)
    q_to = sized_variables(parts, "q_to", Element.LINK, at_to)
    for link, at, key in links:
        reactive.inject(link.from_bus, at, q_from[key])
        reactive.inject(link.to_bus, at, q_to[key])
