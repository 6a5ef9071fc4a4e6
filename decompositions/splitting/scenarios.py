"""The split among scenarios, which share the decisions that are made ahead (non-anticipativity)."""

from dataclasses import replace

import numpy as np

from ...errors import NotApplicable
from ...models.ownership import by_scenario
from .problem import Problem
from .sharing import Division, divide, share
from .split import split

_NARROWEST = 1e-4  # typical units


def among_scenarios(problem: Problem) -> Division:
    """In a model of the user's, its owners are the scenarios, and all count alike."""
    market = problem.market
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
    # A multiplier grows by the disagreement, which for a small participant is small.
    spans = (scenarios.program.upper - scenarios.program.lower)[sharing.column]
    firmness = 1 / np.clip(spans, _NARROWEST, 1.0)
    return divide(scenarios, replace(sharing, parts=parts, weights=weights, firmness=firmness))
