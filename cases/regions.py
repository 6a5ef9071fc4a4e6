"""Dividing a grid's buses into regions."""

import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from itertools import accumulate
from math import hypot, sqrt
from pathlib import Path
from statistics import median
from typing import Any

from ..errors import InputError, some
from .case import Case
from .feeders import regions_with_feeders
from .files.rows import read_table

# "area", "zone", a count, a table of `bus,region`, {bus: region} or {region: buses}.
RegionChoice = str | int | os.PathLike[str] | Mapping[Any, Any] | None
Regions = dict[int, str]

_MOST_BY_DEFAULT = 16
_ENDINGS = ("", "_number", "_num", "_no", "_id", "_i")
BUS_HEADINGS = [word + ending for word in ("bus", "node") for ending in _ENDINGS]
_OTHER_HEADINGS = {
    "bus": BUS_HEADINGS,
    "region": [
        word + ending for word in ("region", "area", "zone", "partition") for ending in _ENDINGS
    ],
}


def partition(case: Case, choice: RegionChoice = None, word: str = "region") -> Regions:
    """The region of each bus in service. By default the file's areas, if it has several.

    Errors call them by this `word`.
    """
    live = case.active
    if choice is None:
        if any(line.feeder for line in live.branches):
            return regions_with_feeders(live)
        if len({bus.area for bus in live.buses}) > 1:
            return partition(case, "area")
        wanted = min(max(round(sqrt(len(live.buses)) / 5), 2), _MOST_BY_DEFAULT)
        return _by_metis(live, min(wanted, len(live.buses)))
    if choice in ("area", "zone"):
        return {bus.name: str(getattr(bus, str(choice))) for bus in live.buses}
    if isinstance(choice, int) or (isinstance(choice, str) and choice.lstrip("-").isdecimal()):
        if not 1 <= int(choice) <= len(live.buses):
            raise InputError(f"{word}s: cannot make {choice} {word}s of {len(live.buses)} buses")
        return _by_metis(live, int(choice))
    if isinstance(choice, Mapping):
        return _checked(case, f"{word}s", word, _listed(choice, f"{word}s"))
    if not isinstance(choice, str | os.PathLike):
        raise InputError(f"{word}s: give area, zone, a number, a file or a mapping of buses")
    rows = read_table(Path(choice), ("bus", "region"), None, f"{word}s", _OTHER_HEADINGS)
    entries = ((row.place, row.whole("bus"), row.name("region")) for row in rows)
    return _checked(case, str(choice), word, entries)


def _listed(choice: Mapping[Any, Any], place: str) -> Iterable[tuple[str, int, str]]:
    for key, value in choice.items():
        if isinstance(value, Collection) and not isinstance(value, str):
            yield from ((place, bus, str(key)) for bus in value)
        else:
            yield place, key, str(value)


def _checked(
    case: Case, source: str, word: str, entries: Iterable[tuple[str, int, str]]
) -> Regions:
    known = {bus.name for bus in case.buses}
    regions: Regions = {}
    for place, bus, region in entries:
        if bus not in known:
            raise InputError(f"{place}: {case.name} has no bus {bus!r}")
        if bus in regions:
            raise InputError(f"{place}: bus {bus} is repeated; it is already in {regions[bus]}")
        regions[bus] = region
    missing = [str(bus.name) for bus in case.active.buses if bus.name not in regions]
    if missing:
        raise InputError(f"{source}: no {word} is given for bus {some(missing)}")
    return {bus.name: regions[bus.name] for bus in case.active.buses}


def _by_metis(case: Case, count: int) -> Regions:
    """Connected parts of like size, cut where impedance is high: weak ties agree soonest."""
    # In order of their names, so that the order of a file's rows cannot change the parts.
    islands = sorted(sorted(bus.name for bus in island) for island in case.islands())
    islands.sort(key=len)
    shares = [1] * len(islands)
    for _ in range(count - len(islands)):
        shares[max(range(len(islands)), key=lambda k: len(islands[k]) / (shares[k] + 1))] += 1
    strength = _strengths(case)
    parts = [
        part
        for island, share in zip(islands, shares, strict=True)
        for part in _cut(island, strength, share)
    ]
    while len(parts) > count:  # more islands than regions
        parts = [parts[0] + parts[1], *parts[2:]]
    numbered = enumerate(sorted(parts, key=min), 1)
    regions = {bus: str(number) for number, part in numbered for bus in part}
    return {bus.name: regions[bus.name] for bus in case.buses}


def _strengths(case: Case) -> dict[int, Counter[int]]:
    sizes = [hypot(branch.r, branch.x) for branch in case.branches]
    typical = median(sizes or [1.0]) or 1.0
    strength: dict[int, Counter[int]] = defaultdict(Counter)
    for branch, size in zip(case.branches, sizes, strict=True):
        if branch.from_bus == branch.to_bus:
            continue
        weight = round(10 + 10 * typical / max(size, typical / 100))
        strength[branch.from_bus][branch.to_bus] += weight
        strength[branch.to_bus][branch.from_bus] += weight
    for bus, ties in strength.items():
        strength[bus] = Counter(dict(sorted(ties.items())))
    return strength


def _cut(buses: list[int], strength: dict[int, Counter[int]], count: int) -> list[list[int]]:
    """Exactly `count` connected parts of one island."""
    if count == 1:
        return [buses]
    labels = _labels(buses, strength, count)
    # On small graphs the cut may leave a part empty or in pieces.
    parts = _pieces(dict(zip(buses, labels, strict=True)), strength)
    while len(parts) != count:
        parts.sort(key=len)
        if len(parts) > count:
            smallest = parts.pop(0)
            bordering = {other for bus in smallest for other in strength[bus]}
            next(part for part in parts if bordering.intersection(part)).extend(smallest)
        else:  # the last bus that a search reaches can leave without cutting off another
            (ordered,) = _pieces(dict.fromkeys(parts.pop(), 0), strength)
            parts += [ordered[:-1], ordered[-1:]]
    return parts


def _labels(buses: list[int], strength: dict[int, Counter[int]], count: int) -> list[int]:
    place = {bus: index for index, bus in enumerate(buses)}
    starts = [0, *accumulate(len(strength[bus]) for bus in buses)]
    others = [place[other] for bus in buses for other in strength[bus]]
    weights = [weight for bus in buses for weight in strength[bus].values()]
    try:
        import pymetis
    except ImportError:  # it has no wheel for Windows or ARM Linux
        from scipy import sparse

        from .bisection import bisect

        return bisect(sparse.csr_array((weights, others, starts), dtype=float), count).tolist()
    options = pymetis.Options(contig=1, seed=0, ncuts=8, ufactor=250)
    graph = pymetis.CSRAdjacency(starts, others)
    cut = pymetis.part_graph(count, graph, eweights=weights, recursive=False, options=options)
    return list(cut[1])


def _pieces(labels: dict[int, int], strength: dict[int, Counter[int]]) -> list[list[int]]:
    """The connected groups of buses with equal labels, each in breadth-first order."""
    unseen, pieces = dict(labels), []
    for first, label in labels.items():
        if unseen.pop(first, None) is not None:
            piece = [first]
            for bus in piece:
                reached = [other for other in strength[bus] if unseen.get(other) == label]
                piece += reached
                for other in reached:
                    del unseen[other]
            pieces.append(piece)
    return pieces
