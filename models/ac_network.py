"""The polar AC network, and the reactive power of participants."""

from cmath import phase, rect
from math import inf, radians
from typing import Any

import pyomo.environ as pyo

from ..cases.case import Branch, Case, Generator, factor
from .assembly import Assembly, Ledger
from .market import Element, Key
from .networks import add_angle_limits, add_angles, add_flows, series_admittance
from .no_load import no_load_voltages
from .participants import priced

# The active and reactive power that enter a branch at its from end, and at its to end.
_ENDS = (("flow", "reactive_flow"), ("flow_to", "reactive_flow_to"))


def add_ac_network(parts: Assembly) -> None:
    """Full AC power flow, with voltage, MVA and angle limits."""
    reactive = Ledger()
    limits = {key: (bus.v_min, bus.v_max) for bus, _, key in parts.each("buses")}
    start = parts.at_buses(no_load_voltages)
    v = parts.variables("v", Element.BUS, limits, unit=parts.units.voltage, start=start)
    add_angles(parts, shifted=True)
    squares = {key: voltage**2 for key, voltage in v.items()}
    for bus, at, key in parts.each("buses"):
        if bus.shunt_mw:
            parts.active_power.inject(bus.name, at, -bus.shunt_mw * squares[key])
        if bus.shunt_mvar:
            reactive.inject(bus.name, at, bus.shunt_mvar * squares[key])
    for end in (0, 1):
        _add_branch_end(parts, reactive, squares, end)
    add_angle_limits(parts)
    _add_reactive_participants(parts, reactive)
    rows = {key: reactive.balance(key) for _, _, key in parts.each("buses")}
    parts.constraints("reactive_balance", Element.BUS, rows, unit=parts.units.power)


def _add_branch_end(parts: Assembly, reactive: Ledger, squares: dict[Key, Any], end: int) -> None:
    """S = conj(y_own) v² + conj(y_mutual) v v' exp(j(θ − θ')), seen from one end."""
    v, theta, base = dict(parts.model.v.items()), dict(parts.model.theta.items()), parts.base
    p_name, q_name = _ENDS[end]
    p, q = (dict(add_flows(parts, name).items()) for name in (p_name, q_name))
    p_laws, q_laws, ratings = {}, {}, {}
    for branch, at, key in parts.each("branches"):
        buses = (branch.from_bus, branch.to_bus)
        near, far = (buses[end], *at.key), (buses[1 - end], *at.key)
        own, mutual = (base * y for y in _admittances(branch, at.case)[end])
        square, product = squares[near], v[near] * v[far]
        angle = theta[near] - theta[far] - phase(mutual)
        p_laws[key] = (own.real * square + abs(mutual) * (product * pyo.cos(angle)) - p[key], 0.0)
        q_laws[key] = (-own.imag * square + abs(mutual) * (product * pyo.sin(angle)) - q[key], 0.0)
        parts.active_power.inject(buses[end], at, -p[key])
        reactive.inject(buses[end], at, -q[key])
        if branch.rating < inf:
            ratings[key] = (None, p[key] ** 2 + q[key] ** 2, branch.rating**2)
    parts.constraints(f"{p_name}_law", Element.BRANCH, p_laws, unit=parts.units.power)
    parts.constraints(f"{q_name}_law", Element.BRANCH, q_laws, unit=parts.units.power)
    parts.constraints(f"{p_name}_rating", Element.BRANCH, ratings, unit=parts.units.squared_power)


def _admittances(
    branch: Branch, case: Case
) -> tuple[tuple[complex, complex], tuple[complex, complex]]:
    """Own and mutual admittance at each end of a π section behind a transformer."""
    series = series_admittance(branch, case)
    own = series + 0.5j * branch.charging
    ratio = rect(branch.tap, radians(branch.shift))
    return (own / branch.tap**2, -series / ratio.conjugate()), (own, -series / ratio)


def _add_reactive_participants(parts: Assembly, reactive: Ledger) -> None:
    model, units = parts.model, list(parts.each("generators"))
    limits = {key: (unit.q_min, unit.q_max) for unit, _, key in units}
    q = parts.variables("q", Element.GENERATOR, limits, unit=parts.units.power)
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
            reactive.consume(load.bus, at, load.q * factor(load.profile, at.period))


def _fixed_reactive_ratio(unit: Generator) -> float:
    """MATPOWER's dispatchable load keeps the power factor of its one nonzero Q limit."""
    if unit.p_min < 0 and unit.p_max == 0 and not (unit.q_min and unit.q_max):
        ratio = (unit.q_min or unit.q_max) / unit.p_min
        return ratio if abs(ratio) < inf else 0.0
    return 0.0
