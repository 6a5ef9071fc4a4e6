"""Linear limits that a format states beside its records, such as a cap on emissions."""

from dataclasses import dataclass, field
from math import inf

from .values import Name, Varying

CAPACITY = "capacity"


@dataclass(frozen=True, slots=True)
class Term:
    """`weight` times a `quantity` of one record: a variable of the model, or its `CAPACITY`."""

    table: str
    name: Name
    quantity: str
    weight: Varying = 1.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Limit:
    """The sum of its terms lies from `low` to `high`: over all periods together, or in each."""

    name: str
    terms: tuple[Term, ...]
    low: Varying = -inf
    high: Varying = inf
    each_period: bool = False
    origin: str = field(default="", compare=False, repr=False)
