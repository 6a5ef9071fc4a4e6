"""Branch and price (Barnhart et al., 1998) with diving: from a blend of schedules to a true one.

A part's schedules that share their integer decisions can be blended freely. So a blend is a true
schedule once no part mixes decisions. A part's `favourite` decisions are those with the
most weight. A node takes the least mixed part, and in it the decision d whose mean in the blend is
furthest from its favourite value v. If the mean is above v, the branches are

    d ≤ v    or    d ≥ v + 1

and the mirror image if it is below. Column generation runs again under those limits. Before
either, a dive is tried, which fixes several decisions at their favourites. A node is
pruned once its dual bound reaches the cost of the best schedule found.
"""

from collections.abc import Callable, Generator
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from ..algorithm import Progress
from .column_generation import Ascent
from .column_pool import Pool
from .master_heuristic import best_decisions
from .restricted_master import Blend

# Chosen on the days of pglib-uc in the benchmarks.
_ROUGH = 1e-3  # the gap at which a step of a dive has its prices
_FIRST_RADIUS, _WIDEST = 0.05, 100.0  # times the highest hull price
_BETWEEN_HEURISTICS = 25  # rounds
_GOOD = 2e-3  # how far above the bound a first guess may be; later ones may be further
_BETWEEN_GUESSES = 60  # visits
_SURE = 0.9  # a favourite with this much weight is fixed along with the first
_PATIENCE, _GROWING_PATIENCE = 2e-3, 1.3  # the rise of the bound at which a step is put off


class Limit(NamedTuple):
    places: np.ndarray
    lowest: np.ndarray | float
    highest: np.ndarray | float


class Node(NamedTuple):
    """Each part has a known schedule within these limits, since the parent's blend had one."""

    limits: tuple[Limit, ...]
    parent: Ascent


class Mix(NamedTuple):
    """The decisions on which a part's blended schedules differ."""

    places: np.ndarray
    mean: np.ndarray
    favourite: np.ndarray
    share: float  # the favourite's weight


class Recovery:
    def __init__(
        self, root: Ascent, confine: Callable[[np.ndarray], None], tol: float, spare: int
    ) -> None:
        """`confine` sets new limits on all decisions: a row of lowest, and one of highest.

        `spare` are the rounds that a schedule may take beyond `tol`; see `Ascent.climb`.
        """
        self._spare = spare
        self._root, self._confine, self._tol, self._pool = root, confine, tol, root.master.pool
        self._open = [Node((), root)]
        self._patience = _PATIENCE
        self._heuristic_at = -inf  # how many rounds of schedules there were then
        self._next_guess, self._good = 1, _GOOD
        self.visits = 0
        self.best: Blend | None = None

    def search(self, gap: float, go_on: Callable[[], bool]) -> Generator[Progress, None, None]:
        """Until nothing can be `gap` cheaper; or, once there is a schedule, while `go_on()`."""
        diving, money = True, self._root.money
        while self._open and (self.best is None or go_on()):
            if self.best is None and self.visits >= self._next_guess:
                yield from self._guess()
                continue
            if not diving and self.best is not None:
                if self._pool.rounds >= self._heuristic_at + _BETWEEN_HEURISTICS:
                    yield from self.recombine(gap)
                self._open.sort(key=lambda node: -node.parent.bound)
            ceiling = inf if self.best is None else self.best.cost - gap * money
            node = self._open.pop()
            # A step that proves dear is put off, in case another way down is cheaper.
            dear = node.parent.bound + self._patience * money if self._open else inf
            diving = node.parent.bound < ceiling and (yield from self._visit(node, ceiling, dear))

    def recombine(self, gap: float) -> Generator[Progress, None, None]:
        """Run the restricted master heuristic, which may join decisions from different dives."""
        if self.best is None or not self._open or self._pool.rounds == self._heuristic_at:
            return
        ceiling = self.best.cost - gap * self._root.money
        if ceiling > self._root.bound:
            yield from self._try_heuristic(ceiling - self._root.bound, ceiling)
        self._heuristic_at = self._pool.rounds

    def _guess(self) -> Generator[Progress, None, None]:
        """Run the heuristic on the decisions that are best at the hull prices.

        In a large fleet these mostly make a good schedule, whereas a dive is long: each unit that
        is fixed only hands its fraction on to a similar one.
        """
        root, self._next_guess = self._root, self.visits + _BETWEEN_GUESSES
        yield from self._try_heuristic(self._tol * root.money, root.bound + self._good * root.money)
        self._good *= 4

    def _try_heuristic(self, room: float, ceiling: float) -> Generator[Progress, None, None]:
        found = best_decisions(self._root.master, self._root.centre, room, ceiling)
        if found is not None:
            node = Node((Limit(np.arange(len(found)), found, found),), self._root)
            yield from self._visit(node, ceiling, inf)

    def _visit(self, node: Node, ceiling: float, dear: float) -> Generator[Progress, None, bool]:
        """Returns whether the dive goes on."""
        self.visits += 1
        level = abs(self._root.centre).max(initial=0.0) or self._root.radius
        wide, rough = min(node.parent.radius, _WIDEST * level), max(_ROUGH, self._tol)
        ascent = replace(node.parent, radius=wide, hasty=True, stuck=False)
        self._confine(self._range_of(node))
        solved = ascent.needs_no_round(rough)  # at the parent's radius, which takes few pivots
        if not solved:
            ascent.radius = _FIRST_RADIUS * level
        for tol, known, spare in ((rough, solved, 0), (self._tol, False, self._spare)):
            yield from ascent.climb(tol, min(ceiling, dear), known, spare)
            if ascent.hopeless or ascent.bound >= ceiling:
                return False
            if ascent.bound >= dear:
                self._open.insert(0, node._replace(parent=ascent))
                self._patience *= _GROWING_PATIENCE
                return True
            assert ascent.blend is not None
            if mixes := mixes_of(self._pool, ascent.blend):
                self._open += [Node(node.limits + more, ascent) for more in _children(mixes)]
                return True
            if self.best is None or ascent.blend.cost < self.best.cost:
                self.best = ascent.blend
        return False

    def _range_of(self, node: Node) -> np.ndarray:
        ends = np.outer([-inf, inf], np.ones(len(self._pool.decision_part)))
        for places, lowest, highest in node.limits:
            ends[0, places] = np.maximum(ends[0, places], lowest)
            ends[1, places] = np.minimum(ends[1, places], highest)
        return ends


def _children(mixes: list[Mix]) -> list[tuple[Limit, ...]]:
    """The two branches on one decision, which together cover all schedules.

    A dive follows them, and is tried first since the list is a stack. It fixes the favourite
    decisions of the least mixed part, and of every part that is nearly sure of its own.
    """
    first = max(mixes, key=lambda mix: mix.share)
    k = int(abs(first.mean - first.favourite).argmax())
    place, value = first.places[[k]], first.favourite[k]
    if first.mean[k] >= value:
        sides = [(Limit(place, value + 1, inf),), (Limit(place, -inf, value),)]
    else:
        sides = [(Limit(place, -inf, value - 1),), (Limit(place, value, inf),)]
    sure = (mix for mix in mixes if mix is first or mix.share > _SURE)
    bold = tuple(Limit(mix.places, mix.favourite, mix.favourite) for mix in sure)
    return [*sides, bold] if len(first.places) > 1 else [*sides]


def mixes_of(pool: Pool, blend: Blend) -> list[Mix]:
    found, parts = [], pool.part[blend.schedules]
    for part in np.intersect1d(np.flatnonzero(np.bincount(parts) > 1), pool.decision_part):
        told, shares = pool.decisions[blend.schedules[parts == part]], blend.weights[parts == part]
        decisions = told.data.reshape(len(shares), -1)
        places = told.indices[: decisions.shape[1]]
        mixed = np.ptp(decisions, axis=0) > 0
        if mixed.any():
            kinds, kind = np.unique(decisions[:, mixed], axis=0, return_inverse=True)
            totals = np.bincount(kind, shares)
            if totals.sum() - totals.max() > 1e-9:
                mean = shares @ decisions[:, mixed]
                found.append(Mix(places[mixed], mean, kinds[totals.argmax()], totals.max()))
    return found
