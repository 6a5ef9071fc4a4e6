"""A component's capacity, and the limits and cost curves that PyPSA states per unit of it."""

from math import isnan
from typing import Any

import numpy as np

from ...curves import Curve, PiecewiseLinear, Polynomial
from ...records import Profile
from .components import Component


def nominal(row: Component) -> str:
    return {"Line": "s_nom", "Transformer": "s_nom", "Store": "e_nom"}.get(row.kind, "p_nom")


def is_investment(row: Component) -> bool:
    return bool(row[f"{nominal(row)}_extendable"]) and row.network.invest


def size_of(row: Component) -> float:
    """The capacity at which we state its limits. One that is to be chosen has them per unit."""
    name = nominal(row)
    given = row[name]
    if not row[f"{name}_extendable"]:
        return given
    row.count_as_read(f"{name}_set")
    row.curve("capital_cost")
    if row.network.invest:
        return 1.0
    return max(row[f"{name}_opt"], 0.0) if row.network.solved else given


def investment(row: Component) -> dict[str, Any]:
    """The fields of an `Asset`."""
    if not is_investment(row):
        return {}
    name = nominal(row)
    least, most, fixed = (row[f"{name}_{end}"] for end in ("min", "max", "set"))
    if not isnan(fixed):
        least, most = max(least, fixed), min(most, fixed)
    price = row.capital_cost
    return {
        "extendable": True,
        "nominal": 1.0,
        "capital_cost": _total_cost(row, "capital_cost", 1.0) or price,
        "min_capacity": least,
        "max_capacity": most,
        "module": row[f"{name}_mod"],
    }


def in_mw(size: float, shares: np.ndarray) -> np.ndarray:
    """None of an unlimited size is 0."""
    return np.where(shares == 0, 0.0, size) * shares + 0.0


def peak_and_profile(values: np.ndarray, peak: float | None = None) -> tuple[float, Profile]:
    """Limits as one number times a profile. Where some are infinite, that is the number."""
    if (values == values[0]).all():
        return float(values[0]), ()
    peak = float(abs(values).max() if peak is None else peak)
    return peak, tuple((values / peak + 0.0).tolist()) if np.isfinite(peak) else ()


def running_cost(row: Component, size: float, sign: float = 1.0) -> tuple[Curve, Profile]:
    """Against `sign` times PyPSA's power: a curve, and the prices that vary beside it."""
    prices = row.series("marginal_cost") / sign
    if row.kind != "Store" and (curve := _total_cost(row, "marginal_cost", size)):
        return PiecewiseLinear(tuple(sorted((sign * x, y) for x, y in curve.points)), True), ()
    square = row["marginal_cost_quadratic"] / sign**2
    if len(prices) == 1:
        return Polynomial((0.0, float(prices[0]), square)), ()
    return Polynomial((0.0, 0.0, square)), tuple(prices.tolist())


def or_none(cost: Curve) -> Curve | None:
    return None if isinstance(cost, Polynomial) and not any(cost.coefficients) else cost


def _total_cost(row: Component, attribute: str, size: float) -> PiecewiseLinear | None:
    """Each breakpoint gives the slope of the segment that ends there."""
    if (found := row.curve(attribute)) is None:
        return None
    breakpoints, slopes = size * found[0], found[1]
    totals = np.append(0.0, np.cumsum(np.diff(breakpoints) * slopes[1:]))
    return PiecewiseLinear(tuple(zip(breakpoints.tolist(), totals.tolist(), strict=True)), True)
