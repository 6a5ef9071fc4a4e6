"""Spinning reserve: output that generators hold back, and could reach within their ramps.

Σ reserve ≥ the need,    output + reserve ≤ the most output

The dual of the first is its price. `commitment.py` tightens the second for units that switch.
"""

from collections import defaultdict
from collections.abc import Container, Mapping
from math import inf
from typing import Any

import pyomo.environ as pyo

from ...errors import InputError
from ..assembly import Assembly, Bounds, range_of
from ..market import Element, Key
from .investment import within


def add_reserve(
    parts: Assembly, p: pyo.Var, limits: Mapping[Key, Bounds], switched: Container[Any]
) -> Mapping[Key, Any]:
    """Committable units hold it. Where the case has none, all generators do."""
    case, power = parts.market.case, parts.units.power
    needs = {at.key: case.reserve[at.period - 1] for at in parts.market.snapshots if case.reserve}
    if not (needs := {when: mw for when, mw in needs.items() if mw > 0}):
        return {}
    commits = case.has_commitment
    room = {
        key: (0.0, unit.p_max - unit.p_min if unit.name in switched else _span(p[key], limits[key]))
        for unit, at, key in parts.each("generators")
        if at.key in needs and (unit.committable if commits else unit.p_max > 0)
    }
    if not room:
        raise InputError(f"{case.place()}: reserve is needed, but there is no generator to hold it")
    reserve = parts.variables("spinning_reserve", Element.GENERATOR, room, unit=power, start=0.0)
    held, rows = defaultdict(list), dict[Key, Any]()
    for key, each in reserve.items():
        held[key[1:]].append(each)
        if key[0] not in switched:
            rows |= within(parts, Element.GENERATOR, key, -inf, p[key] + each, limits[key][1])
    if rows:
        parts.constraints("reserve_room", Element.GENERATOR, rows, unit=power)
    met = {when: pyo.quicksum(held[when]) >= mw for when, mw in needs.items()}
    parts.constraints("reserve_need", Element.SYSTEM, met, unit=power)
    return reserve


def _span(output: Any, limits: Bounds) -> float:
    """An extendable unit's output has wider bounds than its limits, and a day-ahead one's less."""
    low, high = range_of(output)
    return max(high, limits[1]) - low
