"""From a blend to a schedule: branch and price, diving first.

A part's schedules that share their integer decisions can be blended freely. So a blend is a true
schedule once no part mixes decisions. Until then, one mixed part after another is held to its
favourite, on just those decisions that it mixes, and all agents answer new prices.
"""

from collections.abc import Callable, Generator
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from ..algorithm import Progress
from .ascent import Ascent
from .assortment import best_decisions
from .master import Blend, Pool

_ROUGH = 1e-3  # the gap at which a step of a dive has its prices
_FIRST_RADIUS = 0.05  # share of the highest hull price
_BETWEEN_ASSORTMENTS = 25  # rounds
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
    def __init__(self, root: Ascent, confine: Callable[[np.ndarray], None], tol: float) -> None:
        """`confine` sets new limits on all decisions: a row of lowest, and one of highest."""
        self._root, self._confine, self._tol, self._pool = root, confine, tol, root.master.pool
        self._open = [Node((), root)]
        self._patience = _PATIENCE
        self._assorted_at = -inf  # how many rounds of schedules there were then
        self.visits = 0
        self.best: Blend | None = None

    def search(self, gap: float, go_on: Callable[[], bool]) -> Generator[Progress, None, None]:
        """Until nothing can be `gap` cheaper; or, once there is a schedule, while `go_on()`."""
        diving, money = True, self._root.money
        while self._open and (self.best is None or go_on()):
            if not diving and self.best is not None:
                if len(self._pool.costs) >= self._assorted_at + _BETWEEN_ASSORTMENTS:
                    yield from self.assort(gap)
                self._open.sort(key=lambda node: -node.parent.bound)
            ceiling = inf if self.best is None else self.best.cost - gap * money
            node = self._open.pop()
            # A step that proves dear is put off, in case another way down is cheaper.
            dear = node.parent.bound + self._patience * money if self._open else inf
            diving = node.parent.bound < ceiling and (yield from self._visit(node, ceiling, dear))

    def assort(self, gap: float) -> Generator[Progress, None, None]:
        """Try decisions that were told in different dives together."""
        if self.best is None or not self._open or len(self._pool.costs) == self._assorted_at:
            return
        root, ceiling = self._root, self.best.cost - gap * self._root.money
        if ceiling > root.bound:
            found = best_decisions(root.master, root.centre, ceiling - root.bound, ceiling)
            if found is not None:
                node = Node((Limit(np.arange(len(found)), found, found),), root)
                yield from self._visit(node, ceiling, inf)
        self._assorted_at = len(self._pool.costs)

    def _visit(self, node: Node, ceiling: float, dear: float) -> Generator[Progress, None, bool]:
        """Returns whether the dive goes on."""
        self.visits += 1
        level = abs(self._root.centre).max(initial=0.0) or self._root.radius
        ascent = replace(node.parent, radius=_FIRST_RADIUS * level, hasty=True, stuck=False)
        self._confine(self._range_of(node))
        for tol in (max(_ROUGH, self._tol), self._tol):
            yield from ascent.climb(tol, min(ceiling, dear))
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
    """Two that leave nothing out, and last, to be tried first, a bolder one."""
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
    found, weights = [], blend.weights
    blended = np.flatnonzero(np.diff(weights.indptr) > 1)
    for part in np.intersect1d(blended, pool.decision_part):
        entries = slice(*weights.indptr[part : part + 2])
        places, shares = np.flatnonzero(pool.decision_part == part), weights.data[entries]
        decisions = pool.decisions[np.ix_(weights.indices[entries], places)]
        mixed = np.ptp(decisions, axis=0) > 0
        if mixed.any():
            kinds, kind = np.unique(decisions[:, mixed], axis=0, return_inverse=True)
            totals = np.bincount(kind, shares)
            if totals.sum() - totals.max() > 1e-9:
                mean = shares @ decisions[:, mixed]
                found.append(Mix(places[mixed], mean, kinds[totals.argmax()], totals.max()))
    return found
