"""The networks that carry active power alone."""

from collections.abc import Callable
from math import inf, pi, radians
from typing import Any

import pyomo.environ as pyo

from ...cases.case import Branch
from ...errors import InputError, unknown
from ..assembly import FREE, Assembly, Bounds
from ..market import Element, Market
from ..participants.investment import sized_variables, widest
from .no_load import no_load_angles

DC_CONVENTIONS = ("matpower", "powermodels")


def add_transport_network(parts: Assembly) -> None:
    """Flows limited by ratings alone, with no angles."""
    _add_lossless_flows(parts)


def add_dc_network(parts: Assembly) -> None:
    """Lossless flows in proportion to angle differences."""
    convention = parts.market.dc_convention
    if convention not in DC_CONVENTIONS:
        raise InputError(unknown("DC convention", convention, DC_CONVENTIONS))
    flow = _add_lossless_flows(parts)
    theta = add_angles(parts)
    laws = {}
    for branch, at, key in parts.each("branches"):
        reactance, shift = _dc_parameters(branch, convention)
        across = theta[branch.from_bus, *at.key] - theta[branch.to_bus, *at.key]
        if reactance == 0:
            laws[key] = switch_law(parts, across, shift)
        else:
            susceptance = parts.base / reactance
            laws[key] = (susceptance * across - flow[key], susceptance * shift)
    parts.laws("flow_law", laws)

    def implied_by_rating(branch: Branch) -> bool:
        reactance, shift = _dc_parameters(branch, convention)
        reach = abs(reactance) * branch.rating / parts.base
        return not (branch.extendable or branch.rating_profile) and (
            radians(branch.angle_min) <= shift - reach <= shift + reach <= radians(branch.angle_max)
        )

    add_angle_limits(parts, skip=implied_by_rating)


def flow_range(market: Market, branch: Branch, period: int) -> Bounds:
    """The MW that its rating and the limits on its angle allow, on the `dc` network."""
    (reactance, shift), mw = _dc_parameters(branch, market.dc_convention), branch.limit(period)
    if not 0 < abs(reactance) < inf:
        return -mw, mw
    angles = (radians(branch.angle_min) - shift, radians(branch.angle_max) - shift)
    low, high = sorted(market.whole_case.base_mva / reactance * angle for angle in angles)
    return max(low, -mw), min(high, mw)


def add_lossy_dc_network(parts: Assembly) -> None:
    """Flows with losses, convex in the angle difference (Miehling and Teneketzis)."""
    theta = add_angles(parts, shifted=True, reach=pi)
    for name, direction in (("flow", 1), ("flow_to", -1)):
        flow, laws = add_flows(parts, name), {}
        for branch, at, key in parts.each("branches"):
            across = theta[branch.from_bus, *at.key] - theta[branch.to_bus, *at.key]
            if not is_switch(branch):
                admittance = parts.base * series_admittance(branch)
                across -= radians(branch.shift)
                half_loss = admittance.real / 2 * across**2
                laws[key] = (-admittance.imag * direction * across + half_loss - flow[key], 0.0)
            elif direction == 1:
                laws[key] = switch_law(parts, across, radians(branch.shift))
            else:
                laws[key] = (flow[key] + parts.model.flow[key], 0.0)
            bus = branch.from_bus if direction == 1 else branch.to_bus
            parts.active_power.inject(bus, at, -flow[key])
        parts.laws(f"{name}_law", laws)
    _add_shunt_demand(parts)
    add_angle_limits(parts)


def series_admittance(branch: Branch) -> complex:
    return 1 / complex(branch.r, branch.x)


def is_switch(branch: Branch) -> bool:
    return branch.r == branch.x == 0


def switch_law(parts: Assembly, across: Any, shift: float) -> tuple[Any, float]:
    """A closed switch has one angle, and any flow. The row is weighted to be one of power."""
    weight = parts.units.power.typical / parts.units.angle.typical
    return weight * across, weight * shift


def add_angles(parts: Assembly, *, shifted: bool = False, reach: float = inf) -> pyo.Var:
    """They start flat, or `shifted` by the transformers, and stay within `reach` of that."""
    if shifted:
        start = parts.at_buses(no_load_angles)
    else:
        flat = radians(parts.market.case.reference_buses()[0].angle)
        start = {key: flat for _, _, key in parts.each("buses")}
    bounds = {key: (start[key] - reach, start[key] + reach) for _, _, key in parts.each("buses")}
    for timeline in parts.market.timelines:
        for bus in timeline[0].case.reference_buses():
            bounds |= {(bus.name, *at.key): (radians(bus.angle),) * 2 for at in timeline}
    return parts.variables("theta", Element.BUS, bounds, unit=parts.units.angle, start=start)


def add_flows(parts: Assembly, name: str, *, at_any_voltage: bool = False) -> pyo.Var:
    """With `at_any_voltage`, a limit on current is left to the caller: it is no fixed bound."""
    ratings = {
        key: FREE
        if at_any_voltage and line.limits_current
        else (-(mw := line.limit(at.period)), mw)
        for line, at, key in parts.each("branches")
    }
    if at_any_voltage:  # the caller's rows hold the capacity
        bounds = widest(parts, Element.BRANCH, ratings)
        return parts.variables(name, Element.BRANCH, bounds, unit=parts.units.power)
    return sized_variables(parts, name, Element.BRANCH, ratings)


def add_angle_limits(parts: Assembly, skip: Callable[[Branch], bool] = lambda _: False) -> None:
    theta = parts.model.theta
    limits = {
        key: (
            radians(branch.angle_min),
            theta[branch.from_bus, *at.key] - theta[branch.to_bus, *at.key],
            radians(branch.angle_max),
        )
        for branch, at, key in parts.each("branches")
        if (branch.angle_min > -inf or branch.angle_max < inf) and not skip(branch)
    }
    parts.constraints("angle_limit", Element.BRANCH, limits, unit=parts.units.angle)


def _add_lossless_flows(parts: Assembly) -> pyo.Var:
    flow = add_flows(parts, "flow")
    for branch, at, key in parts.each("branches"):
        parts.active_power.inject(branch.from_bus, at, -flow[key])
        parts.active_power.inject(branch.to_bus, at, flow[key])
    _add_shunt_demand(parts)
    return flow


def _add_shunt_demand(parts: Assembly) -> None:
    for bus, at, _ in parts.each("buses"):
        parts.active_power.consume(bus.name, at, bus.shunt_mw)


def _dc_parameters(branch: Branch, convention: str) -> tuple[float, float]:
    """The angle difference per unit of flow, and the phase shift in radians."""
    if convention == "matpower":
        return branch.x * branch.tap, radians(branch.shift)
    if branch.x == 0:
        return (inf if branch.r else 0.0), 0.0
    return (branch.r**2 + branch.x**2) / branch.x, 0.0
