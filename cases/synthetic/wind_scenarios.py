"""Wind and load scenarios for any grid, feasible whenever the grid's own case is.

The uncertainty sits at the largest loads. Each gets a wind farm, which may be curtailed, and a
peaker that can cover the most its load can rise. So the nominal dispatch, with those peakers,
serves every scenario.
"""

from dataclasses import replace
from math import ceil, inf

import numpy as np

from ...errors import InputError
from ..case import Case, Generator, Scenario
from ..curves import Polynomial
from ..validation import check_size

SITE_SHARE, MOST_SITES = 0.1, 12  # of the loads
WIND_SHARE = 0.25  # capacity, of the whole load
LOAD_RISE = 0.2
PEAKER_COST = Polynomial((0.0, 200.0))
DAY_AHEAD_SHARE = 0.5  # of the capacity, taken from the largest units


def random_scenarios(case: Case, count: int, seed: int = 0) -> Case:
    """Add wind farms and peakers, and replace the case's scenarios by equally likely random ones.

    Args:
        case: The grid and its participants.
        count: How many scenarios of wind and load to draw.
        seed: For the random numbers.
    """
    if count < 1 or seed < 0:
        raise InputError(
            f"random scenarios need a count from 1 and a seed from 0, not {count}, {seed}"
        )
    check_size(case, case.periods, count)
    loads = sorted((load for load in case.active.loads if load.p > 0), key=lambda load: -load.p)
    if not loads:
        raise InputError(f"{case.place()}: random scenarios need a load")
    sites = loads[: min(ceil(SITE_SHARE * len(loads)), MOST_SITES)]
    wind = WIND_SHARE * sum(load.p for load in loads) / len(sites)
    farms = [
        Generator(name=f"wind {load.name}", bus=load.bus, p_max=wind, cost=Polynomial(()))
        for load in sites
    ]
    peakers = []
    for load in sites:
        rise = LOAD_RISE * max(load.profile or (1.0,))
        reactive = rise * abs(load.q)
        peakers.append(
            Generator(
                name=f"peaker {load.name}",
                bus=load.bus,
                cost=PEAKER_COST,
                p_max=rise * load.p,
                q_min=-reactive,
                q_max=reactive,
            )
        )

    random, scenarios = np.random.default_rng(seed), []
    for number in range(1, count + 1):
        # Half of each draw is the weather everywhere, and half is local.
        gusts, rises = (random.random((2, 1)) + random.random((2, len(sites)))) / 2
        scenarios.append(
            Scenario(
                name=f"s{number}",
                probability=1 / count,
                availability={farm.name: float(g) for farm, g in zip(farms, gusts, strict=True)},
                load={s.name: 1 + LOAD_RISE * float(r) for s, r in zip(sites, rises, strict=True)},
            )
        )
    return case.derived(generators=[*_committed(case), *farms, *peakers], scenarios=scenarios)


def _committed(case: Case) -> list[Generator]:
    """The units, with the largest made day-ahead unless the case already names some."""
    units = sorted((g for g in case.active.generators if 0 < g.p_max < inf), key=lambda g: -g.p_max)
    if any(unit.day_ahead for unit in case.generators):
        return list(case.generators)
    sizes = np.array([unit.p_max for unit in units])
    within = sizes.cumsum() - sizes < DAY_AHEAD_SHARE * sizes.sum()
    ahead = {unit.name for unit, chosen in zip(units, within, strict=True) if chosen}
    return [replace(unit, day_ahead=unit.name in ahead) for unit in case.generators]
