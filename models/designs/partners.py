"""Who may trade with whom in a peer-to-peer market, and at what fee."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import islice, product
from math import isfinite
from numbers import Real
from typing import Any

from ...cases.case import Case
from ...errors import InputError, unknown
from ..ownership import OPERATOR, company_of
from ..participants.kinds import peers_of

MAX_CONTRACTS = 2_000_000

Pair = tuple[Any, Any]


class Terms:
    """Wherever a peer is named, a community may be, for all its members."""

    def __init__(
        self,
        case: Case,
        partners: Iterable[Pair] | None = None,
        communities: Mapping[str, Iterable[Any]] | None = None,
        fee: float = 0.0,
        fees: Mapping[Pair, float] | None = None,
        preferences: Mapping[Pair, float] | None = None,
    ) -> None:
        live, self._place = case.active, case.place()
        self._peers = sorted(set(map(company_of, peers_of(live))))
        if OPERATOR in self._peers or not self._peers:
            raise InputError(f"{self._place}: it needs peers, and none called {OPERATOR!r}")
        self._names = {peer: [peer] for peer in self._peers}
        short: dict[str, set[str]] = {}
        for each in peers_of(live):
            short.setdefault(str(each.name), set()).add(company_of(each))
        # A participant's bare name will do for its peer, where it can mean no other.
        self._names = {name: list(p) for name, p in short.items() if len(p) == 1} | self._names
        self._community = self._read_communities(communities or {})
        self._partners = None
        if partners is not None:
            self._partners = {
                pair for ends in partners for pair in self._both_ways("partners", ends)
            }
        self._fee = _amount("fee", fee)
        self._fees = {
            pair: _amount("fees", amount)
            for ends, amount in (fees or {}).items()
            for pair in self._both_ways("fees", ends)
        }
        self._worth = {
            (seller, buyer): _amount("preferences", amount)
            for ends, amount in (preferences or {}).items()
            for buyer, seller in self._one_way("preferences", ends)
        }

    def pairs(self, sellers: set[str], buyers: set[str], periods: int) -> list[tuple[str, str]]:
        """Those that may trade. By default all, except members of different communities."""
        found: Iterable[tuple[str, str]]
        if self._partners is not None:
            found = (pair for pair in self._partners if pair[0] in sellers and pair[1] in buyers)
        else:
            groups = defaultdict(list)
            for buyer in buyers:
                groups[self._community.get(buyer)].append(buyer)
            homes = {seller: self._community.get(seller) for seller in sellers}
            found = (
                (seller, buyer)
                for seller, own in homes.items()
                for home in ((own, None) if own else list(groups))
                for buyer in groups.get(home, ())
                if buyer != seller
            )
        pairs = list(islice(found, MAX_CONTRACTS // periods + 1))
        self.check_size(len(pairs) * periods)
        return sorted(pairs)

    def fee(self, seller: str, buyer: str) -> float:
        """What a MWh costs the buyer beyond its price: the fee, less the buyer's preference."""
        if buyer == OPERATOR:
            return 0.0
        return self._fees.get((seller, buyer), self._fee) - self._worth.get((seller, buyer), 0.0)

    def check_size(self, contracts: int) -> None:
        if contracts > MAX_CONTRACTS:
            raise InputError(
                f"{self._place}: over the limit of {MAX_CONTRACTS:,} contracts; "
                "give partners or communities"
            )

    def _read_communities(self, communities: Mapping[str, Iterable[Any]]) -> dict[str, str]:
        home: dict[str, str] = {}
        members = {}
        for name, listed in communities.items():
            place = f"communities.{name}"
            if str(name) in self._names or isinstance(listed, str):
                raise InputError(f"{place}: needs a name that no peer has, and a list of peers")
            members[str(name)] = [peer for each in listed for peer in self._named(place, each)]
            for peer in members[str(name)]:
                if home.setdefault(peer, name) != name:
                    raise InputError(f"{place}: {peer!r} is already in {home[peer]!r}")
        self._names |= members
        return home

    def _named(self, place: str, name: Any) -> list[str]:
        if str(name) not in self._names:
            raise InputError(f"{place}: {unknown('peer', name, self._names)}")
        return self._names[str(name)]

    def _one_way(self, place: str, ends: Any) -> list[tuple[str, str]]:
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise InputError(f"{place}: expected a pair of names, not {ends!r:.60}")
        return [(a, b) for a, b in product(*(self._named(place, end) for end in ends)) if a != b]

    def _both_ways(self, place: str, ends: Any) -> list[tuple[str, str]]:
        return [way for pair in self._one_way(place, ends) for way in (pair, pair[::-1])]


def _amount(place: str, value: Any) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and isfinite(value)):
        raise InputError(f"{place}: expected a number in $/MWh, not {value!r:.60}")
    return float(value)
