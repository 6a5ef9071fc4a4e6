"""LinDistFlow (Baran and Wu): a radial feeder without losses, linear in the squared voltages."""

from math import cos, inf, pi, sin
from typing import Any

from ...cases.case import Case
from ...errors import InputError, some
from ..assembly import Assembly, Ledger
from ..market import Element, Key
from ..participants.investment import within
from .ac import add_reactive_market, add_shunts
from .dc import add_flows
from .soc import add_squared_voltages

_SIDES = 24  # of the polygon around a rating's circle, which it exceeds by at most 0.9%


def add_lindistflow_network(parts: Assembly) -> None:
    """Linear voltages and reactive power on a radial feeder, without losses."""
    for timeline in parts.market.timelines:
        _require_no_loop(timeline[0].case)
    reactive, base, w = Ledger(), parts.base, add_squared_voltages(parts)
    add_shunts(parts, reactive, w)
    p, q = (add_flows(parts, name) for name in ("flow", "reactive_flow"))
    # So that the law is a row of power, as the other networks' are.
    weight = parts.units.power.typical / parts.units.angle.typical
    laws = {}
    ratings: dict[Key, Any] = {}
    for line, at, key in parts.each("branches"):
        sent, received = w[line.from_bus, *at.key] / line.tap**2, w[line.to_bus, *at.key]
        drop = 2 * (line.r * p[key] + line.x * q[key]) / base
        laws[key] = (weight * (sent - received - drop), 0.0)
        ends = ((line.from_bus, -1, sent), (line.to_bus, 1, received))
        for (bus, sign, square), extra in zip(ends, line.end_shunts, strict=True):
            shunt = base * (0.5j * line.charging + extra)
            parts.active_power.inject(bus, at, sign * p[key] - shunt.real * square)
            reactive.inject(bus, at, sign * q[key] + shunt.imag * square)
        most = line.limit(at.period)
        for side in range(1, _SIDES // 2) if most < inf else ():
            if 4 * side != _SIDES:  # the sides along the axes are the flows' own bounds
                along = cos(2 * pi * side / _SIDES) * p[key] + sin(2 * pi * side / _SIDES) * q[key]
                ratings |= within(parts, "branches", (line.name, side, *at.key), -most, along, most)
    parts.laws("flow_law", laws)
    parts.constraints("flow_rating", Element.BRANCH, ratings, unit=parts.units.power)
    add_reactive_market(parts, reactive)


def _require_no_loop(case: Case) -> None:
    """Branches join one at a time. The first whose ends are joined already closes a loop."""
    neighbours: dict[int, list[int]] = {bus.name: [] for bus in case.buses}
    group = {bus.name: [bus.name] for bus in case.buses}
    for line in case.branches:
        small, large = sorted((group[line.from_bus], group[line.to_bus]), key=len)
        if small is large:
            loop = _path(neighbours, line.from_bus, line.to_bus)
            raise InputError(
                f"{case.place(line.origin)}: lindistflow needs a radial network, and branch "
                f"{line.name} closes a loop through buses {some(loop, 20)}; soc takes loops"
            )
        large += small
        group |= dict.fromkeys(small, large)
        neighbours[line.from_bus].append(line.to_bus)
        neighbours[line.to_bus].append(line.from_bus)


def _path(neighbours: dict[int, list[int]], start: int, end: int) -> list[int]:
    toward_end, reached = {end: end}, [end]
    for bus in reached:
        for other in neighbours[bus]:
            if other not in toward_end:
                toward_end[other] = bus
                reached.append(other)
    path = [start]
    while path[-1] != end:
        path.append(toward_end[path[-1]])
    return path
