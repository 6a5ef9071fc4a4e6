"""Committable components.

A generator becomes a committable unit. What cannot be one, such as a link or a plant whose size is
to be chosen, gets a switch: a committable unit of 0 MW, to whose state its range is tied.
"""

from collections.abc import Sequence
from itertools import pairwise
from math import inf, isnan
from typing import Any

import numpy as np

from ....errors import warn
from ...curves import Curve, PiecewiseLinear, Polynomial
from ...records import Generator, Term
from ...records.limits import CAPACITY
from .components import Component, varying
from .output import Output, power
from .sizes import in_mw, is_investment, size_of

_MOST_MODULES = 100


def is_committable(row: Component) -> bool:
    if row["committable"] and row["p_nom_mod"] > 0:
        timed = max(row["min_up_time"], row["min_down_time"]) > 0
        if timed or not _modules(row) <= _MOST_MODULES:
            row.leave_out(f"committable in over {_MOST_MODULES} modules, or with least times,")
            return False
        if not row["p_nom_extendable"] and row.network.release < (1, 4):
            warn(f"{row.origin}: its p_nom_mod is modelled as in PyPSA 1.4; earlier ones differ")
    return bool(row["committable"])


def _modules(row: Component) -> float:
    most = row["p_nom_max"] if is_investment(row) else size_of(row)
    return np.floor(most / row["p_nom_mod"] + 1e-6) if row["p_nom_mod"] > 0 else 1


def can_be_unit(output: Output, cost: Curve) -> bool:
    row = output.row
    plain = row.kind == "Generator" and not (is_investment(row) or row["p_nom_mod"] > 0)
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


def with_switches(output: Output, cost: Curve) -> tuple[dict[str, Any], list[Generator]]:
    """The fields of a generator or link, and a switch for each module. One company owns all."""
    row, module = output.row, output.row["p_nom_mod"]
    company = f"{row.table.removesuffix('s')} {row.name}"
    numbers = [f" {k + 1}" for k in range(int(_modules(row)))] if module > 0 else [""]
    names = [f"switch{number} of {company}" for number in numbers]

    def on(weight: Any, names: Sequence[str] = names) -> list[Term]:
        return [Term("generators", name, "on", varying(np.atleast_1d(weight))) for name in names]

    if isinstance(cost, PiecewiseLinear) and not cost.points[0][0] <= 0 <= cost.points[-1][0]:
        row.leave_out("a stop outside the piecewise marginal_cost")
    if is_investment(row) and not module > 0:
        # The big M is PyPSA's own, since it also limits the output.
        most = row.network.tables[row.kind].get_committable_big_m_values(names=[row.key])
        big, floor = float(most.max()), row.term(CAPACITY, -row.series("p_min_pu"))
        row.limit("p_min_pu", power(row), floor, *on(-big), low=-big)
        row.limit("p_max_pu", power(row), *on(-big), high=0.0)
    else:
        size = module if module > 0 else output.size
        row.limit("p_min_pu", power(row), *on(-in_mw(size, row.series("p_min_pu"))), low=0.0)
        row.limit("p_max_pu", power(row), *on(-in_mw(size, row.series("p_max_pu"))), high=0.0)
    if is_investment(row) and module > 0:
        row.limit("p_nom_mod", row.term(CAPACITY), *on(-module), low=0.0)
    for k, (first, then) in enumerate(pairwise(names), 2):  # like modules switch in order
        row.limit(f"module {k}", *on(1.0, [first]), *on(-1.0, [then]), low=0.0)
    output.lows, output.highs = np.minimum(output.lows, 0.0), np.maximum(output.highs, 0.0)
    switches = [
        Generator(
            name=name,
            bus=row.bus("bus" if row.kind == "Generator" else "bus0"),
            p_max=0.0,
            cost=Polynomial((row["stand_by_cost"],)),
            company=company,
            in_service=bool(row["active"]),
            origin=row.origin,
            **_rules(row, name, first=not k),
        )
        for k, name in enumerate(names)
    ]
    return output.range(switched=True) | {"company": company}, switches


def _rules(row: Component, name: Any, first: bool = True) -> dict[str, Any]:
    """PyPSA counts its times in snapshots, and gives the cost of a switch no weight. Of several
    modules, only the `first` can have been on."""
    network, up, down = row.network, row["up_time_before"], row["down_time_before"]
    hours, weights = network.hours, network.weights
    even = bool((hours == hours[0]).all())
    length, on = float(hours[0]) if even else 1.0, bool(first and up > 0)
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
