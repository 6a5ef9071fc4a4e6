"""Storage units, which are sized by their power, and stores, which are sized by their energy."""

from math import inf
from typing import Any

import numpy as np

from ....errors import InputError
from ...records import Storage, times
from .components import Component, varying
from .sizes import (
    in_mw,
    investment,
    is_investment,
    or_none,
    peak_and_profile,
    running_cost,
    size_of,
)


def storage_unit(row: Component) -> Storage:
    size, each_period = size_of(row), row.network.each_period
    charging, discharging = row.series("efficiency_store"), row.series("efficiency_dispatch")
    outputs, intakes = in_mw(size, row.series("p_max_pu")), in_mw(-size, row.series("p_min_pu"))
    if min(outputs.min(), intakes.min()) < 0:
        raise InputError(f"{row.origin}: p_min_pu must be at most 0, and p_max_pu at least 0")
    if ((charging == 0) & (intakes > 0)).any():
        row.leave_out("charging at an efficiency_store of 0")
    intakes, charging = np.where(charging == 0, 0.0, intakes), np.where(charging == 0, 1, charging)
    (power, availability), (intake, charge_availability) = map(peak_and_profile, (outputs, intakes))
    row.limit("p_max_pu", row.term("discharge"), high=outputs if power == inf else inf)
    row.limit("p_min_pu", row.term("charge"), high=intakes if intake == inf else inf)
    _set_points(row, p_dispatch="discharge", p_store="charge", state_of_charge="stored")
    cost, prices = running_cost(row, size)
    inflow, spill_cost = each_period(row.series("inflow")), each_period(row.series("spill_cost"))
    energy = times(size, row["max_hours"])
    return Storage(
        power=power,
        availability=availability,
        charge_power=intake,
        charge_availability=charge_availability,
        efficiency=varying(charging * discharging),
        charge_efficiency=varying(charging),
        inflow=inflow,
        spill_cost=spill_cost if inflow else (),
        cost=or_none(cost),
        extra_cost=prices,
        **_content(row, energy, row["state_of_charge_initial"], row["cyclic_state_of_charge"]),
    )


def store(row: Component) -> Storage:
    size, start, cyclic = size_of(row), row["e_initial"], row["e_cyclic"]
    lows, highs = (in_mw(size, row.series(name)) for name in ("e_min_pu", "e_max_pu"))
    energy = float(highs.max() if highs.max() > 0 else abs(lows).max())
    least, most = (
        np.sign(end) if energy == inf else end / (energy or 1.0) for end in (lows, highs)
    )
    first = 0.0 if cyclic else start
    # It has no limit on power. One that it cannot reach keeps charging and discharging bounded.
    span = max(highs.max(), first, 0.0) - min(lows.min(), first, 0.0)
    unlimited = bool(first) and is_investment(row)
    (cost, prices), (charge_cost, charge_prices) = (running_cost(row, size, way) for way in (1, -1))
    _set_points(row, e="stored")
    return Storage(
        power=inf if unlimited else float(2 * span / row.network.hours.min()),
        least=varying(least),
        most=varying(most),
        cost=or_none(cost),
        extra_cost=prices,
        charge_cost=or_none(charge_cost),
        extra_charge_cost=charge_prices,
        **_content(row, energy, start, cyclic),
    )


def _content(row: Component, energy: float, start: float, cyclic: bool) -> dict[str, Any]:
    """The fields that both kinds have."""
    start = 0.0 if cyclic else start
    is_share = not start or (0 < start <= energy < inf and not is_investment(row))
    return {
        "energy": energy,
        "initial": start / energy if start and is_share else 0.0,
        "initial_mwh": None if is_share else start,
        "ending": "cyclic" if cyclic else "free",
        "standing_loss": varying(row.series("standing_loss")),
        "initial_decays": False,
        "holding_cost": row.network.each_period(row.series("marginal_cost_storage")),
        **investment(row),
        **row.common(),
    }


def _set_points(row: Component, **quantities: str) -> None:
    terms = {name: [row.term(quantity)] for name, quantity in quantities.items()}
    terms["p"] = [row.term("discharge"), row.term("charge", -1.0)]
    for name, summed in terms.items():
        if f"{name}_set" in row.cells:
            values = row.series(f"{name}_set", gaps=True)
            row.limit(f"{name}_set", *summed, low=values, high=values)
