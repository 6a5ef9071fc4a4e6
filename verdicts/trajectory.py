"""Prices and dispatch by round. They are observed from outside, and are no messages."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from ..decompositions.splitting.problem import Problem
from ..models.tables import SCHEMAS
from ..solvers.base import Point
from ..solvers.program import Program
from .checks.readings import What, price_readings, quantity_readings

_HEADINGS = SCHEMAS["trajectory"].columns
_EVERY_ROUND_UNTIL, _MOST_VALUES = 100, 100_000
_FEWEST_ROUNDS = 4


class Tracker:
    """Keeps every round at first, and then ever fewer: as many more each time the rounds grow
    e-fold. The larger the market, the sooner that begins."""

    def __init__(self, problem: Problem, wanted: Collection[str]) -> None:
        self._compiled, is_market = problem.compiled, problem.market is not None
        self._readings, places = [], []
        for key, quantity, read, what in (
            ("prices", "price", price_readings, What.PRICE if is_market else What.DUAL),
            ("dispatch", "dispatch", quantity_readings, What.POWER if is_market else What.VALUE),
        ):
            if key in wanted:
                readings = read(problem)
                shown = np.flatnonzero(readings.are(what))
                self._readings.append((quantity, readings, shown))
                places += [
                    (quantity, at.bus if at.name is None else at.name, at.period, at.scenario)
                    for at in (readings.places[k] for k in shown)
                ]
        self._places, size = pd.DataFrame(places, columns=_HEADINGS[1:-1]), len(places) or 1
        self._dense = int(np.clip(_MOST_VALUES // size, _FEWEST_ROUNDS, _EVERY_ROUND_UNTIL))
        self._values: dict[int, np.ndarray] = {}
        self._last = 0

    def due(self, round: int) -> bool:
        return round - self._last >= max(1, round // self._dense)

    def record(self, round: int, point: Point, program: Program) -> None:
        ours, count = self._compiled.program, self._compiled.program.row_count
        x = point.x * (program.unit / ours.unit)
        duals = program.measured_duals(point.duals)[:count] * (ours.row_unit / ours.cost_unit)
        found = [
            readings.at(duals if quantity == "price" else x)[shown]
            for quantity, readings, shown in self._readings
        ]
        self._values[round], self._last = np.concatenate(found), round

    def table(self) -> pd.DataFrame:
        places, rounds = self._places, np.array(list(self._values), dtype=int)
        frame = places.iloc[np.tile(np.arange(len(places)), len(rounds))].reset_index(drop=True)
        values = np.ravel(list(self._values.values())) + 0.0
        return frame.assign(round=rounds.repeat(len(places)), value=values)[_HEADINGS]
