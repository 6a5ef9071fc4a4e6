"""What is wrong with a solution, item by item."""

from collections.abc import Iterable
from enum import Enum
from math import inf, isnan
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...models.tables import table
from .readings import Readings


class Ground(Enum):
    """Why an item is objected to, in the words and the order of a run's message."""

    VIOLATION = "constraints are violated"
    BOUND = "its cost is under the proven bound"
    OBJECTIVE = "the objective differs"
    DISPATCH = "its dispatch is not optimal"
    PRICES = "its prices are no equilibrium"
    UNREST = ""  # an agent would deviate; these alone do not undo a match


class Objection(NamedTuple):
    """`got` and `wanted` are in the model's measures. `severity` is error over allowance."""

    ground: Ground
    what: str
    where: str
    got: float
    wanted: float
    severity: float
    words: str = ""  # for the message, in place of the numbers

    def __str__(self) -> str:
        subject = " of ".join(filter(None, (self.what, self.where)))
        return self.words or f"{subject}: {self.got:.6g}, not {self.wanted:.6g}"


def to_readings(
    ground: Ground,
    readings: Readings,
    off: np.ndarray,
    got: np.ndarray,
    wanted: np.ndarray,
    allowed: np.ndarray,
) -> list[Objection]:
    """One for each reading that is marked `off`."""
    severity, places = abs(got - wanted) / allowed, readings.places
    return [
        Objection(ground, places[k].what, places[k].where, got[k], wanted[k], severity[k])
        for k in np.flatnonzero(off)
    ]


def worst_first(objections: Iterable[Objection]) -> list[Objection]:
    return sorted(objections, key=lambda each: -inf if isnan(each.severity) else -each.severity)


def as_table(objections: Iterable[Objection]) -> pd.DataFrame:
    return table("objections", (each[1:6] for each in worst_first(objections)))


def in_words(objections: Iterable[Objection]) -> str:
    """The worst on each ground, and how many more there are."""
    ranked = worst_first(objections)
    parts: list[str] = []
    for ground in Ground:
        found = [each for each in ranked if each.ground is ground]
        if ground is Ground.UNREST:
            parts += {each.what: str(each) for each in reversed(found)}.values()
        elif found:
            more = f"; {len(found) - 1:,} more" if found[1:] else ""
            parts.append(f"{ground.value} ({found[0]}{more})")
    return "; ".join(parts)
