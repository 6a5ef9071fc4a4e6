"""Prices and dispatch by round. They are observed from outside, and are no messages."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..decompositions.problem import Problem
from ..models.declared import name_of
from ..solvers.base import Point
from ..solvers.program import Program

HEADINGS = ("round", "quantity", "name", "period", "scenario", "value")
_EVERY_ROUND_UNTIL, _MOST_VALUES = 100, 100_000
_FEWEST_ROUNDS = 4
_INJECTIONS = (
    ("generators", "p", 1.0),
    ("loads", "d", -1.0),
    ("storage", "discharge", 1.0),
    ("storage", "charge", -1.0),
)


class _Reading(NamedTuple):
    """`weights` lead from the model's duals, or its variables, to the values at these places."""

    places: pd.DataFrame
    weights: sparse.csr_array


class Tracker:
    """Keeps every round at first, and then ever fewer: as many more each time the rounds grow
    e-fold. The larger the market, the sooner that begins."""

    def __init__(self, problem: Problem, wanted: Collection[str]) -> None:
        readers = {"prices": ("price", _prices), "dispatch": ("dispatch", _dispatch)}
        self._readings = {
            name: read(problem) for key, (name, read) in readers.items() if key in wanted
        }
        size = sum(len(each.places) for each in self._readings.values()) or 1
        self._dense = int(np.clip(_MOST_VALUES // size, _FEWEST_ROUNDS, _EVERY_ROUND_UNTIL))
        self._values: dict[int, np.ndarray] = {}
        self._last = 0

    def due(self, round: int) -> bool:
        return round - self._last >= max(1, round // self._dense)

    def record(self, round: int, point: Point, program: Program) -> None:
        measured = {
            "price": program.measured_duals(point.duals),
            "dispatch": point.x * program.unit,
        }
        found = [
            each.weights @ measured[name][: each.weights.shape[1]]
            for name, each in self._readings.items()
        ]
        self._values[round], self._last = np.concatenate(found), round

    def table(self) -> pd.DataFrame:
        places = pd.concat(
            [each.places.assign(quantity=name) for name, each in self._readings.items()]
        )
        rounds = np.array(list(self._values), dtype=int)
        frame = places.iloc[np.tile(np.arange(len(places)), len(rounds))].reset_index(drop=True)
        values = np.ravel(list(self._values.values())) + 0.0
        return frame.assign(round=rounds.repeat(len(places)), value=values)[list(HEADINGS)]


def _prices(problem: Problem) -> _Reading:
    """In a model that is no market, the duals of what couples the owners."""
    compiled, market = problem.compiled, problem.market
    terms: list[Any]
    if market is None:
        rows = problem.by_participant.coupling_rows.tolist()
        terms = [(name_of(compiled.constraints[row]), None, row, compiled.sense) for row in rows]
    else:
        buses = list(market.each("buses"))
        rows = compiled.rows(compiled.model.balance[key] for _, _, key in buses).tolist()
        terms = [
            (bus.name, at, row, 1 / at.weight)
            for (bus, at, _), row in zip(buses, rows, strict=True)
        ]
    return _reading(terms, compiled.program.row_count)


def _dispatch(problem: Problem) -> _Reading:
    """Injections, by the names in a result's `dispatch`; in any other model, the variables."""
    compiled, market = problem.compiled, problem.market
    terms: list[Any]
    if market is None:
        terms = [(item.name, None, column, 1.0) for column, item in enumerate(compiled.variables)]
        return _reading(terms, compiled.program.size)
    terms = []
    for table, name, sign in _INJECTIONS:
        powers = compiled.model.component(name) or {}
        for each, at, key in market.each(table):
            if key in powers:
                label = each.name if table == "generators" else each.label
                terms.append((label, at, compiled.columns([powers[key]])[0], sign))
    return _reading(terms, compiled.program.size)


def _reading(terms: list[Any], size: int) -> _Reading:
    """A term is a name, a snapshot, a row or column (-1 if there is none), and its weight."""
    places: dict[tuple[Any, ...], int] = {}
    entries = [
        (
            places.setdefault((name, at and at.period, at and at.scenario), len(places)),
            index,
            weight,
        )
        for name, at, index, weight in terms
        if index >= 0
    ]
    place, index, weight = np.array(entries, dtype=float).reshape(-1, 3).T
    weights = sparse.csr_array(
        (weight, (place.astype(int), index.astype(int))), (len(places), size)
    )
    return _Reading(pd.DataFrame(list(places), columns=["name", "period", "scenario"]), weights)
