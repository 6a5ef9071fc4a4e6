"""Storage, whose state of charge ties the periods together."""

from typing import Any

import pyomo.environ as pyo

from ...cases.records import Storage, factor, in_period, times
from ..assembly import Assembly, Bounds, range_of
from ..market import Element, Snapshot
from .cost_curves import add_optional_costs
from .investment import scale, sized_variables


def add_storage(parts: Assembly) -> None:
    """Unless a store says otherwise, each way bears half the round trip's loss, by ratio."""
    stores, unit = list(parts.each("storage")), parts.units.power
    intake, output = (
        {
            key: (0.0, times(getattr(store, most), factor(getattr(store, profile), at.period)))
            for store, at, key in stores
        }
        for most, profile in (("intake", "charge_availability"), ("power", "availability"))
    )
    charge = sized_variables(parts, "charge", Element.STORAGE, intake, start=0.0)
    discharge = sized_variables(parts, "discharge", Element.STORAGE, output, start=0.0)
    levels = {key: _levels(store, at) for store, at, key in stores}
    stored = sized_variables(parts, "stored", Element.STORAGE, levels)
    flows = {key: store.inflow[at.period - 1] for store, at, key in stores if store.inflow}
    kept = {key: (min(flow, 0.0), flow) for key, flow in flows.items()}
    inflow = parts.variables("inflow", Element.STORAGE, kept, unit=unit) if kept else {}
    given = {
        (s.name,): s.initial_mwh for s in parts.market.case.storage if s.initial_mwh is not None
    }
    firsts, contents = parts.parameters("stored_initial", given), {}
    for store, at, key in stores:
        parts.active_power.inject(store.bus, at, discharge[key] - charge[key])
        kept_in, kept_out = store.efficiencies(at.period)
        gain = kept_in * charge[key] - discharge[key] / kept_out
        if store.inflow:
            gain += inflow[key]
        left = _left(parts, stored, firsts, store, at)
        contents[key] = (stored[key] - left - at.hours * gain, 0.0)
        final = store.initial_mwh if store.final_mwh is None else store.final_mwh
        if final is not None and _refills(store, at):
            stored[key].setlb(max(range_of(stored[key])[0], final))
        elif store.final_mwh is not None and store.ending == "cyclic" and _is_last(at):
            stored[key].bounds = (final, final)
    parts.constraints("storage_content", Element.STORAGE, contents, unit=unit)
    add_optional_costs(parts, discharge, Element.STORAGE, "cost", "extra_cost")
    add_optional_costs(parts, charge, Element.STORAGE, "charge_cost", "extra_charge_cost")
    add_optional_costs(parts, stored, Element.STORAGE, extra="holding_cost")
    if any(store.spill_cost for store in parts.market.case.storage):
        spilled = {key: flow - inflow[key] for key, flow in flows.items()}
        spill = parts.expressions("spill", Element.STORAGE, spilled)
        add_optional_costs(parts, spill, Element.STORAGE, extra="spill_cost")


def _left(parts: Assembly, stored: pyo.Var, firsts: Any, store: Storage, at: Snapshot) -> Any:
    """What remains of its content before this period."""
    lasting = (1 - in_period(store.standing_loss, at.period)) ** at.hours
    if at.period > 1 or (store.ending == "cyclic" and store.final_mwh is None):
        return lasting * stored[store.name, at.period - 1 or at.case.periods, *at.key[1:]]
    if store.initial_mwh is None:
        first = store.first_mwh * scale(parts.model, Element.STORAGE, store.name)
    else:
        first = firsts[store.name,]
    return (lasting if store.initial_decays else 1.0) * first


def _is_last(at: Snapshot) -> bool:
    return at.period == at.case.periods


def _refills(store: Storage, at: Snapshot) -> bool:
    return store.ending == "refilled" and _is_last(at)


def _levels(store: Storage, at: Snapshot) -> Bounds:
    least = in_period(store.least, at.period)
    if store.initial_mwh is None and store.final_mwh is None and _refills(store, at):
        least = max(least, store.initial)
    return times(store.energy, least), times(store.energy, in_period(store.most, at.period))
