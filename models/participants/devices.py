"""A user's own Pyomo block as a participant: an EV fleet, a heat pump, an electrolyser."""

from collections.abc import Mapping
from inspect import signature
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import AbsExpression, EqualityExpression, identify_variables
from pyomo.repn import generate_standard_repn

from ...errors import InputError, unknown
from ..assembly import Assembly
from ..market import OPERATOR, Device, Key, Market, market_of


def add_device(
    model: pyo.ConcreteModel,
    name: str,
    block: Any,
    *,
    bus: int,
    power: Any,
    reactive: Any = None,
    cost: Any = 0,
    company: str | None = None,
) -> None:
    """Make a Pyomo block a participant, which is dispatched, settled and judged like any other.

    Args:
        model: A market that gridclear built.
        name: Its name in the tables. The block is attached as `model.NAME`.
        block: Its variables and constraints, in a `pyo.Block(concrete=True)` or a `ConcreteModel`.
        bus: Where it is connected, which also decides its region.
        power: The MW that it injects, so that consumption is negative. It maps each period, from
            1, to an expression; with scenarios, each `(period, scenario)`. A list or a function
            serves too. What is given by period alone is decided day-ahead.
        reactive: Likewise the Mvar, which count on networks that have them.
        cost: One expression, in $ over all periods. Or, given like `power`, the $/h of each
            period, which are weighted by hours and probabilities.
        company: Its owner; by default it is one by itself.
    """
    market = market_of(model)
    if market is None:
        raise InputError("a device needs a market that gridclear built")
    try:
        _check_place(model, market, name, bus, company)
        _check_block(model, name, block)
        was_attached = block.parent_block() is model
        if not was_attached:
            model.add_component(name, block)
        try:
            device = _described(market, name, block, bus, power, reactive, cost, company)
        except BaseException:
            if not was_attached:
                model.del_component(block)
            raise
    except InputError as error:
        raise InputError(f"device {name}: {error}") from None
    _connect(model, market, device, block)


def _check_place(model: Any, market: Market, name: Any, bus: Any, company: Any) -> None:
    if market.contracts:
        raise InputError("contracts are drawn up with the model, so peer-to-peer takes no device")
    for what, text in (("name", name), ("company", name if company is None else company)):
        if not isinstance(text, str) or not text or text == OPERATOR:
            raise InputError(f"its {what} must be text, and not {text!r}")
    if company in market.strategic:
        raise InputError(f"the conduct of {company} would miss it; add devices first")
    if name in market.devices:
        raise InputError("there is one of that name already")
    if not (isinstance(bus, Real) and (bus, *market.timelines[0][0].key) in model.balance):
        idle = any(each.name == bus for each in market.whole_case.buses)
        known = [each.name for each in market.case.buses]
        raise InputError(f"bus {bus} is out of service" if idle else unknown("bus", bus, known))


def _check_block(model: Any, name: str, block: Any) -> None:
    if not isinstance(block, BlockData) or block.parent_component() is not block:
        kind = "member of an indexed one" if isinstance(block, BlockData) else type(block).__name__
        raise InputError(f"it needs a Pyomo block of its own, and not a {kind}")
    if block.parent_block() is not None and model.component(name) is not block:
        raise InputError(f"its block is already in a model, as {block.name}; make a new one")
    if block.parent_block() is None and hasattr(model, name):
        raise InputError(f"the model already has a {name!r}; choose another name")
    for objective in block.component_objects(pyo.Objective, active=True):
        raise InputError(f"deactivate its objective {objective.name}, and give that as cost=")


def _described(
    market: Market,
    name: str,
    block: Any,
    bus: int,
    power: Any,
    reactive: Any,
    cost: Any,
    company: str | None,
) -> Device:
    if not _is_expression(cost):
        hourly = _by_snapshot(market, block, "cost", cost)
        cost = pyo.quicksum(at.weight * hourly[at.key] for at in market.snapshots)
    _check_expression(block, "cost", cost)
    active = _by_snapshot(market, block, "power", power)
    mvar = {} if reactive is None else _by_snapshot(market, block, "reactive", reactive)
    return Device(name, int(bus), company, active, mvar if market.traits.reactive else {}, cost)


def _by_snapshot(market: Market, block: Any, what: str, given: Any) -> dict[Key, Any]:
    keys, periods = [at.key for at in market.snapshots], market.case.periods
    if _is_expression(given):
        given = dict.fromkeys(keys, given)
    elif isinstance(given, list | tuple | np.ndarray):
        if len(given) != periods:
            raise InputError(f"{what} has {len(given)} entries, for {periods} periods")
        given = dict(enumerate(given, 1))
    elif not hasattr(given, "items"):
        if not callable(given):
            raise InputError(f"{what} must map periods to expressions, and is {given!r:.40}")
        by_period = not _takes(given, len(keys[0]))
        given = {key: given(*key) for key in (key[:1] if by_period else key for key in keys)}
    found: Mapping[Key, Any] = {k if isinstance(k, tuple) else (k,): v for k, v in given.items()}
    for key in found.keys() - {*keys, *(key[:1] for key in keys)}:
        scenarios = ", each with a scenario's name" * bool(market.scenarios)
        raise InputError(f"{what} has {_shown(key)}, and periods are 1 to {periods}{scenarios}")
    chosen = {key: found.get(key, found.get(key[:1])) for key in keys}
    for key, each in chosen.items():
        if each is None:
            raise InputError(f"{what} lacks {_shown(key)}; give 0 where it has none")
        _check_expression(block, f"{what} of {_shown(key)}", each)
    return chosen


def _takes(function: Any, count: int) -> bool:
    try:
        signature(function).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True


def _shown(key: Key) -> str:
    return "period " + ", scenario ".join(map(repr, key))


def _is_expression(given: Any) -> bool:
    is_numeric = hasattr(given, "is_numeric_type") and given.is_numeric_type()
    return isinstance(given, Real) or (is_numeric and not given.is_indexed())


def _check_expression(block: Any, what: str, given: Any) -> None:
    if not _is_expression(given) or (isinstance(given, Real) and not isfinite(given)):
        raise InputError(f"the {what} is {given!s:.40}, and no number or expression")
    if _has_a_kink(given):
        raise InputError(
            f"the {what} holds abs(), which is not smooth; use a variable above both signs"
        )
    for variable in identify_variables(given):
        home = variable.parent_block()
        while home is not None and home is not block:
            home = home.parent_block()
        if home is None:
            raise InputError(f"the {what} holds {variable.name}, which is not in its block")


def _has_a_kink(node: Any) -> bool:
    if isinstance(node, AbsExpression):
        return not node.is_fixed()
    nested = hasattr(node, "is_expression_type") and node.is_expression_type()
    return nested and any(map(_has_a_kink, node.args))


def _connect(model: Any, market: Market, device: Device, block: Any) -> None:
    """A power that is not linear gets a variable, so that its equation stays the owner's."""
    unit = market.units.power
    for rows, powers in (("balance", device.power), ("reactive_balance", device.reactive)):
        for key, power in powers.items():
            form = generate_standard_repn(power, quadratic=False)
            terms = list(zip(form.linear_coefs, form.linear_vars, strict=True))
            if not form.is_linear():
                if block.component("_injected") is None:
                    block._injected, block._injecting = pyo.VarList(), pyo.ConstraintList()
                powers[key] = block._injected.add()
                block._injecting.add(powers[key] == power)
                terms = [(1.0, powers[key])]
            for weight, variable in terms:
                model.scaling_factor[variable] = abs(weight) / unit.typical
                model.base_factor[variable] = abs(weight) / unit.base
            row = model.component(rows)[device.bus, *key]
            supply, demand = row.expr.args
            row.set_value(EqualityExpression((supply + powers[key], demand)))
    block._cost = pyo.Expression(expr=device.cost)
    market.devices[device.name] = device._replace(cost=block._cost)
    Assembly.reopened(model).add_to_objective(block._cost)
