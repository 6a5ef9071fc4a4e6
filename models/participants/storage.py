"""Storage, whose state of charge ties the periods together."""

from math import sqrt

from ...cases.case import Storage
from ..assembly import Assembly
from ..market import Element, Snapshot
from .cost_curves import add_optional_costs


def add_storage(parts: Assembly) -> None:
    """Unless a store says otherwise, each way bears half the round trip's loss, by ratio."""
    stores, unit = list(parts.each("storage")), parts.units.power
    intake = {key: (0.0, store.intake) for store, _, key in stores}
    charge = parts.variables("charge", Element.STORAGE, intake, unit=unit, start=0.0)
    output = {key: (0.0, store.power) for store, _, key in stores}
    discharge = parts.variables("discharge", Element.STORAGE, output, unit=unit, start=0.0)
    levels = {key: (_least_stored(store, at), store.energy) for store, at, key in stores}
    stored = parts.variables("stored", Element.STORAGE, levels, unit=unit)
    inflows = {key: (0.0, store.inflow[at.period - 1]) for store, at, key in stores if store.inflow}
    inflow = parts.variables("inflow", Element.STORAGE, inflows, unit=unit) if inflows else {}
    contents = {}
    for store, at, key in stores:
        parts.active_power.inject(store.bus, at, discharge[key] - charge[key])
        lasting = (1 - store.standing_loss) ** at.hours
        if at.period > 1 or store.ending == "cyclic":
            left = lasting * stored[store.name, at.period - 1 or at.case.periods, *at.key[1:]]
        else:
            left = (lasting if store.initial_decays else 1.0) * store.initial * store.energy
        kept_in = store.charge_efficiency or sqrt(store.efficiency)
        gain = kept_in * charge[key] - kept_in / store.efficiency * discharge[key]
        if store.inflow:
            gain += inflow[key]
        contents[key] = (stored[key] - left - at.hours * gain, 0.0)
    parts.constraints("storage_content", Element.STORAGE, contents, unit=unit)
    add_optional_costs(parts, discharge, Element.STORAGE, "cost")
    add_optional_costs(parts, charge, Element.STORAGE, "charge_cost")


def _least_stored(store: Storage, at: Snapshot) -> float:
    refilled = store.ending == "refilled" and at.period == at.case.periods
    return store.energy * max(store.least, store.initial if refilled else 0.0)
