"""Committable components.

A generator becomes a committable unit. What cannot be one, such as a link or a plant whose size is
to be chosen, gets a switch: a committable unit of 0 MW, to whose state its range is tied.
"""

from math import inf, isnan
from typing import Any

import numpy as np

from ...curves import Curve, PiecewiseLinear, Polynomial
from ...records import Generator, Term
from ...records.limits import CAPACITY
from .components import Component, varying
from .output import Output, power
from .sizes import is_investment


def is_committable(row: Component) -> bool:
    if row["committable"] and row["p_nom_mod"] > 0:
        row.leave_out("committable with p_nom_mod")
        return False
    return bool(row["committable"])


def can_be_unit(output: Output, cost: Curve) -> bool:
    plain = output.row.kind == "Generator" and not is_investment(output.row)
    convex = isinstance(cost, Polynomial) or cost.is_convex()
    return plain and convex and 0 <= output.lows.min() <= output.highs.max() < inf


def as_unit(output: Output, cost: Curve) -> dict[str, Any]:
    """The fields of a committable generator."""
    row, lows, fields = output.row, output.lows, _rules(output.row, output.row.name)
    stand_by = row["stand_by_cost"]
    if isinstance(cost, PiecewiseLinear):
        lows = np.maximum(lows, cost.points[0][0])
        output.highs = np.minimum(output.highs, cost.points[-1][0])
        cost = PiecewiseLinear(tuple((x, y + stand_by) for x, y in cost.points))
    else:
        cost = Polynomial((stand_by, *cost.coefficients[1:]))
    if len(lows) > 1:
        row.limit("p_min_pu", row.term("p"), row.term("on", -lows), low=0.0)
    output.lows = lows.min(keepdims=True)
    fields |= output.range(switched=True) | {"cost": cost}
    up, start, down, stop = (output.sign * mw for mw in output.ramps())
    if min(up, down) < inf and fields["initially_on"] and not isnan(before := row["p_init"]):
        if fields["p_min"] <= output.sign * before <= fields["p_max"]:
            fields["initial_p"] = output.sign * before
        else:
            row.leave_out("a p_init outside the range")
    # PyPSA's rows for a start also bind at a stop, and the other way round.
    fields["stop_floor"] = max(start - up, 0.0) if up < inf else 0.0
    fields["start_floor"] = max(stop - down, 0.0) if down < inf else 0.0
    return fields | {"max_rise": up, "start_ramp": start, "max_fall": down, "stop_ramp": stop}


def with_switch(output: Output, cost: Curve) -> tuple[dict[str, Any], Generator]:
    """The fields of a generator or link, and its switch. One company owns both."""
    row = output.row
    company = f"{row.table.removesuffix('s')} {row.name}"
    name, own = f"switch of {company}", power(row, output.sign)

    def on(weight: np.ndarray) -> Term:
        return Term("generators", name, "on", varying(weight))

    if isinstance(cost, PiecewiseLinear) and not cost.points[0][0] <= 0 <= cost.points[-1][0]:
        row.leave_out("a stop outside the piecewise marginal_cost")
    if is_investment(row):
        # The big M is PyPSA's own, since it also limits the output.
        most = row.network.tables[row.kind].get_committable_big_m_values(names=[row.key])
        big = np.atleast_1d(float(most.max()))
        floor = row.term(CAPACITY, -row.series("p_min_pu"))
        row.limit("p_min_pu", power(row), floor, on(-big), low=-big)
        row.limit("p_max_pu", power(row), on(-big), high=0.0)
    else:
        row.limit("p_min_pu", own, on(-output.lows), low=0.0)
        row.limit("p_max_pu", own, on(-output.highs), high=0.0)
    output.lows, output.highs = np.minimum(output.lows, 0.0), np.maximum(output.highs, 0.0)
    switch = Generator(
        name=name,
        bus=row.bus("bus" if row.kind == "Generator" else "bus0"),
        p_max=0.0,
        cost=Polynomial((row["stand_by_cost"],)),
        company=company,
        in_service=bool(row["active"]),
        origin=row.origin,
        **_rules(row, name),
    )
    return output.range(switched=True) | {"company": company}, switch


def _rules(row: Component, name: Any) -> dict[str, Any]:
    """PyPSA counts its times in snapshots, and gives the cost of a switch no weight."""
    network, up, down = row.network, row["up_time_before"], row["down_time_before"]
    hours, weights = network.hours, network.weights
    even = bool((hours == hours[0]).all())
    length, on = float(hours[0]) if even else 1.0, bool(up > 0)
    if on and down > 0 and network.release >= (1, 4):
        on = False
    elif on and down > 0:
        resting = np.arange(len(hours)) < row["min_down_time"] - down
        row.limit("min_down_time", Term("generators", name, "on"), high=np.where(resting, 0.0, inf))
    start, stop = row["start_up_cost"], row["shut_down_cost"]
    if (start or stop) and not weights.all():
        row.leave_out("a start_up_cost or shut_down_cost in a snapshot without weight")
    shares = hours / np.where(weights == 0, hours, weights)
    return {
        "committable": True,
        "start_cost": start,
        "stop_cost": stop,
        "start_cost_profile": () if (shares == 1).all() else tuple(shares.tolist()),
        "min_up": row["min_up_time"] * length,
        "min_down": row["min_down_time"] * length,
        "counts_periods": not even,
        "initially_on": on,
        "initial_hours": (up if on else down or inf) * length,
    }
