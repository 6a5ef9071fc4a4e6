"""The networks that carry active power alone."""

from collections.abc import Callable
from math import inf, pi, radians

import pyomo.environ as pyo

from ..cases.case import Branch, Case
from ..errors import InputError, unknown
from .assembly import Assembly
from .market import Element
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
        if reactance == 0:  # a closed switch: one angle, and any flow
            weight = parts.units.power.typical / parts.units.angle.typical
            laws[key] = (weight * across, weight * shift)
        else:
            susceptance = parts.base / reactance
            laws[key] = (susceptance * across - flow[key], susceptance * shift)
    parts.constraints("flow_law", Element.BRANCH, laws, unit=parts.units.power)

    def implied_by_rating(branch: Branch) -> bool:
        reactance, shift = _dc_parameters(branch, convention)
        reach = abs(reactance) * branch.rating / parts.base
        return (
            radians(branch.angle_min) <= shift - reach <= shift + reach <= radians(branch.angle_max)
        )

    add_angle_limits(parts, skip=implied_by_rating)


def add_lossy_dc_network(parts: Assembly) -> None:
    """Flows with losses, convex in the angle difference (Miehling and Teneketzis)."""
    theta = add_angles(parts, shifted=True, reach=pi)
    for name, direction in (("flow", 1), ("flow_to", -1)):
        flow, laws = add_flows(parts, name), {}
        for branch, at, key in parts.each("branches"):
            admittance = parts.base * series_admittance(branch, at.case)
            across = theta[branch.from_bus, *at.key] - theta[branch.to_bus, *at.key]
            across -= radians(branch.shift)
            half_loss = admittance.real / 2 * across**2
            laws[key] = (-admittance.imag * direction * across + half_loss - flow[key], 0.0)
            bus = branch.from_bus if direction == 1 else branch.to_bus
            parts.active_power.inject(bus, at, -flow[key])
        parts.constraints(f"{name}_law", Element.BRANCH, laws, unit=parts.units.power)
    _add_shunt_demand(parts)
    add_angle_limits(parts)


def series_admittance(branch: Branch, case: Case) -> complex:
    if branch.r == branch.x == 0:
        raise InputError(
            f"{case.place(branch.origin)}: branch {branch.name} has no impedance, which only "
            "the dc and transport networks can take; merge its buses or give it a reactance"
        )
    return 1 / complex(branch.r, branch.x)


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


def add_flows(parts: Assembly, name: str) -> pyo.Var:
    ratings = {key: (-line.rating, line.rating) for line, _, key in parts.each("branches")}
    return parts.variables(name, Element.BRANCH, ratings, unit=parts.units.power)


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
