"""Prices that are not unique: the range of each, and the ones that the reference reports."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..decompositions.splitting.problem import Problem
from ..models.tables import table
from ..solvers.analysis.dual_face import DualFace
from ..solvers.base import Point
from .checks.readings import What, price_readings
from .checks.yardstick import Yardstick, yardstick
from .reference import find_flaw
from .tables.times import with_times

_PRODUCTS = {What.PRICE: "active", What.REACTIVE_PRICE: "reactive", What.RESERVE_PRICE: "reserve"}


class Settled(NamedTuple):
    point: Point
    sizes: Yardstick
    open_prices: pd.DataFrame
    face: DualFace


def settle_prices(problem: Problem, point: Point) -> Settled:
    """Of LMPs that are not unique, report the highest: the cost of one more MWh. Where there is no
    highest, the lowest. Where those cannot hold together, all fall short as evenly as they can.

    Tolerances are taken at the lower prices, so that a high one excuses nothing.
    """
    priced = problem.balance_rows if problem.market else problem.priced_rows
    face = DualFace(problem.compiled.program, point, priced)
    sizes = yardstick(problem, point)
    if not face.is_open(problem.priced_rows):
        return Settled(point, sizes, table("open_prices"), face)
    readings = price_readings(problem)
    listed = np.flatnonzero(~readings.are(What.CONTRACT_PREMIUM))
    rows, places = readings.rows[listed], [readings.places[k] for k in listed]
    ends = np.array(face.ranges(rows))
    is_open = ends[0] < ends[1]
    lowest, highest = np.sort(ends * readings.weights.data[listed], axis=0) + 0.0
    found = [
        (
            at.bus,
            at.period,
            at.scenario,
            at.name if at.what == What.DUAL else _PRODUCTS[at.what],
            low,
            high,
        )
        for at, low, high, shown in zip(places, lowest, highest, is_open, strict=True)
        if shown
    ]
    if (energy := is_open & readings.are(What.PRICE)[listed]).any():
        rows, ends, weight = rows[energy], ends[:, energy], readings.hours[listed][energy]
        ends = np.where(np.isinf(ends), ends[::-1], ends)
        ends = np.where(np.isinf(ends), point.duals[rows], ends)
        when = [(at.bus, at.period) for at, shown in zip(places, energy, strict=True) if shown]
        group = np.unique(np.array(when), axis=0, return_inverse=True)[1]
        low, high = (Point(point.x, _most_even(face, rows, end, weight, group)) for end in ends)
        point = high if find_flaw(problem, high) is None else point
        sizes = min(yardstick(problem, side) for side in (low, high))
    tables = with_times({"open_prices": table("open_prices", found)}, problem.market)
    return Settled(point, sizes, tables["open_prices"], face)


def _most_even(
    face: DualFace, rows: np.ndarray, ends: np.ndarray, hours: np.ndarray, group: np.ndarray
) -> np.ndarray:
    """Prices that miss their `ends` aim at the mean of their `group`: one bus and period."""
    duals = face.most_even(rows, ends, 1 / hours)
    short = ~np.isclose(duals[rows], ends, rtol=1e-5)
    if np.bincount(group, short).max() <= 1:
        return duals
    mean = np.bincount(group, short * ends) / np.maximum(np.bincount(group, short * hours), 1e-300)
    return face.most_even(rows, np.where(short, hours * mean[group], ends), 1 / hours)
