"""Polynomial and piecewise-linear costs and utilities, as expressions of a model."""

from typing import Any

import pyomo.environ as pyo

from ...cases.curves import Curve, Polynomial
from ..assembly import Assembly, Bounds, range_of
from ..market import Key


def add_optional_costs(parts: Assembly, power: pyo.Var, of: str, curve: str) -> None:
    """Those of a table's records that have this `curve` pay it, as the expression `POWER_cost`."""
    payers = [(record, at, key) for record, at, key in parts.each(of) if getattr(record, curve)]
    if payers:
        curves = {key: getattr(record, curve) for record, _, key in payers}
        cost = parts.expressions(f"{power.name}_cost", of, priced(parts, power, of, curves))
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
    values, envelopes = {}, {}
    for key, curve in curves.items():
        if isinstance(curve, Polynomial):
            values[key] = polynomial_at(curve, power[key])
        else:
            envelopes[key] = curve.envelope(*range_of(power[key]), sign)
    if not envelopes:
        return values

    widths: dict[Key, Bounds] = {}
    for (name, *at), segments in envelopes.items():
        widths[name, 0, *at] = (segments[0].start, segments[0].end)
        for number, segment in enumerate(segments[1:], 1):
            widths[name, number, *at] = (0.0, segment.end - segment.start)
    block = parts.variables(f"{power.name}_segment", of, widths, unit=parts.units.power)
    totals = {}
    for key, segments in envelopes.items():
        blocks = [block[key[0], number, *key[1:]] for number in range(len(segments))]
        totals[key] = (power[key] - sum(blocks), 0.0)
        paid = sum(segment.slope * used for segment, used in zip(segments, blocks, strict=True))
        values[key] = sign * (segments[0].intercept + paid)
    parts.constraints(f"{power.name}_segments", of, totals, unit=parts.units.power)
    return values


def polynomial_at(curve: Polynomial, power: Any) -> Any:
    by_degree = enumerate(curve.coefficients)
    terms = (each * power**degree if degree else each for degree, each in by_degree if each)
    return sum(terms, 0.0)
