"""The operator of coordinated trading (Qin et al., section III). It sees no cost.

It curtails a trade Δ by a ratio test:  γ = min(1, min over lines of (room left) / (PTDF·Δ)).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..sensitivities.ptdf import PricedRows

TOLERANCE = 1e-8  # typical units
NEARLY_BINDING = 1e-4  # typical units; announcing only exact ones jams in floating point


class Announcement(NamedTuple):
    """A trade Δ is in a feasible direction if `lower <= vectors·Δ <= upper`."""

    rows: np.ndarray
    vectors: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray


class Curtailer:
    """With `memory`, every row that a proposal would have broken stays announced."""

    def __init__(self, rows: PricedRows, activity: np.ndarray, memory: bool) -> None:
        self.rows, self.activity, self._memory = rows, activity, memory
        self.lower, self.upper = rows.lower.copy(), rows.upper.copy()
        self._remembered = np.zeros(len(rows), dtype=bool)

    def broken(self) -> np.ndarray:
        return np.maximum(self.lower - self.activity, self.activity - self.upper) > 2 * TOLERANCE

    def shares(self, fall: np.ndarray, rise: np.ndarray) -> np.ndarray:
        """For each row, the largest share of a trade that it can take.

        The trade moves the row by at least `fall` and at most `rise`.
        """
        shares = np.ones(len(self.rows))
        for push, room in ((rise, self.upper - self.activity), (-fall, self.activity - self.lower)):
            over = (push > 0) & (push > room + TOLERANCE) & ~self.rows.equality
            shares[over] = np.minimum(shares[over], np.maximum(room[over], 0.0) / push[over])
        self.remember(shares < 1)
        return shares

    def remember(self, rows: np.ndarray) -> None:
        self._remembered |= rows & self._memory

    def by_scenario(
        self, shares: np.ndarray, of_column: np.ndarray, of_row: np.ndarray
    ) -> np.ndarray:
        """Hybrid curtailment: the least share in each scenario, given the model's numbering."""
        gammas = np.ones(of_row.max() + 1)
        np.minimum.at(gammas, self.rows.by_source(of_row, of_column), shares)
        return gammas

    def announce(self) -> Announcement:
        """The balances, and the loading vectors of rows that bind or nearly do."""
        below, above = self.lower - self.activity, self.upper - self.activity
        at_lower = self._remembered | (below > -NEARLY_BINDING)
        at_upper = self._remembered | (above < NEARLY_BINDING)
        at_lower, at_upper = at_lower | self.rows.equality, at_upper | self.rows.equality
        # Rounding may leave a row a hair outside. Standing still must remain allowed.
        sound = ~self.broken()
        below = np.where(sound, np.minimum(below, 0.0), below)
        above = np.where(sound, np.maximum(above, 0.0), above)
        below[sound & self.rows.equality] = above[sound & self.rows.equality] = 0.0
        rows = np.flatnonzero(at_lower | at_upper)
        lower, upper = np.where(at_lower, below, -np.inf), np.where(at_upper, above, np.inf)
        return Announcement(rows, self.rows.sparse_factors(rows), lower[rows], upper[rows])
