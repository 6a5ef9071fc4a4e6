"""Warm starts: what a run leaves behind, and what of it fits another market.

Variables and constraints are matched by name and period. What has no match starts cold.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import count
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..models.market import market_of
from ..models.ownership import period_place
from ..models.participants.loads import nominal_totals
from ..solvers.base import Point
from ..solvers.compiler.compiled import Compiled

Memory = dict[str, Any]  # numbers and names only, so that it is saved with a result


class Start(NamedTuple):
    """In the algorithm's units, with NaN for what is new. A party may be given only its own part.

    Attributes:
        x, duals: Where the earlier run ended.
        earlier: The number that each column had in that run, or -1.
        learnt: What the same algorithm's `learnt` returned; empty if it was another.
    """

    x: np.ndarray
    duals: np.ndarray
    earlier: np.ndarray
    learnt: dict[str, Any]

    def places(self, holders: Sequence[str], columns: np.ndarray) -> np.ndarray:
        """Where each holder's copy of a column stood in the `copies_of` that was learnt, or -1."""
        if "holders" not in self.learnt:
            return np.full(len(columns), -1)
        names, learnt = self.learnt["holders"], self.learnt
        before = [(names[k], at) for k, at in zip(learnt["holder"], learnt["column"], strict=True)]
        place = {each: k for k, each in enumerate(zip(before, turns(before), strict=True))}
        keys = zip(holders, self.earlier[columns].tolist(), strict=True)
        now = zip(keys, turns(zip(holders, columns.tolist(), strict=True)), strict=True)
        return np.array([place.get(each, -1) for each in now], dtype=int)

    def carried(self, name: str, places: np.ndarray) -> np.ndarray:
        """What was learnt under this name, at these places. NaN for what is new."""
        return np.append(np.array(self.learnt.get(name, []), dtype=float), np.nan)[places]


def copies_of(holders: Sequence[str], columns: np.ndarray) -> dict[str, Any]:
    """Says whose copy of which column each entry of a learnt array belongs to."""
    names, holder = np.unique(np.array(holders, dtype=str), return_inverse=True)
    return {"holders": names.tolist(), "holder": holder, "column": columns}


def turns(keys: Iterable[Hashable]) -> list[int]:
    """How often each has come before."""
    seen: dict[Hashable, Iterator[int]] = defaultdict(count)
    return [next(seen[key]) for key in keys]


def known_or(known: np.ndarray, otherwise: Any) -> np.ndarray:
    return np.where(np.isnan(known), otherwise, known)


class _Labels(NamedTuple):
    """Of all columns, and then of all rows."""

    names: list[str]  # without the period
    name: np.ndarray
    period: np.ndarray  # 0 where there is none


def memory_of(compiled: Compiled, point: Point, algorithm: str, learnt: dict[str, Any]) -> Memory:
    program = compiled.program
    return compiled.kept(_labels)._asdict() | {
        "columns": program.size,
        "value": np.append(point.x * program.unit, program.measured_duals(point.duals)),
        "demand": _demand(compiled),
        "algorithm": algorithm,
        "learnt": learnt,
    }


def recalled(
    memory: Memory, compiled: Compiled, algorithm: str, shift: int | None = None
) -> Start | None:
    """Period t is the earlier t + `shift`, which by default best fits the loads. None if under
    half of the columns have a match: that is another market."""
    program, now = compiled.program, compiled.kept(_labels)
    try:
        then = _Labels(
            memory["names"], *(np.array(memory[k], dtype=int) for k in ("name", "period"))
        )
        periods = _earlier_periods(
            np.array(memory["demand"], dtype=float), _demand(compiled), shift
        )
        source = _matches(then, now, np.append(0, periods))
        earlier = source[: program.size]
        earlier[earlier >= memory["columns"]] = -1
        values = np.append(np.array(memory["value"], dtype=float), np.nan)[source]
        learnt = dict(memory["learnt"]) if memory["algorithm"] == algorithm else {}
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"start: its memory is damaged ({type(error).__name__}: {error})"
        ) from None
    x, duals = np.split(values, [program.size])
    if 2 * np.isfinite(x).sum() < program.size:
        return None
    x = np.clip(x / program.unit, program.lower, program.upper)
    return Start(x, duals * program.row_unit / program.cost_unit, earlier, learnt)


def _labels(compiled: Compiled) -> _Labels:
    market, numbers = market_of(compiled.model), dict[Any, int]()
    components: dict[int, tuple[str, int | None]] = {}
    found = []
    for item in (*compiled.variables, *compiled.constraints):
        component, index = item.parent_component(), item.index()
        if id(component) not in components:  # asking Pyomo for a name is slow
            name = component.name
            components[id(component)] = name, period_place(market, name) if market else None
        (name, place), period = components[id(component)], 0
        if place is not None:
            index = list(index) if isinstance(index, tuple) else [index]
            period, index = index.pop(place), tuple(index)
        found.append((numbers.setdefault((name, index), len(numbers)), period))
    return _Labels(
        [f"{name} {index}" for name, index in numbers], *np.array(found, dtype=int).reshape(-1, 2).T
    )


def _demand(compiled: Compiled) -> np.ndarray:
    market = market_of(compiled.model)
    return nominal_totals(market.case) if market else np.zeros(1)


def _earlier_periods(then: np.ndarray, now: np.ndarray, shift: int | None) -> np.ndarray:
    """A period that is new takes after the one with the nearest demand."""
    if shift is None:
        shifts = range(len(then) + 1 - ceil(min(len(then), len(now)) / 2))
        misfits = [abs(then[k : k + len(now)] - now[: len(then) - k]).mean() for k in shifts]
        shift = int(np.argmax(misfits <= min(misfits) + 1e-9 * abs(now).max()))
    periods = np.arange(len(now)) + shift
    for new in np.flatnonzero(periods >= len(then)):
        periods[new] = len(then) - 1 - np.argmin(abs(then - now[new])[::-1])
    return periods + 1


def _matches(then: _Labels, now: _Labels, periods: np.ndarray) -> np.ndarray:
    """The earlier place of each column and row, or -1."""
    number = {name: k for k, name in enumerate(then.names)}
    same = np.array([number.get(name, -1) for name in now.names], dtype=int)[now.name]
    places = np.full((len(number) + 1, max(then.period.max(), periods.max()) + 1), -1)
    places[then.name, then.period] = np.arange(len(then.name))
    return places[same, periods[now.period]]
