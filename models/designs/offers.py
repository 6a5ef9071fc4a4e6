"""What a participant may offer in place of its cost: steps of MW at a price, or a curve."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import inf, isclose, isfinite, isnan
from numbers import Real
from typing import Any

import numpy as np

from ...cases.curves import Curve, PiecewiseLinear, Polynomial, Segment
from ...errors import InputError, unknown
from ..assembly import Bounds

Steps = list[tuple[float, float]]  # up to these MW, at this price
Offer = Polynomial | PiecewiseLinear | Steps
_SLIVER = {"rel_tol": 1e-8, "abs_tol": 1e-8}  # a step that is only rounding error
_DEGREES = ("cost_fixed", "cost_linear", "cost_quadratic")
CURVE_KEYS = (*_DEGREES, "cost_points")


def offers_by_snapshot(given: Any, count: int) -> list[Offer]:
    """One offer serves for all of the `count` snapshots."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if isinstance(given, Mapping) or not varies(given):
        return [_offer(given)] * count
    if len(given) != count:
        raise InputError(f"it has {len(given)} offers, and needs one, or {count}: one a period")
    return [_offer(each) for each in given]


def varies(given: Any) -> bool:
    """Whether an offer, or any of a mapping of them, is given period by period."""
    if isinstance(given, Mapping):
        return any(map(varies, given.values()))
    return _is_list(given) and len(given) > 0 and all(map(_is_offer, given))


def as_cost(offer: Offer, reach: Bounds, sign: float) -> Polynomial | list[Segment]:
    """Within the `reach` of the quantity. With a `sign` of -1 the offer is a load's bid."""
    fall = "fall" if sign > 0 else "rise"
    bent = InputError(f"it is not convex: its price must not {fall} as the MW grow")
    if isinstance(offer, Polynomial):
        curvature = np.polynomial.Polynomial(offer.times(sign).coefficients or (0.0,)).deriv(2)
        places = [*np.clip(reach, -1e9, 1e9), *np.clip(curvature.deriv().roots().real, *reach)]
        if curvature(np.array(places)).min() < 0:
            raise bent
        return offer.times(sign)
    if isinstance(offer, PiecewiseLinear):
        if not offer.is_convex(sign):
            raise bent
        return offer.envelope(*reach, sign)
    if any(sign * after < sign * before for (_, before), (_, after) in pairwise(offer)):
        raise bent
    low, high = reach
    if offer[-1][0] < low and not isclose(offer[-1][0], low, **_SLIVER):
        raise InputError(f"it ends at {offer[-1][0]:g} MW, and the least possible is {low:g}")
    segments: list[Segment] = []
    for mw, price in offer:
        start = segments[-1].end if segments else low
        end = high if isclose(mw, high, **_SLIVER) else min(mw, high)
        if end > start and not isclose(end, start, **_SLIVER):
            segments.append(Segment(start, end, sign * price, 0.0))
    return segments or [Segment(low, low, sign * offer[0][1], 0.0)]


def _is_list(given: Any) -> bool:
    return isinstance(given, Sequence) and not isinstance(given, str)


def _is_offer(given: Any) -> bool:
    steps = _is_list(given) and len(given) > 0 and _is_list(given[0])
    return steps or isinstance(given, Curve | Mapping)


def _offer(given: Any) -> Offer:
    if isinstance(given, Mapping):
        given = _curve(given)
    if isinstance(given, Curve):
        if defect := given.defect():
            raise InputError(f"it {defect}")
        return given
    steps = _pairs(given, "[up to MW, $/MWh]")
    if any(isnan(mw) or mw == -inf or not isfinite(price) for mw, price in steps):
        raise InputError("it has a step that is not a finite number")
    if any(after <= before for (before, _), (after, _) in pairwise(steps)):
        raise InputError("each step says up to which MW it holds, so the MW must increase")
    return steps


def _curve(given: Mapping[str, Any]) -> Curve:
    for key in given.keys() - set(CURVE_KEYS):
        raise InputError(unknown("key", key, CURVE_KEYS))
    if "cost_points" in given:
        if len(given) > 1:
            raise InputError("cost_points give the whole curve, so they take no other key")
        return PiecewiseLinear(tuple(_pairs(given["cost_points"], "[MW, $/h]")))
    if not (given and all(map(_is_number, given.values()))):
        raise InputError(f"it needs numbers, and is {given!r:.60}")
    return Polynomial(tuple(float(given.get(key, 0.0)) for key in _DEGREES))


def _pairs(given: Any, form: str) -> Steps:
    if not (_is_list(given) and given) or not all(
        _is_list(pair) and len(pair) == 2 and all(map(_is_number, pair)) for pair in given
    ):
        raise InputError(f"it must be a list of {form}, and is {given!r:.60}")
    return [(float(first), float(second)) for first, second in given]


def _is_number(given: Any) -> bool:
    return isinstance(given, Real) and not isinstance(given, bool)
