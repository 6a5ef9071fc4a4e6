"""Polynomial and piecewise-linear costs and utilities, as expressions of a model."""

from collections.abc import Container, Mapping
from typing import Any

import pyomo.environ as pyo

from ...cases.curves import Curve, Polynomial, Segment
from ..assembly import Assembly, Bounds, range_of
from ..market import Key
from ..units import COUNT


def add_optional_costs(
    parts: Assembly, power: pyo.Var, of: str, curve: str = "", extra: str = ""
) -> None:
    """Records pay the `curve` and the `extra` profile that they have, as `POWER_cost`."""
    payers = [
        (record, at, key)
        for record, at, key in parts.each(of)
        if key in power and (getattr(record, curve, None) or getattr(record, extra, None))
    ]
    if not payers:
        return
    curves = {key: getattr(each, curve, None) or Polynomial(()) for each, _, key in payers}
    costs = priced(parts, power, of, curves)
    for record, at, key in payers:
        if prices := getattr(record, extra, None):
            costs[key] += prices[at.period - 1] * power[key]
    cost = parts.expressions(f"{power.name}_cost", of, costs)
    for record, at, key in payers:
        parts.charge(record, at, cost[key])


def priced(
    parts: Assembly, power: pyo.Var, of: str, curves: dict[Key, Curve], concave: bool = False
) -> dict[Key, Any]:
    """Each curve's value at its variable.

    A piecewise-linear curve gets one variable per segment. These are in MW and bounded, which
    suits every algorithm better than a variable in dollars held above the lines.
    """
    sign = -1.0 if concave else 1.0
    values, pieces, ordered = {}, {}, set()
    for key, curve in curves.items():
        if isinstance(curve, Polynomial):
            values[key] = polynomial_at(curve, power[key])
        elif not curve.exact:
            pieces[key] = curve.envelope(*range_of(power[key]), sign)
        else:
            pieces[key] = curve.segments(sign)
            ordered |= set() if curve.is_convex(sign) else {key}
    found = along_segments(parts, f"{power.name}_segment", of, power, pieces, ordered)
    return values | {key: sign * value for key, value in found.items()}


def along_segments(
    parts: Assembly,
    name: str,
    of: str,
    power: Any,
    pieces: Mapping[Key, list[Segment]],
    ordered: Container[Key],
) -> dict[Key, Any]:
    """The value of each piecewise-linear function, from the MW on each of its segments.

    A convex cost fills them from left to right by itself. The `ordered` take binaries for that.
    """
    if not pieces:
        return {}
    widths: dict[Key, Bounds] = {}
    for (who, *at), segments in pieces.items():
        widths[who, 0, *at] = (segments[0].start, segments[0].end)
        for number, segment in enumerate(segments[1:], 1):
            widths[who, number, *at] = (0.0, segment.end - segment.start)
    block = parts.variables(name, of, widths, unit=parts.units.power)
    totals, values = {}, {}
    for key, segments in pieces.items():
        blocks = [block[key[0], number, *key[1:]] for number in range(len(segments))]
        totals[key] = (power[key] - sum(blocks), 0.0)
        paid = sum(segment.slope * used for segment, used in zip(segments, blocks, strict=True))
        values[key] = segments[0].intercept + paid
    parts.constraints(f"{name}s", of, totals, unit=parts.units.power)
    later = [key for key in widths if key[1] and (key[0], *key[2:]) in ordered]
    if later:
        entered = parts.variables(f"{name}_entered", of, dict.fromkeys(later, (0, 1)), unit=COUNT)
        entered.domain, rows = pyo.Binary, {}
        for key in later:
            who, number, *at = key
            (start, end), before = widths[who, number - 1, *at], block[who, number - 1, *at]
            rows[who, "after", number, *at] = before - (end - start) * entered[key] >= start
            rows[who, "within", number, *at] = block[key] - widths[key][1] * entered[key] <= 0
        parts.constraints(f"{name}_order", of, rows, unit=parts.units.power)
    return values


def fill_in_order(model: pyo.ConcreteModel) -> None:
    """Spread each power over the segments of its convex cost, from left to right."""
    for name in model.market.elements:
        power = model.component(name.removesuffix("_segment")) if name.endswith("_segment") else ()
        if power and f"{name}_order" not in model.market.elements:
            left = {key: pyo.value(each) for key, each in power.items()}
            for (who, _, *at), part in model.component(name).items():
                key = (who, *at) if at else who
                part.set_value(min(left[key], range_of(part)[1]), skip_validation=True)
                left[key] -= part.value


def polynomial_at(curve: Polynomial, power: Any) -> Any:
    by_degree = enumerate(curve.coefficients)
    terms = (each * power**degree if degree else each for degree, each in by_degree if each)
    return sum(terms, 0.0)
