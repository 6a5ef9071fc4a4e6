"""The AC branch equations, their polar form, and the reactive power of participants."""

from cmath import phase, rect
from collections.abc import Mapping
from math import inf, radians
from typing import Any, Protocol

import pyomo.environ as pyo

from ...cases.case import Branch, Generator
from ..assembly import Assembly, Ledger
from ..market import Element, Key
from ..participants.cost_curves import priced
from ..participants.investment import scale, sized_variables
from ..participants.links import add_converters
from .dc import add_angle_limits, add_angles, add_flows, is_switch, series_admittance, switch_law
from .no_load import no_load_voltages

# The active and reactive power that enter a branch at its from end, and at its to end.
_ENDS = (("flow", "reactive_flow"), ("flow_to", "reactive_flow_to"))


class Voltages(Protocol):
    """How a network writes the voltage terms of the branch equations."""

    squares: dict[Key, Any]

    def product(self, near: Key, far: Key, turn: float) -> tuple[Any, Any]:
        """The real and imaginary parts of v v' exp(j(θ − θ' − turn))."""

    def switch_laws(self, branch: Branch, near: Key, far: Key) -> tuple[Any, Any]:
        """The rows that hold its angles and its voltages together; None for what there is not."""


class _Polar:
    def __init__(self, parts: Assembly) -> None:
        limits = {key: (bus.v_min, bus.v_max) for bus, _, key in parts.each("buses")}
        start = parts.at_buses(no_load_voltages)
        v = parts.variables("v", Element.BUS, limits, unit=parts.units.voltage, start=start)
        self._parts, self._v = parts, dict(v.items())
        self._theta = dict(add_angles(parts, shifted=True).items())
        self.squares = {key: voltage**2 for key, voltage in v.items()}

    def product(self, near: Key, far: Key, turn: float) -> tuple[Any, Any]:
        size, angle = self._v[near] * self._v[far], self._theta[near] - self._theta[far] - turn
        return size * pyo.cos(angle), size * pyo.sin(angle)

    def switch_laws(self, branch: Branch, near: Key, far: Key) -> tuple[Any, Any]:
        v, theta = self._v, self._theta
        return (
            switch_law(self._parts, theta[near] - theta[far], radians(branch.shift)),
            switch_law(self._parts, v[near] - branch.tap * v[far], 0.0),
        )


def add_ac_network(parts: Assembly) -> None:
    """Full AC power flow, with voltage, MVA and angle limits."""
    voltages, reactive = _Polar(parts), Ledger()
    add_branch_flows(parts, reactive, voltages)
    add_angle_limits(parts)
    add_reactive_market(parts, reactive)


def add_branch_flows(parts: Assembly, reactive: Ledger, voltages: Voltages) -> None:
    add_shunts(parts, reactive, voltages.squares)
    for end in (0, 1):
        _add_branch_end(parts, reactive, voltages, end)


def add_shunts(parts: Assembly, reactive: Ledger, squares: Mapping[Key, Any]) -> None:
    for bus, at, key in parts.each("buses"):
        if bus.shunt_mw:
            parts.active_power.inject(bus.name, at, -bus.shunt_mw * squares[key])
        if bus.shunt_mvar:
            reactive.inject(bus.name, at, bus.shunt_mvar * squares[key])


def add_reactive_market(parts: Assembly, reactive: Ledger) -> None:
    """The participants' reactive power, and its balance with the network's."""
    _add_reactive_participants(parts, reactive)
    _add_capability_curves(parts)
    add_converters(parts, reactive)
    rows = {key: reactive.balance(key) for _, _, key in parts.each("buses")}
    parts.constraints("reactive_balance", Element.BUS, rows, unit=parts.units.power)


def _add_branch_end(parts: Assembly, reactive: Ledger, voltages: Voltages, end: int) -> None:
    """S = conj(y_own) v² + conj(y_mutual) v v' exp(j(θ − θ')), seen from one end."""
    base = parts.base
    p_name, q_name = _ENDS[end]
    p, q = (dict(add_flows(parts, name, at_any_voltage=True).items()) for name in _ENDS[end])
    p_laws, q_laws, ratings = {}, {}, {}
    for branch, at, key in parts.each("branches"):
        buses = (branch.from_bus, branch.to_bus)
        near, far = (buses[end], *at.key), (buses[1 - end], *at.key)
        square = voltages.squares[near]
        if not is_switch(branch):
            own, mutual = (base * y for y in _admittances(branch)[end])
            along, across = voltages.product(near, far, phase(mutual))
            active = own.real * square + abs(mutual) * along
            imaginary = -own.imag * square + abs(mutual) * across
            p_laws[key], q_laws[key] = (active - p[key], 0.0), (imaginary - q[key], 0.0)
        elif end == 0:  # one voltage on both sides
            same_angle, q_laws[key] = voltages.switch_laws(branch, near, far)
            if same_angle is not None:
                p_laws[key] = same_angle
        else:  # what enters it leaves it, but for its shunts
            shunt = base * (1j * branch.charging + sum(branch.end_shunts))
            p_laws[key] = (parts.model.flow[key] + p[key] - shunt.real * square, 0.0)
            q_laws[key] = (parts.model.reactive_flow[key] + q[key] + shunt.imag * square, 0.0)
        parts.active_power.inject(buses[end], at, -p[key])
        reactive.inject(buses[end], at, -q[key])
        if (most := branch.limit(at.period)) < inf:
            most = (most * scale(parts.model, Element.BRANCH, branch.name)) ** 2
            most = most * square if branch.limits_current else most
            apparent = p[key] ** 2 + q[key] ** 2
            ratings[key] = (
                (None, apparent, most) if isinstance(most, float) else apparent - most <= 0
            )
    parts.laws(f"{p_name}_law", p_laws)
    parts.laws(f"{q_name}_law", q_laws)
    parts.constraints(f"{p_name}_rating", Element.BRANCH, ratings, unit=parts.units.squared_power)


def _admittances(branch: Branch) -> tuple[tuple[complex, complex], tuple[complex, complex]]:
    """Own and mutual admittance at each end of a π section behind a transformer."""
    series = series_admittance(branch)
    own_from, own_to = (series + 0.5j * branch.charging + shunt for shunt in branch.end_shunts)
    ratio = rect(branch.tap, radians(branch.shift))
    return (own_from / branch.tap**2, -series / ratio.conjugate()), (own_to, -series / ratio)


def _add_reactive_participants(parts: Assembly, reactive: Ledger) -> None:
    model, units = parts.model, list(parts.each("generators"))
    limits = {key: (unit.q_min, unit.q_max) for unit, _, key in units}
    q = sized_variables(parts, "q", Element.GENERATOR, limits)
    curves = {key: unit.reactive_cost for unit, _, key in units if unit.reactive_cost}
    costs = priced(parts, q, Element.GENERATOR, curves)
    cost = parts.expressions("reactive_cost", Element.GENERATOR, costs)
    power_factors: dict[Key, Any] = {}
    for unit, at, key in units:
        reactive.inject(unit.bus, at, q[key])
        if key in costs:
            parts.charge(unit, at, cost[key])
        if ratio := _fixed_reactive_ratio(unit):
            power_factors[key] = (q[key] - ratio * model.p[key], 0.0)
    parts.constraints("power_factor", Element.GENERATOR, power_factors, unit=parts.units.power)

    for load, at, key in parts.each("loads"):
        if key in model.d and load.p:
            reactive.inject(load.bus, at, -load.reactive(model.d[key], at.period))
        else:
            reactive.consume(load.bus, at, load.nominal(at.period)[1])


def _add_capability_curves(parts: Assembly) -> None:
    """q lies between two straight lines in p."""
    model, floors, ceilings = parts.model, {}, {}
    for unit, _, key in parts.each("generators"):
        if curve := unit.capability:
            along, q = (model.p[key] - curve.p1) / (curve.p2 - curve.p1), model.q[key]
            floors[key] = (curve.q1_min, q - (curve.q2_min - curve.q1_min) * along, None)
            ceilings[key] = (None, q - (curve.q2_max - curve.q1_max) * along, curve.q1_max)
    if floors:
        parts.constraints("capability_min", Element.GENERATOR, floors, unit=parts.units.power)
        parts.constraints("capability_max", Element.GENERATOR, ceilings, unit=parts.units.power)


def _fixed_reactive_ratio(unit: Generator) -> float:
    """MATPOWER's dispatchable load keeps the power factor of its one nonzero Q limit."""
    only_consumes = unit.p_min < 0 and unit.p_max == 0 and not unit.free_power_factor
    if only_consumes and not (unit.q_min and unit.q_max):
        ratio = (unit.q_min or unit.q_max) / unit.p_min
        return ratio if abs(ratio) < inf else 0.0
    return 0.0
