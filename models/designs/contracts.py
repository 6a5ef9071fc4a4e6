"""Bilateral contracts among peers, on top of the network's balances.

A peer is a company, or a participant that names none. All that it injects, it has sold. It sells
no more than it supplies itself, so that no fee can be avoided by reselling.
"""

from collections import defaultdict
from math import inf
from operator import attrgetter
from typing import Any, NamedTuple

import pyomo.environ as pyo

from ...cases.case import Case
from ...cases.periods import in_periods
from ...errors import InputError
from ..assembly import FREE, Assembly, range_of
from ..market import Element, Key, Snapshot, Traits
from ..ownership import OPERATOR, company_of
from ..participants.kinds import KINDS, add_participants, peers_of
from .partners import MAX_CONTRACTS, Terms

_UNLIMITED = 1e30  # MW


class _Position(NamedTuple):
    injections: list[Any]
    supplies: list[Any]  # never negative


def check_size(case: Case, terms: Terms) -> None:
    """Before anything large is built. Those who can trade in the first period give a least size."""
    if len(peers_of(case.active)) ** 2 * case.periods > MAX_CONTRACTS:
        first = Assembly("", in_periods(case, 1, 1), "", Traits(linear=True))
        add_participants(first)
        terms.pairs(*_positions(first)[1:], case.periods)


def add_contracts(parts: Assembly, terms: Terms) -> None:
    """`sell[peer, partner, t]` and `buy[partner, peer, t]` are the two sides of one contract."""
    market, unit = parts.market, parts.units.power
    positions, supplying, consuming = _positions(parts)
    pairs = terms.pairs(supplying, consuming, len(market.snapshots))
    limits = dict.fromkeys(pairs, (0.0, inf)) | _operators_contracts(parts, supplying, positions)
    market.contracts = {pair: terms.fee(*pair) for pair in limits}
    terms.check_size(len(limits) * len(market.snapshots))

    keys: list[Any] = [
        (seller, buyer, *at.key) for at in market.snapshots for seller, buyer in limits
    ]
    bought: list[Any] = [(buyer, seller, *when) for seller, buyer, *when in keys]
    sell = parts.variables("sell", Element.PEER, {key: limits[key[:2]] for key in keys}, unit=unit)
    buy = parts.variables(
        "buy", Element.PEER, {key: limits[key[1::-1]] for key in bought}, unit=unit
    )
    agreements = {
        key: (sell[key] - buy[other], 0.0) for key, other in zip(keys, bought, strict=True)
    }
    parts.constraints("agreement", Element.PEER, agreements, unit=unit)

    sales, purchases = defaultdict(list), defaultdict(list)
    for key, other in zip(keys, bought, strict=True):
        sales[key[0], *key[2:]].append((sell[key], limits[key[:2]] is not FREE))
        purchases[other[0], *other[2:]].append(buy[other])
        if fee := market.contracts[key[:2]]:
            parts.costs.append(fee * market.case.weight(key[2]) * buy[other])
    covered, own_supply = {}, {}
    for key, (injections, supplies) in positions.items():
        net = pyo.quicksum(sale for sale, _ in sales[key]) - pyo.quicksum(purchases[key])
        covered[key] = parts.equation(pyo.quicksum(injections) - net)
        if purchases[key] and (own := [sale for sale, is_own in sales[key] if is_own]):
            own_supply[key] = (None, pyo.quicksum(own) - pyo.quicksum(supplies), 0.0)
    parts.constraints("position", Element.PEER, covered, unit=unit)
    parts.constraints("own_supply", Element.PEER, own_supply, unit=unit)


def _positions(parts: Assembly) -> tuple[dict[Key, _Position], set[str], set[str]]:
    """Each peer's terms in each snapshot; then who can ever supply, and who can consume."""
    model = parts.model
    positions: dict[Key, _Position] = defaultdict(lambda: _Position([], []))
    supplying, consuming = set(), set()

    def book(who: Any, at: Snapshot, power: Any, least: float, most: float) -> None:
        peer = company_of(who)
        positions[peer, *at.key].injections.append(power)
        if most > 0:
            supplying.add(peer)
            # What can go either way supplies all that it stands above its least.
            supply = power - min(least, 0.0) if least > -inf else min(most, _UNLIMITED)
            positions[peer, *at.key].supplies.append(supply)
        if least < 0:
            consuming.add(peer)

    for kind in filter(attrgetter("is_peer"), KINDS):
        for record, at, key in parts.each(kind.table):
            (port,) = kind.ports(model, record, at, key)
            if not port.active.terms:
                book(record, at, *[port.active.constant] * 3)
            for sign, variable in port.active.terms:
                low, high = (sign * end for end in range_of(variable))
                book(record, at, sign * variable, min(low, high), max(low, high))
    return positions, supplying, consuming


def _operators_contracts(
    parts: Assembly, supplying: set[str], positions: dict[Key, _Position]
) -> dict[tuple[str, str], tuple[float, float]]:
    """The operator buys what the network loses, from anyone. The balances say how much that is.

    If nothing is lost, it has one contract, of no volume, with the peer of the largest load. That
    ties the nodal prices to what this peer pays at the margin.
    """
    case = parts.market.case
    lossy = not parts.market.traits.linear or sum(bus.shunt_mw for bus in case.buses) > 0
    for link in case.links:
        if link.outlets or link.efficiency is not None:
            raise InputError(
                f"{case.place(link.origin)}: {link.label} converts energy, which contracts cannot "
                "follow; they take links with two ends and a constant loss_share"
            )
        lossy |= bool(link.loss_fixed or link.loss_share)
        if link.loss_share < 0 or link.delivered(link.p_min) > link.p_min:
            raise InputError(
                f"{case.place(link.origin)}: {link.label} can deliver more than it takes, which "
                "no peer would have sold; give it one direction and losses from 0"
            )
    if lossy:
        return {(peer, OPERATOR): (0.0, inf) for peer in sorted(supplying)}
    loads = dict.fromkeys(sorted({key[0] for key in positions}), 0.0)
    for load in case.loads:
        loads[company_of(load)] += load.p
    return {(max(loads, key=loads.__getitem__), OPERATOR): FREE}
