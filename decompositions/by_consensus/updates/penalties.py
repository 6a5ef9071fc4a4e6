"""Residual balancing (He, Yang and Wang, 2000), with a penalty ρ for each shared variable.

ρ ← 2ρ  where the primal residual is five times the dual,    ρ ← ρ/2  in the opposite case
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...memory import known_or
from ..negotiation import Negotiation

# Chosen on the nine cases of PowerModelsADA.jl and about twenty more of PGLib.
_RANGE = 1e4  # either way from the first penalty
_REBALANCE_EVERY, _IMBALANCE, _STEP = 5, 5.0, 2.0  # rounds; a ratio; a factor
_PATIENCE, _STIFFENING, _AGREED = 25, 3.0, 1e-3  # rounds; a factor; typical units


def residual_ratio(
    squares: Any, penalty: np.ndarray, mean: Callable[[np.ndarray], Any] = np.mean
) -> np.ndarray:
    """The primal residual over the dual, given their squares. It is near 1 where both are small."""
    primal, dual = squares
    floor = 0.01 * mean(penalty * (primal + dual)) / penalty + 1e-300
    return np.sqrt((primal + floor) / (dual + floor))


class AdaptivePenalty:
    def __init__(self, talks: Negotiation) -> None:
        self._talks, self._sharing, self._first = talks, talks.sharing, talks.penalty
        self._least, self._most = talks.penalty / _RANGE, talks.penalty * _RANGE
        self.values = np.clip(
            known_or(talks.earlier_penalty, talks.penalty), self._least, self._most
        )
        self._recent = np.zeros((2, len(self.values)))  # squared residuals, primal and dual
        self._seen = self._waited = self._stiffened = 0
        self._closest = self._least_residual = np.inf

    def rebalance(self, copies: np.ndarray, duals: np.ndarray) -> bool:
        """Now and then, raise it where the primal residual dominates, and else lower it."""
        sharing, penalty = self._sharing, self.values
        residuals = (copies - sharing.mean(copies), sharing.imbalance(duals) / penalty)
        self._recent = self._recent / 2 + [sharing.average(each**2) for each in residuals]
        self._seen += 1
        if self._seen % _REBALANCE_EVERY or not self._recent.any():
            return False
        ratio = residual_ratio(self._recent, penalty)
        change = (ratio > _IMBALANCE).astype(float) - (ratio < 1 / _IMBALANCE)
        self.values = np.clip(penalty * _STEP**change, self._least, self._most)
        return bool(change.any())

    def stiffen_if_circling(self, copies: np.ndarray, residual: float = np.inf) -> None:
        """On a problem that is not convex, agents circle until the penalty is large enough.

        Once they agree, that stiffness only slows the prices, so it is taken back step by step,
        unless the whole `residual` is given and still falls. Within the tolerance it is left alone.
        """
        if not self._sharing.nonlinear or self._talks.refines_until:
            return
        apart = float(np.linalg.norm(copies - self._sharing.mean(copies)))
        self._waited += 1
        if residual < self._least_residual / 2:
            self._least_residual, self._waited = residual, 0
        if _AGREED < apart < self._closest / 2:
            self._closest, self._waited = apart, 0
        elif self._waited >= _PATIENCE:
            self._closest, self._least_residual, self._waited = apart, residual, 0
            if apart > _AGREED:
                self._stiffened += 1
                change = _STIFFENING
            elif self._stiffened:
                self._stiffened -= 1
                change = 1 / _STIFFENING
            else:
                return
            floor = _STIFFENING**self._stiffened if self._stiffened else 1 / _RANGE
            self._least = self._first * min(floor, _RANGE)
            self.values = np.clip(change * self.values, self._least, self._most)
