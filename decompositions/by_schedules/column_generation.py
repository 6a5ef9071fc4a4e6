"""Stabilized column generation (du Merle, Villeneuve, Desrosiers and Hansen, 1999).

Prices climb the Lagrangian dual function

    L(y) = y·b + Σ over agents of the least (cost - earnings at y) among their own schedules.

Every L(y) is a lower bound on the cost of any solution, and every blend that meets the rows is
an upper bound on every L(y). The two meet at the convex-hull prices. To keep prices from jumping,
they stay within a `radius` of the best so far, the `centre`, as in a trust-region method.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from math import inf

import numpy as np

from ...solvers.compiler.scaling import TYPICAL_SLOPE
from ..algorithm import Progress
from .restricted_master import Blend, Master
from .schedulers import Schedule

# Chosen on the days of pglib-uc in the benchmarks.
_NARROWER, _WIDER, _LEAP = 0.8, 2.0, 10.0  # factors on the radius
_GIVE = 0.1  # typical units by which a row must be missed to double the highest price
_FINER = 1e-3  # on the tolerance, in spare rounds
_FURTHEST = 1e7 * TYPICAL_SLOPE  # prices this far out mean that no blend meets the rows


@dataclass
class Ascent:
    """The search for prices under one set of limits on the agents' decisions."""

    master: Master
    ask: Callable[[np.ndarray], Schedule]  # one round at these duals
    centre: np.ndarray  # the best duals so far
    radius: float
    bound: float = -inf
    blend: Blend | None = None
    hopeless: bool = False
    # Whether a round without news leads straight to the prices that meet the rows, if any do.
    hasty: bool = False
    stuck: bool = False

    def climb(
        self, tol: float, ceiling: float = inf, solved: bool = False, spare: int = 0
    ) -> Generator[Progress, None, None]:
        """Until a feasible blend is within `tol` of the bound, or the bound passes `ceiling`.

        `solved`: `blend` is already that for the present centre and radius. With quadratic costs a
        quantity is only as near as the root of the gap, so `spare` rounds may close that further.
        """
        duals = self.centre
        while self.bound < ceiling and not self.hopeless:
            blend = self.blend if solved and self.blend else self._next_blend(duals, tol)
            solved = False
            if self._settles(blend, tol):
                if spare <= 0 or self._settles(blend, _FINER * tol):
                    return
                spare -= 1
            duals, promised = blend.duals, blend.value - self.bound
            value = self.master.dual_value(blend, self.ask(duals))
            self._adapt(blend, (value - self.bound) / promised if 0 < promised < inf else 1.0)
            if value > self.bound:
                self.centre, self.bound = duals, value
            yield Progress(blend.cost, max(min(self.gap, 1.0), blend.missing))

    def needs_no_round(self, tol: float) -> bool:
        """Whether the schedules already told blend to within `tol` of the bound."""
        return self._settles(self._next_blend(self.centre, tol), tol)

    @property
    def money(self) -> float:
        """What gaps are measured by: the turnover, or all costs if they are less."""
        assert self.blend is not None
        pool, used, weights = self.master.pool, self.blend.schedules, self.blend.weights
        gross = abs(pool.costs[used]) @ weights
        turnover = abs(self.master.prices(self.centre)) @ abs(weights @ pool.quantities[used])
        return max(min(gross, turnover), 1e-3 * max(gross, turnover), 1e-3)

    @property
    def gap(self) -> float:
        assert self.blend is not None
        return max(self.blend.value - self.bound, 0.0) / self.money

    def _settles(self, blend: Blend, tol: float) -> bool:
        return blend.feasible and self.gap <= tol

    def _next_blend(self, duals: np.ndarray, tol: float) -> Blend:
        """If nothing is to be gained near the centre, look further before spending a round."""
        while True:
            give = _GIVE * self.radius / abs(self.centre).max(initial=self.radius)
            self.master.hold_near(self.centre, self.radius, give)
            self.blend = self.master.solve(duals)
            if self.blend.feasible or self.radius >= _FURTHEST:
                return self.blend
            if self.gap > tol and not self.stuck:
                return self.blend
            self.radius *= _LEAP if self.stuck else _WIDER

    def _adapt(self, blend: Blend, kept: float) -> None:
        """`kept` is the share of the promised rise that came true."""
        no_news = kept > 0.99 and not blend.feasible
        self.hopeless = no_news and self.radius >= _FURTHEST
        self.stuck = no_news and self.hasty
        if kept > 0.5 and not blend.feasible:
            self.radius = min(self.radius * (_LEAP if no_news else _WIDER), _FURTHEST)
        elif kept < 0:
            step = abs(blend.duals - self.centre)[self.master.priced].max(initial=0.0)
            self.radius = _NARROWER * min(self.radius, 2 * step or self.radius)
