"""Global constraints: on emissions, on a carrier's energy, and on what may be built."""

import re
from collections.abc import Callable, Mapping
from math import inf

from ....errors import InputError, unknown, warn
from ...records import Term
from ...records.limits import CAPACITY
from .components import Component, Network
from .output import power
from .sizes import is_investment

Sum = tuple[list[Term], float]  # terms, and a constant
_SENSES = ("<=", ">=", "==", "=")


def add_global_constraint(row: Component) -> None:
    if row["type"] not in _SUMS:
        row.count_as_read(*row.cells)
        row.leave_out(f"the type {row['type']!r}")
        return
    if (sense := row["sense"]) not in _SENSES:
        raise InputError(f"{row.origin}: {unknown('sense', sense, _SENSES)}")
    terms, constant = _SUMS[row["type"]](row)
    limit = row["constant"] - constant
    low, high = -inf if sense == "<=" else limit, inf if sense == ">=" else limit
    row.limit("", *terms, low=low, high=high, total=True)


def _primary_energy(row: Component) -> Sum:
    carriers, attribute = row.network.tables["Carrier"].static, row["carrier_attribute"]
    if attribute not in carriers:
        raise InputError(f"{row.origin}: {unknown('column of carriers', attribute, carriers)}")
    return _energy(row.network, carriers[attribute].fillna(0.0).to_dict(), as_fuel=True)


def _energy(network: Network, rates: Mapping[str, float], as_fuel: bool = False) -> Sum:
    """What generators make or burn, and what storage that is not cyclic loses on the whole."""
    terms, constant, last = [], 0.0, 0 * network.hours
    last[-1] = 1.0
    for row in network["Generator StorageUnit Store"]:
        if not (row["active"] and (rate := rates.get(row["carrier"]))):
            continue
        if row.kind == "Generator":
            efficiency = row.series("efficiency") if as_fuel else 1.0
            terms.append(power(row, rate * network.energy_weights / efficiency))
        elif not row["e_cyclic" if row.kind == "Store" else "cyclic_state_of_charge"]:
            terms.append(row.term("stored", -rate * last))
            constant += (
                rate * row["e_initial" if row.kind == "Store" else "state_of_charge_initial"]
            )
    return terms, constant


def _transmission(row: Component, weight: Callable[[Component], float]) -> Sum:
    carriers = [name.strip() for name in re.sub(r"[][()]", "", row["carrier_attribute"]).split(",")]
    built = (each for each in row.network["Line Link"] if is_investment(each))
    return [each.term(CAPACITY, weight(each)) for each in built if each["carrier"] in carriers], 0.0


def _without_upkeep(row: Component) -> float:
    return row.capital_cost - row["fom_cost"]


def _technology(row: Component) -> Sum:
    if row.network.release < (1, 3):
        cause = "it holds, with its bus, though the optimize of PyPSA 1.2 leaves it out"
        warn(f"{row.origin}: {cause}")
    bus, carrier = row["bus"] if "bus" in row.cells else "", row["carrier_attribute"]
    terms = [
        each.term(CAPACITY)
        for each in row.network["Generator StorageUnit Store Line Link Process"]
        if is_investment(each) and each["carrier"] == carrier
        if not (isinstance(bus, str) and bus)
        or each.cells.get("bus0", each.cells.get("bus")) == bus
    ]
    return terms, 0.0


_SUMS: dict[str, Callable[[Component], Sum]] = {
    "primary_energy": _primary_energy,
    "operational_limit": lambda row: _energy(row.network, {row["carrier_attribute"]: 1.0}),
    "transmission_volume_expansion_limit": lambda row: _transmission(row, lambda c: c["length"]),
    "transmission_expansion_cost_limit": lambda row: _transmission(row, _without_upkeep),
    "tech_capacity_expansion_limit": _technology,
}
