"""The Schur complement of the KKT system: the coordinator's part, with one row for each copy.

Source: the decomposition of Zavala, Laird and Biegler (2008), here in terms of the copies' duals.

Under forces ν, agents move their copies by g + G ν. All copies of a variable must make one step
d, and its prices must still sum to zero. A force is a change of price plus σ d, so d = M ν / σ,
where M takes the mean over a variable's copies:

    (M / σ − G) ν = g

At σ = ρ this cancels the agents' proximal terms, and the step is the centralized Newton step.
It leads to a minimum if the matrix has one positive eigenvalue for each shared variable. If not,
σ = ρ² / (ρ + δ), for a growing δ, leaves some of those terms in place. That takes no further round.

A capacity has a copy in every period, so its block of M would be large and dense. Its d gets a row
of its own instead, with one more negative eigenvalue.
"""

from collections.abc import Sequence

import numpy as np

from ...solvers.linalg.ldl import Factors, Triangle, matching
from ..splitting.sharing import Sharing
from .kkt_system import PROXIMAL_WEIGHT, Shifts
from .messages import BorderStep, Condensed

_FEW_COPIES = 12


class Border:
    def __init__(self, sharing: Sharing, replies: Sequence[Condensed], threads: bool) -> None:
        """Only the patterns of the sensitivities count here. They stay the same."""
        self._sharing, variable = sharing, sharing.variable
        copies, holders = len(variable), np.bincount(variable)
        few = np.flatnonzero(holders[variable] <= _FEW_COPIES)
        left, right = (few[each] for each in matching(variable[few], variable[few]))
        left, right = left[left <= right], right[left <= right]
        self._mean = 1 / holders[variable[left]]
        many = np.flatnonzero(holders[variable] > _FEW_COPIES)
        spread, own_row = np.unique(variable[many], return_inverse=True)
        self._holders, self._ones = holders[spread], np.ones(len(many))
        self._negatives = copies - len(holders) + len(spread)
        added = copies + np.arange(len(spread))
        rows, columns, first = [left, added[own_row], added], [right, many, added], 0
        for block in (reply.sensitivity for reply in replies):
            rows.append(first + np.repeat(np.arange(block.shape[0]), np.diff(block.indptr)))
            columns.append(first + block.indices)
            first += block.shape[0]
        pattern = Triangle(copies + len(added), np.concatenate(rows), np.concatenate(columns))
        self._factors = Factors(pattern, threads)
        self._shifts = Shifts()

    def steps(self, replies: Sequence[Condensed], mu: float) -> list[BorderStep] | None:
        """Each agent's part of the step, or None if no step leads to a minimum."""
        sharing, entries = self._sharing, [-reply.sensitivity.data for reply in replies]
        drift = np.vstack([reply.drift for reply in replies])
        side = np.append(drift @ [1.0, mu], np.zeros(len(self._holders)))
        for shift in self._shifts.trials():
            weight = PROXIMAL_WEIGHT**2 / (PROXIMAL_WEIGHT + shift)  # ρ − δ, but never negative
            means = [self._mean / weight, self._ones, -weight * self._holders]
            found = self._factors.factorize(
                self._factors.pattern.summed(np.concatenate([*means, *entries]))
            )
            if found is not None and found <= self._negatives:
                forces = self._factors.solve_closely(side)[: len(drift)]
                mean = sharing.average(forces)
                parts = zip(
                    sharing.by_part(mean / weight), sharing.by_part(forces - mean), strict=True
                )
                return [BorderStep(steps, prices, weight, mu) for steps, prices in parts]
        return None
