"""The typical sizes of a grid's quantities, which follow its data and not its base."""

from math import hypot, inf
from statistics import fmean, median
from typing import NamedTuple

from ..cases.case import Case

_USUAL_IMPEDANCE = 0.1  # per unit


class Unit(NamedTuple):
    """Solvers and algorithms work in `typical` units. Users' per-unit figures are in `base`."""

    typical: float
    base: float


COUNT = Unit(1.0, 1.0)


class Units(NamedTuple):
    power: Unit
    squared_power: Unit
    angle: Unit
    voltage: Unit


def units_of(case: Case) -> Units:
    """Power is measured by the mean load, and angles by what it takes to carry that load."""
    power, base = _typical_power(case), case.base_mva
    impedances = [size for line in case.branches if (size := hypot(line.r, line.x))]
    angle = power / base * median(impedances or [_USUAL_IMPEDANCE]) / _USUAL_IMPEDANCE
    return Units(Unit(power, base), Unit(power**2, base**2), Unit(angle, 1.0), Unit(1.0, 1.0))


def _typical_power(case: Case) -> float:
    """Without loads, the participants' limits tell. The median passes over those meant as none."""
    loads = [abs(load.p) * max(map(abs, load.profile), default=1.0) for load in case.loads]
    if any(loads):
        return fmean(filter(None, loads))
    limits = [limit for load in case.loads for limit in load.span]
    limits += [limit for unit in case.generators for limit in (unit.p_min, unit.p_max)]
    limits += [store.power for store in case.storage]
    return median([abs(limit) for limit in limits if 0 < abs(limit) < inf] or [case.base_mva])
