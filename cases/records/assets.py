"""What the records of all that can be built have in common."""

from dataclasses import dataclass
from math import inf
from typing import ClassVar

from ..curves import Curve


@dataclass(frozen=True, slots=True, kw_only=True)
class Asset:
    """A generator, store, link or branch. If it is `extendable`, its owner chooses its capacity.

    Its limits then are those at the `nominal` capacity, and grow in proportion to the capacity.

    Attributes:
        capital_cost: In $ per MW of capacity, for all periods together; or a curve in $.
        min_capacity, max_capacity: By default from 0 to a `p_max`, or else without limit.
        module: If above 0, the capacity is a whole multiple of it.
        nominal: By default its `p_max`, `power` or `rating`.
    """

    sized_by: ClassVar[str] = "p_max"

    extendable: bool = False
    capital_cost: float | Curve = 0.0
    min_capacity: float = 0.0
    max_capacity: float | None = None
    module: float = 0.0
    nominal: float | None = None

    @property
    def size(self) -> float:
        """The capacity for which its limits are stated."""
        return getattr(self, self.sized_by) if self.nominal is None else self.nominal

    @property
    def capacity_range(self) -> tuple[float, float]:
        usual = self.size if self.sized_by == "p_max" else inf
        return self.min_capacity, usual if self.max_capacity is None else self.max_capacity
