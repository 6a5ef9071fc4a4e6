"""The column pool of Dantzig-Wolfe decomposition: each schedule that was told, kept once.

A column's reduced cost at prices p is  cost − p·quantities,  less the least such among the columns
of its part. The first two terms are called its `loss`.
"""

import numpy as np
from scipy import sparse

from .schedulers import Schedule


def members(part: np.ndarray, parts: int) -> sparse.csc_array:
    places = np.arange(len(part))
    return sparse.csc_array((np.ones(len(part)), (places, part)), shape=(len(part), parts))


class Pool:
    """A row for each schedule of one part. Parts are numbered through all agents."""

    def __init__(self, traded_part: np.ndarray, decision_part: np.ndarray, parts: int) -> None:
        self.decision_part, self.parts = decision_part, parts
        self.rounds = 0
        self.round, self.part = np.zeros((2, 0), dtype=int)  # in which and by which it was told
        # Schedules of one part have the same signature if they have the same decisions.
        self.costs, self.signatures = np.zeros((2, 0))
        self.allowed = np.zeros(0, dtype=bool)
        self.quantities = sparse.csr_array((0, len(traded_part)))
        self.decisions = sparse.csr_array((0, len(decision_part)))  # with its zeros
        self._traded, self._decided = (
            members(each, parts).T for each in (traded_part, decision_part)
        )
        random = np.random.default_rng(0)
        self._of_quantities = random.uniform(1, 2, len(traded_part))
        self._of_decisions = random.integers(1, 2**30, len(decision_part))
        self._seen: set[tuple[float, ...]] = set()

    def add(self, schedule: Schedule) -> None:
        """One round's answers, which keep to the present limits."""
        signatures = self._decided @ (self._of_decisions * schedule.decisions)
        sums = self._traded @ (self._of_quantities * schedule.quantities)
        marks = list(zip(range(self.parts), signatures, sums, schedule.costs, strict=True))
        new = np.flatnonzero([mark not in self._seen for mark in marks])
        self._seen.update(marks)
        quantities, decisions = self._traded[new], self._decided[new]
        quantities.data = schedule.quantities[quantities.indices]
        quantities.eliminate_zeros()
        decisions.data = schedule.decisions[decisions.indices]
        self.quantities = sparse.vstack([self.quantities, quantities], format="csr")
        self.decisions = sparse.vstack([self.decisions, decisions], format="csr")
        self.round = np.append(self.round, np.full(len(new), self.rounds))
        self.part = np.append(self.part, new)
        self.costs = np.append(self.costs, schedule.costs[new])
        self.signatures = np.append(self.signatures, signatures[new])
        self.allowed = np.append(self.allowed, np.ones(len(new), dtype=bool))
        self.rounds += 1

    def confine(self, lowest: np.ndarray, highest: np.ndarray) -> None:
        values, places = self.decisions.data, self.decisions.indices
        outside = np.flatnonzero((values < lowest[places]) | (values > highest[places]))
        self.allowed = np.ones(len(self.part), dtype=bool)
        self.allowed[np.searchsorted(self.decisions.indptr, outside, side="right") - 1] = False

    def losses(self, prices: np.ndarray) -> np.ndarray:
        """Each schedule's cost less its earnings."""
        return self.costs - self.quantities @ prices

    def least(self, losses: np.ndarray, among: np.ndarray) -> np.ndarray:
        """For each part; infinite if it has none of these schedules."""
        found = np.full(self.parts, np.inf)
        np.minimum.at(found, self.part[among], losses[among])
        return found

    def by_round(self, schedules: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
        """Parts × rounds, which is how the agents know their schedules."""
        places = (self.part[schedules], self.round[schedules])
        return sparse.csr_array((weights, places), shape=(self.parts, self.rounds))
