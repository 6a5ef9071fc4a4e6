"""Regions that hang from one another, as the parts of a distribution feeder do."""

from collections import defaultdict
from typing import NamedTuple

from ..cases.case import Case, Name
from ..cases.regions import Regions
from ..errors import NotApplicable, some


class RegionTree(NamedTuple):
    """A child region takes the lines to its parent, whose bus at their far end is its root."""

    buses: Regions
    lines: dict[Name, str]
    roots: dict[str, int]  # parents come before their children


def region_tree(case: Case, regions: Regions) -> RegionTree:
    def refuse(cause: str) -> NotApplicable:
        return NotApplicable(f"the regions do not form a tree ({cause}); admm takes any regions")

    supply = case.reference_buses()
    if len(supply) > 1:
        raise refuse(f"there are several supply points: buses {some([b.name for b in supply])}")
    borders: dict[str, list[tuple[Name, int, int]]] = defaultdict(list)
    for line in case.branches:
        for near, far in ((line.from_bus, line.to_bus), (line.to_bus, line.from_bus)):
            if regions[near] != regions[far]:
                borders[regions[near]].append((line.name, near, far))

    lines = {
        b.name: regions[b.from_bus]
        for b in case.branches
        if regions[b.from_bus] == regions[b.to_bus]
    }
    roots = {regions[supply[0].name]: supply[0].name}
    reached = list(roots)
    for parent in reached:
        for name, near, far in borders[parent]:
            child = regions[far]
            if name in lines:
                continue
            if child not in roots:
                reached.append(child)
            if roots.setdefault(child, near) != near:
                raise refuse(f"region {child} is fed at both bus {roots[child]} and bus {near}")
            lines[name] = child
    return RegionTree(regions, lines, roots)


def whole_grid(case: Case) -> RegionTree:
    """Each island as one region, rooted at its first reference bus."""
    references = {bus.name for bus in case.reference_buses()}
    buses: Regions = {}
    roots = {}
    for number, island in enumerate(case.islands(), 1):
        buses |= {bus.name: str(number) for bus in island}
        roots[str(number)] = next(bus.name for bus in island if bus.name in references)
    return RegionTree(buses, {line.name: buses[line.from_bus] for line in case.branches}, roots)
