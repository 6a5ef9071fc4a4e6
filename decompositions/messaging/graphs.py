"""Who may talk to whom, in an algorithm that works on any graph."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, pairwise, product

from ...cases.case import Case
from ...cases.records import buses_of
from ...controls import Graph
from ...errors import InputError, some, unknown

Edge = tuple[str, str]


def neighbours_on(
    graph: Graph, agents: Sequence[str], on_grid: Iterable[Edge]
) -> dict[str, list[str]]:
    """`on_grid` is read only if that graph is chosen."""
    shapes: dict[str, Iterable[Edge]] = {
        "ring": pairwise([*agents, agents[0]]),
        "star": product(agents[:1], agents[1:]),
        "complete": combinations(agents, 2),
        "grid": on_grid,
    }
    if isinstance(graph, str) and graph not in shapes:
        raise InputError(unknown("graph", graph, shapes))
    found: dict[str, dict[str, None]] = {name: {} for name in agents}
    for pair in shapes[graph] if isinstance(graph, str) else graph:
        for near, far in (pair, pair[::-1]):
            if near not in found:
                raise InputError(f"graph: {unknown('agent', near, agents)}")
            if near != far:
                found[near][far] = None
    reached, apart = [agents[0]], dict.fromkeys(agents[1:], True)
    for name in reached:
        reached += [other for other in found[name] if apart.pop(other, False)]
    if apart:
        raise InputError(f"graph: no path leads from {agents[0]} to {some(list(apart))}")
    return {name: list(others) for name, others in found.items()}


def along_lines(case: Case, buses: Mapping[str, Iterable[int]]) -> Iterator[Edge]:
    """Agents are neighbours at one bus, and across a line. A bus where there is none goes to the
    nearest."""
    lines = [buses_of(each)[:2] for each in (*case.branches, *case.links)]
    at: dict[int, list[str]] = defaultdict(list)
    beside = defaultdict(list)
    for agent, own in buses.items():
        for bus in own:
            at[bus].append(agent)
    for first, second in lines:
        beside[first].append(second)
        beside[second].append(first)
    for bus in (reached := list(at)):
        yield from combinations(at[bus], 2)
        for other in beside[bus]:
            if other not in at:
                at[other] = at[bus]
                reached.append(other)
    for first, second in lines:
        yield from product(at[first], at[second])
