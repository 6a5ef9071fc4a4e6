"""Appendix D of Qin et al.: a multilateral trade on a radial network, as bilateral ones."""

from collections import defaultdict
from collections.abc import Mapping
from math import isfinite
from typing import NamedTuple

from ...cases import Case
from ...errors import InputError, NotApplicable

__all__ = ["bilateral_trades"]


class Bilateral(NamedTuple):
    seller: int
    buyer: int
    mw: float


def bilateral_trades(case: Case, injections: Mapping[int, float]) -> list[Bilateral]:
    """Split a balanced trade, in MW by bus, into trades between two buses.

    Each uses every line in the direction that the whole trade does. So if the whole is
    feasible, they are feasible in any order.

    Args:
        case: A radial grid.
        injections: The MW that the trade injects at each bus. They sum to zero.
    """
    live = case.active
    neighbours: dict[int, set[int]] = {bus.name: set() for bus in live.buses}
    for line in live.branches:
        neighbours[line.from_bus].add(line.to_bus)
        neighbours[line.to_bus].add(line.from_bus)
    islands = [[bus.name for bus in island] for island in live.islands()]
    if sum(map(len, neighbours.values())) // 2 != len(neighbours) - len(islands):
        raise NotApplicable(f"{case.name} has a loop; only a radial network allows this split")
    for bus, mw in injections.items():
        if bus not in neighbours or not isfinite(mw):
            raise InputError(f"trade: {mw} MW at bus {bus!r} is no injection of {case.name}")

    noise = 1e-9 * max([1.0, *map(abs, injections.values())])
    trades: list[Bilateral] = []
    for island in islands:
        if abs(total := sum(injections.get(bus, 0.0) for bus in island)) > 1e3 * noise:
            raise InputError(f"trade: unbalanced by {total:.6g} MW")
        # From the leaves inward: match what meets at a bus, and pass the rest on.
        waiting: dict[int, list[tuple[int, float]]] = defaultdict(list)
        for bus in reversed(island):
            rest = _match([*waiting.pop(bus, []), (bus, injections.get(bus, 0.0))], trades, noise)
            for parent in neighbours.pop(bus) & neighbours.keys():
                waiting[parent] += rest
    return trades


def _match(
    offers: list[tuple[int, float]], trades: list[Bilateral], noise: float
) -> list[tuple[int, float]]:
    sellers = [(bus, mw) for bus, mw in offers if mw > noise]
    buyers = [(bus, mw) for bus, mw in offers if mw < -noise]
    while sellers and buyers:
        (seller, supply), (buyer, demand) = sellers.pop(), buyers.pop()
        trades.append(Bilateral(seller, buyer, min(supply, -demand)))
        if supply + demand > noise:
            sellers.append((seller, supply + demand))
        elif supply + demand < -noise:
            buyers.append((buyer, supply + demand))
    return sellers or buyers
