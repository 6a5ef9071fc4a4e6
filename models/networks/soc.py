"""Jabr's second-order cone relaxation of the AC network, as PGLib's baseline has it.

The branch equations are linear in w = v² and in W = wr + j wi = v v' exp(j(θ − θ')). The relaxation
keeps |W|² ≤ w w' where AC has equality, and drops that angles add up around loops. Limits on angles
also give the two lifted cuts of Coffrin, Hijazi and Van Hentenryck.
"""

from cmath import phase
from collections import defaultdict
from collections.abc import Iterator
from math import cos, degrees, hypot, inf, pi, radians, remainder, sin, tau
from typing import Any, NamedTuple

import pyomo.environ as pyo

from ...cases.case import Branch, Bus
from ..assembly import Assembly, Bounds, Ledger
from ..market import Element, Key, Market
from ..units import units_of
from .ac import add_branch_flows, add_reactive_market
from .dc import is_switch, series_admittance, switch_law

_EXACT = 1e-4  # share of a branch's flow, as the verdict's default tolerance is of money
_LEAST_FLOW = 0.1  # share of the mean load; an idle branch is judged as if it carried this


class _Pair(NamedTuple):
    """Two buses and all branches between them. It goes by the name of the first of those."""

    key: Key
    start: Bus
    end: Bus
    angles: Bounds  # of θ_start − θ_end
    shift: float
    admittance: float  # the size of the first branch's, per unit


def add_soc_network(parts: Assembly) -> None:
    """The second-order cone relaxation of AC: convex, and a lower bound on its cost."""
    reactive = Ledger()
    add_branch_flows(parts, reactive, _Lifted(parts))
    add_reactive_market(parts, reactive)


def add_squared_voltages(parts: Assembly) -> pyo.Var:
    """`w`, and the expression `v` for its root."""
    limits = {key: (max(bus.v_min, 0.0) ** 2, bus.v_max**2) for bus, _, key in parts.each("buses")}
    w = parts.variables("w", Element.BUS, limits, unit=parts.units.voltage, start=1.0)
    parts.expressions("v", Element.BUS, {key: pyo.sqrt(square) for key, square in w.items()})
    return w


def same_voltage(parts: Assembly, branch: Branch, near: Any, far: Any) -> Any:
    """Of a closed switch, in squared voltages."""
    return switch_law(parts, near - branch.tap**2 * far, 0.0)


class _Lifted:
    def __init__(self, parts: Assembly) -> None:
        self._parts, unit = parts, parts.units.voltage
        self.squares = w = dict(add_squared_voltages(parts).items())
        self._pairs = _pairs(parts.market)
        pairs = list(self._pairs.values())
        self._wr, self._wi = (
            parts.variables(
                name,
                Element.BRANCH,
                {pair.key: _range(pair, turn) for pair in pairs},
                unit=unit,
                start={pair.key: cos(pair.shift - turn) for pair in pairs},
            )
            for name, turn in (("wr", 0.0), ("wi", pi / 2))
        )
        cones, cuts = {}, {}
        sectors: dict[Key, Any] = {}
        for (start, end), pair in self._pairs.items():
            # Times the admittance, the cone's slack is the power that it wastes. Without that
            # factor a solver cannot tell a short line's slack from nothing.
            slack = w[start] * w[end] - self._wr[pair.key] ** 2 - self._wi[pair.key] ** 2
            cones[pair.key] = (0.0, parts.base * pair.admittance * slack, None)
            (low, high), (name, *when) = pair.angles, pair.key
            if high - low < pi:
                sectors[name, 0, *when] = (0.0, self.product(start, end, low)[1], None)
                sectors[name, 1, *when] = (None, self.product(start, end, high)[1], 0.0)
                for side, cut in enumerate(self._cuts(start, end, pair)):
                    cuts[name, side, *when] = cut
        parts.laws("cone_law", cones)
        parts.constraints("angle_limit", Element.BRANCH, sectors, unit=unit)
        parts.constraints("lifted_cut", Element.BRANCH, cuts, unit=unit)

    def product(self, near: Key, far: Key, turn: float) -> tuple[Any, Any]:
        if near == far:
            real, imaginary = self.squares[near], 0.0
        else:
            forward = (near, far) in self._pairs
            key = self._pairs[(near, far) if forward else (far, near)].key
            real, imaginary = self._wr[key], self._wi[key] if forward else -self._wi[key]
        return cos(turn) * real + sin(turn) * imaginary, cos(turn) * imaginary - sin(turn) * real

    def switch_laws(self, branch: Branch, near: Key, far: Key) -> tuple[Any, Any]:
        return None, same_voltage(self._parts, branch, self.squares[near], self.squares[far])

    def _cuts(self, start: Key, end: Key, pair: _Pair) -> list[tuple[Any, ...]]:
        """Planes under the cone's surface, through the corners at the high and the low voltages."""
        a, b, w = pair.start, pair.end, self.squares
        if inf in (a.v_max, b.v_max):
            return []
        span_a, span_b = a.v_min + a.v_max, b.v_min + b.v_max
        middle, width = sum(pair.angles) / 2, cos((pair.angles[1] - pair.angles[0]) / 2)
        along = span_a * span_b * self.product(start, end, middle)[0]
        corners = ((a.v_max, b.v_max), (a.v_min, b.v_min))
        return [
            (
                width * at_a * at_b * (other_a * other_b - at_a * at_b),
                along - width * (at_b * span_b * w[start] + at_a * span_a * w[end]),
                None,
            )
            for (at_a, at_b), (other_a, other_b) in (corners, corners[::-1])
        ]


def _pairs(market: Market) -> dict[tuple[Key, Key], _Pair]:
    buses = {bus.name: bus for bus in market.case.buses}
    pairs: dict[tuple[Key, Key], _Pair] = {}
    for line, at, key in market.each("branches"):
        if is_switch(line) or line.from_bus == line.to_bus:
            continue
        ends = ((line.from_bus, *at.key), (line.to_bus, *at.key))
        low, high = radians(line.angle_min), radians(line.angle_max)
        if ends[::-1] in pairs:
            ends, low, high = ends[::-1], -high, -low
        start, end, size = buses[line.from_bus], buses[line.to_bus], abs(series_admittance(line))
        new = _Pair(key, start, end, (low, high), radians(line.shift), size)
        pair = pairs.setdefault(ends, new)
        pairs[ends] = pair._replace(angles=(max(low, pair.angles[0]), min(high, pair.angles[1])))
    return pairs


def _range(pair: _Pair, turn: float) -> Bounds:
    """Of v v' cos(θ − θ' − turn), within the limits on voltages and angles."""
    low, high = (angle - turn for angle in pair.angles)
    cosines = [-1.0, 1.0]
    if high - low < tau:
        peaks = range(int(low // pi) + 1, int(high // pi) + 1)
        cosines = [cos(low), cos(high), *(cos(k * pi) for k in peaks)]
    sizes = (pair.start.v_min * pair.end.v_min, pair.start.v_max * pair.end.v_max)
    values = [size * cosine if cosine else 0.0 for size in sizes for cosine in cosines]
    return min(values), max(values)


def inexactness(model: pyo.ConcreteModel) -> dict[str, Any]:
    """How far the values now in the model are from an AC power flow, measured in power.

    A cone's slack is current that does not exist, and burns base × Y (w w' − |W|²) / w. An angle
    that fails to add up around a loop would drive power through the loop's weakest branch.
    """
    market, gap, waste, exact = model.market, 0.0, 0j, True
    base, least = market.case.base_mva, _LEAST_FLOW * units_of(market.case).power.typical
    lines: dict[frozenset[Key], list[tuple[Branch, Key]]] = defaultdict(list)
    joints: list[_Joint] = []
    for line, at, key in market.each("branches"):
        ends = (line.from_bus, *at.key), (line.to_bus, *at.key)
        if is_switch(line):
            joints.append(_Joint(inf, *ends, radians(line.shift), inf))
        else:
            lines[frozenset(ends)].append((line, key))
    for (start, end), pair in _pairs(market).items():
        product = complex(model.wr[pair.key].value, model.wi[pair.key].value)
        squares = model.w[start].value * model.w[end].value
        parallel = lines[frozenset((start, end))]
        admittance = base * sum(series_admittance(line) for line, _ in parallel)
        flow = sum(
            hypot(model.flow[key].value, model.reactive_flow[key].value) for _, key in parallel
        )
        slack = max(1 - abs(product) ** 2 / (squares or 1.0), 0.0)
        allowed = _EXACT * max(flow, least)
        burnt = admittance.conjugate() * slack * model.w[end].value
        gap, waste, exact = max(gap, slack), waste + burnt, exact and abs(burnt) <= allowed
        joints.append(_Joint(abs(admittance), start, end, phase(product), allowed))
    misses = list(_loop_misses(joints))
    exact &= all(
        miss <= (joint.allowed / joint.admittance if joint.allowed < inf else 1e-9)
        for miss, joint in misses
    )
    return {
        "exact": bool(exact),
        "wasted_mw": waste.real,
        "wasted_mvar": waste.imag,
        "cone_gap": gap,
        "loop_error_degrees": degrees(max((miss for miss, _ in misses), default=0.0)),
    }


class _Joint(NamedTuple):
    admittance: float  # MVA per radian
    start: Key
    end: Key
    angle: float  # θ_start − θ_end
    allowed: float  # MVA


def _loop_misses(joints: list[_Joint]) -> Iterator[tuple[float, _Joint]]:
    """Join the stiffest first (Kruskal). Each that closes a loop is then the weakest in it."""
    angle: dict[Key, float] = defaultdict(float)
    group: dict[Key, list[Key]] = {}
    for joint in sorted(joints, key=lambda joint: -joint.admittance):
        first, second = (group.setdefault(bus, [bus]) for bus in (joint.start, joint.end))
        miss = angle[joint.start] - angle[joint.end] - joint.angle
        if first is second:
            yield abs(remainder(miss, tau)), joint
            continue
        if len(first) < len(second):
            first, second, miss = second, first, -miss
        for bus in second:
            angle[bus], group[bus] = angle[bus] + miss, first
        first += second
