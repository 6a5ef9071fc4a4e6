"""Limits on how fast a generator or a link changes its power."""

from collections.abc import Container
from math import inf
from typing import Any

import pyomo.environ as pyo

from ..assembly import Assembly
from ..market import Key
from .investment import within


def add_ramps(
    parts: Assembly,
    name: str,
    table: str,
    power: pyo.Var,
    but: Container[object] = (),
    reserve: Any = (),
) -> None:
    """The first period ramps from `initial_p`, where that is given. Reserve counts as a rise."""
    case, rows, reaches = parts.market.case, dict[Key, Any](), dict[Key, Any]()
    given = {(e.name,): e.initial_p for e in getattr(case, table) if e.initial_p is not None}
    firsts = parts.parameters(f"{power.name}_initial", given)
    for timeline in parts.market.timelines:
        for before, now in zip([None, *timeline], timeline, strict=False):
            earlier = before.hours if before else case.hours_before or now.hours
            hours = (earlier + now.hours) / 2  # between the periods' middles
            repeated = timeline is not parts.market.timelines[0]
            for each in getattr(now.case, table):
                reach = getattr(each, "ramp", inf) * hours
                fall, rise = min(reach, each.max_fall), min(reach, each.max_rise)
                if min(fall, rise) == inf or each.name in but:
                    continue
                last = None if each.initial_p is None else firsts[each.name,]
                last = power[each.name, *before.key] if before else last
                if last is None:
                    continue
                key = (each.name, *now.key)
                if key in reserve and rise < inf:
                    reached = power[key] + reserve[key] - last
                    reaches |= within(parts, table, key, -inf, reached, rise)
                    rise = inf
                if min(fall, rise) < inf and not (repeated and getattr(each, "day_ahead", False)):
                    rows |= within(parts, table, key, -fall, power[key] - last, rise)
    parts.constraints(name, table, rows, unit=parts.units.power)
    if reaches:
        parts.constraints("reserve_ramp", table, reaches, unit=parts.units.power)
