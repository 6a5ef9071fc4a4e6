"""Small random fleets, and their optimum and hull bound by listing every on-off pattern."""

from itertools import groupby, product
from math import inf

import numpy as np
from scipy.optimize import LinearConstraint, milp

from gridclear.cases import Bus, Case, Generator, Load, PiecewiseLinear, Polynomial


def random_fleet(seed):
    random = np.random.default_rng(seed)
    periods, units = int(random.integers(1, 6)), []

    def whole(low, high):
        return int(random.integers(low, high + 1))

    for name in range(whole(2, 3)):
        least = whole(0, 30)
        most, on = least + whole(2, 60), bool(whole(0, 1))
        fixed, slope, middle = whole(0, 600), whole(5, 40), (least + most) / 2
        knee = fixed + slope * (middle - least)
        top = knee + (slope + whole(0, 1) * whole(1, 30)) * (most - middle)
        hot = whole(0, 300)
        units.append(
            Generator(
                name=name,
                bus=1,
                p_min=least,
                p_max=most,
                cost=PiecewiseLinear(((least, fixed), (middle, knee), (most, top))),
                committable=True,
                must_run=on and not whole(0, 6),
                start_cost=((1, hot), (whole(2, 3), hot + 100), (4, hot + 400))[: whole(1, 3)],
                min_up=whole(1, 4),
                min_down=whole(1, 3),
                max_rise=whole(5, 70),
                max_fall=whole(5, 70),
                start_ramp=least + whole(0, 40),
                stop_ramp=least + whole(0, 40),
                stop_reserve=10 * whole(0, 1),
                initially_on=on,
                initial_hours=whole(1, 4),
                initial_p=whole(least, most) if on else None,
            )
        )
    capacity = sum(unit.p_max for unit in units)
    if whole(0, 3):  # without these, many days cannot be served
        units.append(Generator(name="dear", bus=1, p_max=capacity, cost=Polynomial((0, 90))))
        units.append(
            Generator(name="sink", bus=1, p_min=-capacity, p_max=0, cost=Polynomial((0, -9)))
        )
    shape = tuple(random.uniform(0.2, 0.7, periods).round(2).tolist())
    return Case(
        name="fleet",
        buses=[Bus(name=1)],
        generators=units,
        loads=[Load(name=1, bus=1, p=capacity, profile=shape)],
        periods=periods,
        reserve=tuple(float(whole(0, 1) * whole(0, 8)) for _ in range(periods)),
    )


def cost_of_starts(unit, pattern):
    """None if the pattern breaks a rule."""
    history = [int(unit.initially_on)] * unit.initial_hours + list(pattern)
    *ended, _ = [(state, len(list(run))) for state, run in groupby(history)]
    if any(hours < (unit.min_up if on else unit.min_down) for on, hours in ended):
        return None
    if unit.must_run and not all(pattern):
        return None
    if unit.initially_on and not pattern[0] and unit.initial_p > unit.stop_ramp:
        return None
    costs = unit.start_cost
    rests = (hours for on, hours in ended if not on)
    return sum(max([costs[0][1], *(c for lag, c in costs if lag <= hours)]) for hours in rests)


def by_enumeration(case):
    """The optimum and the hull bound; None for each that does not exist.

    Each pattern has a weight, and its own outputs within that share of its limits. Whole weights
    give the optimum, and free ones the convex hull (Balas).
    """
    costs, weights, rows = [], [], []
    supply, reserve = ([{} for _ in range(case.periods)] for _ in range(2))

    def column(cost):
        costs.append(cost)
        return len(costs) - 1

    for unit in case.generators:
        if not unit.committable:
            sign, slope = (1 if unit.p_max else -1), unit.cost.coefficients[1]
            for terms in supply:
                terms[p := column(sign * slope)] = sign
                rows.append(({p: 1}, 0, unit.p_max - unit.p_min))
            continue
        own, points = {}, unit.cost.points
        for pattern in product((0, 1), repeat=case.periods):
            if (starts := cost_of_starts(unit, pattern)) is None:
                continue
            own[share := column(starts)] = 1
            before = {share: unit.initial_p} if unit.initially_on else None
            for t, on in enumerate(pattern):
                if not on:
                    before = None
                    continue
                p = {column(cost): mw for mw, cost in points}
                rows.append((dict.fromkeys(p, 1) | {share: -1}, 0, 0))
                reach = p | {(r := column(0)): 1}
                supply[t] |= p
                reserve[t][r] = 1
                caps = [(reach, unit.p_max)] + [(reach, unit.start_ramp)] * (before is None)
                if pattern[t + 1 : t + 2] == (0,):
                    caps += [(p, unit.stop_ramp), (reach, unit.stop_ramp + unit.stop_reserve)]
                if before is not None:
                    caps.append((reach | {k: -v for k, v in before.items()}, unit.max_rise))
                    caps.append((before | {k: -v for k, v in p.items()}, unit.max_fall))
                rows += [
                    (terms | {share: terms.get(share, 0) - cap}, -inf, 0) for terms, cap in caps
                ]
                before = p
        rows.append((own, 1, 1))
        weights += own
    load = case.loads[0]
    for t in range(case.periods):
        rows += [(supply[t], *[load.p * load.profile[t]] * 2), (reserve[t], case.reserve[t], inf)]
    matrix = np.zeros((len(rows), len(costs)))
    for row, (terms, _, _) in zip(matrix, rows, strict=True):
        row[list(terms)] = list(terms.values())
    limits = LinearConstraint(matrix, *list(zip(*rows, strict=True))[1:])
    whole = np.isin(np.arange(len(costs)), weights)
    exact = {"mip_rel_gap": 0, "presolve": False}
    return [
        milp(costs, constraints=limits, integrality=each, options=exact).fun for each in (whole, 0)
    ]
