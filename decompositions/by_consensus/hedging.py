"""Progressive hedging (Rockafellar and Wets, 1991): consensus ADMM among scenarios.

Each scenario s, of probability π_s, has its own copy x_s of the day-ahead decisions. The
non-anticipativity constraints x_s = x̄ are relaxed:

    x_s ← argmin cost_s + w_s·x_s + ½ ρ (x_s − x̄)²,    x̄ ← Σ π_s x_s,    w_s ← w_s + ρ (x_s − x̄)

The default variant accelerates this as `admm` does.
"""

from dataclasses import replace

import numpy as np

from ...errors import NotApplicable
from ...models.ownership import by_scenario
from ..splitting.sharing import Division, divide, share
from ..splitting.split import split
from .admm import Admm


class Hedging(Admm):
    name = "hedging"
    method = "progressive hedging"
    summary = "progressive hedging: scenarios agree on the day-ahead decisions"
    default_tol = 5e-5

    def divide(self) -> Division:
        """In a model of the user's, its owners are the scenarios, and all count alike."""
        problem, market = self.problem, self.problem.market
        if market is None:
            return problem.overlapping
        chance = {f"scenario {s.name}": s.probability for s in market.scenarios}
        if not chance:
            raise NotApplicable("it needs the model stochastic-dispatch")
        ownership, holders = by_scenario(market)
        scenarios = split(problem.compiled, ownership, next(iter(chance)))
        sharing = share(scenarios, holders)

        # Each scenario bears, and is heard, in proportion to its probability.
        weights = np.concatenate([np.full(len(p.shared), chance[p.name]) for p in sharing.parts])
        weights = weights / sharing.average(weights)
        holders_of = np.bincount(sharing.variable)[sharing.variable]
        parts = []
        for part, shares in zip(sharing.parts, sharing.by_part(weights / holders_of), strict=True):
            paid = part.paid.copy()
            paid[part.shared] = shares
            parts.append(part._replace(paid=paid))
        return divide(scenarios, replace(sharing, parts=parts, weights=weights))
