"""What Cherukuri and Cortés prove about bid adjustment, and a check of Nash equilibrium."""

from collections.abc import Callable
from math import inf, sqrt

import numpy as np

from .bidders import Costs

__all__ = ["guaranteed_radius", "step_bound"]

_PIVOTAL_BID = 1e3  # times the highest bid: whoever still sells there can ask anything


def step_bound(r: float, a_min: float, a_max: float, load: float) -> float:
    """B(r) of (8): the largest step with which bids come within r of the equilibrium.

    Args:
        r: The distance from the equilibrium bids, in $/MWh.
        a_min, a_max: The least and the largest quadratic cost coefficient, in $/h per MW².
        load: The total, in MW.
    """
    return 1 / (2 * a_max) / (1 / (2 * a_min**2) + 16 * load**2 / r**2)


def guaranteed_radius(r: float, a_min: float, a_max: float, load: float) -> float:
    """The bound (10), within which bids stay from then on.

    Args:
        r: The distance from the equilibrium bids, in $/MWh.
        a_min, a_max: The least and the largest quadratic cost coefficient, in $/h per MW².
        load: The total, in MW.
    """
    return r * sqrt(1 + step_bound(r, a_min, a_max, load) / (2 * a_max))


def least_r(step: float, a_min: float, a_max: float, load: float) -> float:
    """The r at which B(r) equals `step`; infinite where the theorem does not cover the step."""
    room = 1 / (2 * a_max * step) - 1 / (2 * a_min**2)
    return 4 * load / sqrt(room) if room > 0 and step < 2 * a_min else inf


def stopping_distance(last_move: float, step: float, a_max: float) -> float:
    """The bound (12) of Remark 5.4 on the distance to the equilibrium, outside the radius."""
    return last_move / (1 - sqrt(max(1 - step / (2 * a_max), 0.0)))


def best_payoff(
    n: int, bids: np.ndarray, costs: Costs, dispatch: Callable[[np.ndarray], np.ndarray]
) -> float:
    """The most that generator n can earn by changing its bid alone (Definition 3.2).

    The operator's request falls in steps as the bid rises. A step lies where two dispatches
    cost the operator the same, and only there can the payoff peak.
    """
    own = Costs(*(column[n : n + 1] for column in costs))

    def offer(bid: float) -> tuple[float, float, float]:
        """The bid, what n then sells, and what the operator pays the others."""
        trial = bids.copy()
        trial[n] = bid
        x = dispatch(trial)
        return bid, x[n], trial @ x - bid * x[n]

    def payoff(bid: float, least: float, most: float) -> float:
        x = np.clip(own.best_quantity(np.array([bid])), least, most)
        return float((bid * x - own.at(x))[0])

    lowest, highest = offer(0.0), offer(_PIVOTAL_BID * max(abs(bids).max(), 1.0))
    if highest[1] > 1e-6:
        return inf
    best, spans = max(payoff(bid, x, x) for bid, x, _ in (lowest, highest)), [(lowest, highest)]
    while spans:
        left, right = spans.pop()
        fall = left[1] - right[1]
        if fall < 1e-7 or max(payoff(end[0], right[1], left[1]) for end in (left, right)) <= best:
            continue
        middle = offer((right[2] - left[2]) / fall)
        on_both = middle[2] + middle[0] * (middle[1] - left[1]) >= left[2] - 1e-9 * (
            1 + abs(left[2])
        )
        if on_both or not left[0] < middle[0] < right[0]:
            best = max(best, payoff(middle[0], right[1], left[1]))
        else:
            spans += [(middle, right), (left, middle)]
    return best
