"""The same market, written in other units, with constants, and in another order."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from gridclear.cases import PiecewiseLinear, Polynomial


class Spelling(NamedTuple):
    quantity: float = 1.0
    money: float = 1.0
    constant: float = 0.0  # in the first money
    order: int | None = None  # a seed

    def shuffled(self, items):
        items = list(items)
        if self.order is None:
            return items
        return [items[k] for k in np.random.default_rng(self.order).permutation(len(items))]


def respelt(case, spelling, carried_by="base"):
    """Bigger flows need a bigger `base`, or smaller `impedances`, or else bigger `angles`."""
    k, money = spelling.quantity, spelling.money

    def curve(old, constant=0.0):
        if isinstance(old, PiecewiseLinear):
            return PiecewiseLinear(tuple((k * x, money * (y + constant)) for x, y in old.points))
        if old is None:
            return None
        first, *rest = (money * c / k**degree for degree, c in enumerate(old.coefficients))
        return Polynomial((first + money * constant, *rest))

    def times(record, factor, *names):
        values = {name: getattr(record, name) for name in names}
        return replace(record, **{n: factor * v for n, v in values.items() if v is not None})

    z = 1 / k if carried_by == "impedances" else 1.0
    units = [times(g, k, "p_min", "p_max", "q_min", "q_max", "ramp") for g in case.generators]
    loads = [times(d, k, "p", "q", "p_min", "p_max", "energy") for d in case.loads]
    lines = [times(times(b, z, "r", "x"), 1 / z, "charging") for b in case.branches]
    return case.replace(
        base_mva=case.base_mva * (k if carried_by == "base" else 1.0),
        buses=spelling.shuffled(times(bus, k, "shunt_mw", "shunt_mvar") for bus in case.buses),
        branches=spelling.shuffled(times(line, k, "rating") for line in lines),
        generators=spelling.shuffled(
            replace(g, cost=curve(g.cost, spelling.constant)) for g in units
        ),
        loads=spelling.shuffled(replace(d, utility=curve(d.utility)) for d in loads),
    )


def plain_model(kind, seed, spelling):
    """Three owners of `x[owner, product]`, with no hint of a scale. Each row has its own unit."""
    random, k = np.random.default_rng(seed), spelling.quantity
    keys = [(owner, product) for owner in range(3) for product in range(2)]
    slope, bend, most = (dict(zip(keys, random.uniform(*r, 6), strict=True)) for r in _RANGES)
    model = pyo.ConcreteModel(kind)
    top = {"loose": dict.fromkeys(keys, 1e9), "unbounded": dict.fromkeys(keys, np.inf)}
    limits = top.get(kind, most)
    least = 1e-9 if kind == "log" else 0.0
    model.x = pyo.Var(spelling.shuffled(keys), bounds=lambda _, *key: (k * least, k * limits[key]))
    x = {key: model.x[key] / k for key in model.x}
    totals = [sum(x[owner, product] for owner in range(3)) for product in range(2)]
    rows = [(None, x[owner, 0] + x[owner, 1], 130) for owner in range(3)]
    if kind in ("gains", "log"):
        rows += [(None, total, 50) for total in totals]
    else:
        rows += [(100, totals[0], 100), (80, totals[1], None)]
    if kind == "disc":
        rows.append((None, x[0, 0] ** 2 + x[1, 0] ** 2, 50**2))
    model.rows = pyo.ConstraintList()
    for number, (low, body, high) in spelling.shuffled(enumerate(rows)):
        unit = (k, spelling.money, 1.0)[number % 3]
        model.rows.add((low and unit * low, unit * body, high and unit * high))
    terms = {
        "linear": lambda key: slope[key] * x[key],
        "gains": lambda key: bend[key] * x[key] ** 2 - slope[key] * x[key],
        "log": lambda key: -slope[key] * pyo.log(x[key]),
    }.get(kind, lambda key: bend[key] * x[key] ** 2 + slope[key] * x[key])
    model.cost = pyo.Objective(expr=spelling.money * (spelling.constant + sum(map(terms, x))))
    return model


_RANGES = ((10, 40), (0.05, 0.3), (50, 90))
PLAIN_KINDS = ("quadratic", "linear", "loose", "unbounded", "gains", "log", "disc")
