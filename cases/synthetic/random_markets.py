"""The random market of Raghunathan et al., section 1.5, on any grid.

The paper gives the limits and leaves the coefficients open. Ours cross near one price at a
dispatch that serves the nominal load, so that most participants end inside their limits.
"""

from dataclasses import replace
from operator import mul

import numpy as np

from ...errors import InputError
from ..case import Case, Generator, Load, Profile
from ..curves import Polynomial
from ..validation import check_size

PRICE = 40.0  # $/MWh
PRICE_SPREAD = (0.9, 1.1)
COST_RISE = (0.5, 0.9)  # of marginal cost over a unit's range, as a share of PRICE
UTILITY_FALL = (0.75, 1.5)  # of marginal utility over a load's range, as a share of PRICE
DEMAND_RANGE = (0.8, 1.2)
RAMP_SHARE = 0.25
DAILY_SWING = (0.05, 0.25)


def random_market(case: Case, seed: int, periods: int | None = None) -> Case:
    """Give every generator a strictly convex cost and every load a strictly concave utility.

    A seed draws the same participants whatever the number of periods.

    Args:
        case: The grid, whose loads and capacities set the sizes.
        seed: For the random numbers.
        periods: How many one-hour periods the market has.
    """
    if seed < 0:
        raise InputError(f"the seed of a random market must not be negative, not {seed}")
    periods = case.periods if periods is None else periods
    check_size(case, periods)
    hours = [case.length(min(period, case.periods)) for period in range(1, periods + 1)]
    random = np.random.default_rng(seed)
    demand = sum(load.p for load in case.active.loads)
    reach = max(abs(demand), 1.0)
    spans = np.array([_span(unit, reach) for unit in case.active.generators]).reshape(-1, 2)
    least, most = spans.sum(axis=0)
    loading = float(np.clip((demand - least) / (most - least), 0, 1)) if most > least else 0.0
    return case.derived(
        periods=periods,
        times=case.times if periods == case.periods else (),
        generators=[_seller(unit, loading, reach, random) for unit in case.generators],
        loads=[_buyer(load, hours, random) if load.p > 0 else load for load in case.loads],
    )


def _span(unit: Generator, reach: float) -> tuple[float, float]:
    """The unit's range, with infinite ends brought in to the size of the whole demand."""
    low = unit.p_min if np.isfinite(unit.p_min) else min(unit.p_max, 0.0) - reach
    return low, unit.p_max if np.isfinite(unit.p_max) else max(low, 0.0) + reach


def _quadratic(at: float, marginal: float, slope: float) -> Polynomial:
    return Polynomial((0.0, marginal - slope * at, slope / 2))


def _seller(
    unit: Generator, loading: float, reach: float, random: np.random.Generator
) -> Generator:
    low, high = _span(unit, reach)
    marginal = PRICE * random.uniform(*PRICE_SPREAD)
    slope = PRICE * random.uniform(*COST_RISE) / (max(high, 0.0) - min(low, 0.0) or 1.0)
    return replace(
        unit,
        cost=_quadratic(low + loading * (high - low), marginal, slope),
        ramp=RAMP_SHARE * (high - low) if high > low else np.inf,
    )


def _buyer(load: Load, hours: list[float], random: np.random.Generator) -> Load:
    periods = len(hours)
    nominal = sum(map(mul, load.profile or (1.0,) * periods, hours))
    low, high = (share * load.p for share in DEMAND_RANGE)
    marginal = PRICE * random.uniform(*PRICE_SPREAD)
    slope = -PRICE * random.uniform(*UTILITY_FALL) / (high - low)
    swing = random.uniform(*DAILY_SWING)
    # Scaling the utility by 1 + s moves its marginal value at the nominal load by the share s.
    day: Profile = tuple(1 + swing * np.sin(2 * np.pi * (np.arange(periods) + 0.5) / periods))
    return replace(
        load,
        utility=_quadratic(load.p, marginal, slope),
        p_min=low,
        p_max=high,
        energy=load.p * nominal if periods > 1 else None,
        utility_profile=tuple(map(float, day)) if periods > 1 else (),
    )
