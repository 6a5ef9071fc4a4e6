"""A damped quasi-Newton method on ADMM's fixed point. The combination is ours.

Each agent's slope is learnt from its answers by the symmetric Broyden update of Powell (1970).

Here copies c are multiplied by √ρ and their marginal values y divided by it. An agent's answer
then depends on the one vector u = c − y, which is its target less its dual. Let M be the mean
over each variable's copies, and J the slope of c in u: symmetric, with a block for each agent. A
wide agent may have one for each period, which leaves out what a store carries between them.

    residual        r = (I − M) c + M y
    ADMM's step     (I − 2M) δu = −r
    Newton's step   (J − M) δu = −r

With damping μ, the matrix is μ times the first plus 1 − μ times the second.
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy import sparse
from scipy.sparse.linalg import splu

from ...splitting.sharing import Sharing
from ..negotiation import Negotiation
from .admm_steps import PlainSteps
from .penalties import AdaptivePenalty

# Chosen on the nine cases of PowerModelsADA.jl and about twenty more of PGLib.
_FIRST_DAMPING, _LEAST_DAMPING = 0.5, 1e-4
_RELAXING, _TIGHTENING, _AFTER_SETBACK = 3.0, 2.0, 3.0  # factors on the damping
_LEVEL, _SETBACK = 1.01, 3.0  # factors on the residual: no worse, and to be taken back
_SLIGHT = 1e-6  # of the mean squared cause


class Slope(NamedTuple):
    """Blocks of J that have one size, by their eigenvalues and eigenvectors."""

    values: np.ndarray
    vectors: np.ndarray

    @classmethod
    def convex(cls, matrices: np.ndarray) -> "Slope":
        """The nearest that a convex agent can have: from 0 at a limit to 1 where costs are flat."""
        values, vectors = np.linalg.eigh(matrices)
        return cls(np.clip(values, 0.0, 1.0), vectors)

    def with_values(self, values: np.ndarray) -> np.ndarray:
        return (self.vectors * values[:, None, :]) @ self.vectors.mT


def outer(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[:, :, None] * second[:, None, :]


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def blocks_of(sharing: Sharing, stage: np.ndarray) -> list[np.ndarray]:
    """The copies of each agent in each `stage`, as the rows of one array for each size."""
    stacks = []
    for places in sharing.by_part(np.arange(len(stage))):
        _, block, sizes = np.unique(stage[places], return_inverse=True, return_counts=True)
        order = np.argsort(block, kind="stable")
        for size in np.unique(sizes):
            stacks.append(places[order[sizes[block[order]] == size]].reshape(-1, size))
    return stacks


class NewtonSteps(PlainSteps):
    """Subclasses keep `slopes` up to date. An answer is a point (copies, marginal values)."""

    def __init__(self, talks: Negotiation, blocks: list[np.ndarray]) -> None:
        super().__init__(talks, talks.penalty, talks.first_duals)
        sharing, self.places = talks.sharing, blocks
        self.slopes = [
            Slope(np.full(each.shape, 0.5), np.tile(np.eye(each.shape[1]), (len(each), 1, 1)))
            for each in blocks
        ]
        self.adaptive = AdaptivePenalty(talks)
        self._damping = _FIRST_DAMPING
        self._kept: np.ndarray | None = None
        self._least_residual, self.idle_rounds = np.inf, 0  # since the residual last halved
        # M = Q Qᵀ, where Q has a column for each variable and this one entry for each copy.
        self._shares = np.sqrt(sharing.weights / np.bincount(sharing.variable)[sharing.variable])
        pairs = [np.broadcast_arrays(at[:, :, None], at[:, None, :]) for at in blocks]
        self._pairs = tuple(
            sharing.variable[np.concatenate(side, axis=None)] for side in zip(*pairs, strict=True)
        )

    def learn(self, point: np.ndarray, kept: bool) -> None:
        """Update `slopes` with the latest answer, from which the next step starts if `kept`."""
        raise NotImplementedError

    def _advance(self, point: np.ndarray) -> None:
        residual = float(norm(self._residual(point)))
        self.idle_rounds += 1
        if residual < self._least_residual / 2:
            self._least_residual, self.idle_rounds = residual, 0
        kept = self._adapt_damping(point)
        self.learn(point, kept)
        if kept or self._kept is None:
            self._kept = point
        self.adaptive.stiffen_if_circling(point[0], residual)
        self.adaptive.rebalance(*point)
        self._change_penalty(self.adaptive.values)
        super()._advance(self._kept)
        beyond = self._beyond_admm(self._residual(self._kept))
        self.targets += self.mean(beyond)
        self.duals -= self.penalty * (beyond - self.mean(beyond))

    def _adapt_damping(self, point: np.ndarray) -> bool:
        """False if the step is to be taken back. ADMM's own step never is."""
        if self._kept is None:
            return True
        now, before = (norm(self._residual(each)) for each in (point, self._kept))
        if now > _SETBACK * before and self._damping < 1:
            self._damping = min(_AFTER_SETBACK * self._damping, 1.0)
            return False
        change = 1 / _RELAXING if now <= _LEVEL * before else _TIGHTENING
        self._damping = min(max(change * self._damping, _LEAST_DAMPING), 1.0)
        return True

    def _change_penalty(self, penalty: np.ndarray) -> None:
        """The same agents under a penalty D² times as large: J ← D J (I − J + D² J)⁻¹ D."""
        growth, self.penalty = penalty / self.penalty, penalty
        for stack, places in enumerate(self.places):
            if np.any(growth[places] != 1):
                slope, root = self.slopes[stack], np.sqrt(growth[places])
                matrix = slope.with_values(slope.values)
                divisor = np.eye(places.shape[1]) + matrix * (growth[places] - 1)[:, None, :]
                scaled = np.linalg.solve(divisor, matrix) * outer(root, root)
                self.slopes[stack] = Slope.convex(scaled)

    def _beyond_admm(self, residual: np.ndarray) -> np.ndarray:
        """The damped step less ADMM's, in the copies' own units.

        The damping rises until that moves no price by more than the typical one.
        """
        root, talks = np.sqrt(self.penalty), self.talks
        plain = 2 * self.mean(residual / root) - residual / root
        while self._damping < 1 and len(residual):
            talks.session.stop_if_late()
            beyond = self._damped_step(residual) / root - plain
            if abs(beyond * self.penalty / talks.sharing.leverage).max() <= talks.price_scale:
                return beyond
            self._damping = min(_TIGHTENING * self._damping, 1.0)
        return np.zeros(len(residual))

    def _damped_step(self, residual: np.ndarray) -> np.ndarray:
        """With B = μ I + (1 − μ) J, the step is B⁻¹ ((1 + μ) Q z − r), where z = Qᵀδu solves

            Qᵀ ((1 + μ) B⁻¹ − I) Q z = Qᵀ B⁻¹ r

        That matrix is positive definite, and sparse: it joins the variables that an agent shares.
        """
        damping, variable, shares = self._damping, self.talks.sharing.variable, self._shares
        inverses = [s.with_values(1 / (damping + (1 - damping) * s.values)) for s in self.slopes]
        stacks = list(zip(inverses, self.places, strict=True))

        def divide(vector: np.ndarray) -> np.ndarray:
            found = np.empty(len(vector))
            for inverse, places in stacks:
                found[places] = _times(inverse, vector[places])
            return found

        entries = [
            ((1 + damping) * inverse - np.eye(at.shape[1])) * outer(shares[at], shares[at])
            for inverse, at in stacks
        ]
        matrix = sparse.csc_array((np.concatenate(entries, axis=None), self._pairs))
        factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        means = factors.solve(np.bincount(variable, shares * divide(residual)))
        return divide((1 + damping) * shares * means[variable] - residual)


class SecantSteps(NewtonSteps):
    """Slopes are learnt from the answers alone, by Powell's symmetric Broyden update."""

    _last: np.ndarray | None = None

    def learn(self, point: np.ndarray, kept: bool) -> None:
        """The least change in each J that explains how that agent's answer moved."""
        last, self._last = self._last, point
        if last is None:
            return
        root = np.sqrt(self.penalty)
        moves = root * (point[0] - last[0])
        causes = moves - (point[1] - last[1]) / root
        # A cause far smaller than the others' would teach only the solver's rounding.
        floor = _SLIGHT * (causes @ causes) / max(sum(map(len, self.places)), 1) + 1e-100
        for stack, places in enumerate(self.places):
            matrix = self.slopes[stack].with_values(self.slopes[stack].values)
            cause = causes[places]
            surprise = moves[places] - _times(matrix, cause)
            weights = cause / (np.vecdot(cause, cause)[:, None] + floor)
            half = outer(surprise - np.vecdot(surprise, cause)[:, None] / 2 * weights, weights)
            self.slopes[stack] = Slope.convex(matrix + half + half.mT)
