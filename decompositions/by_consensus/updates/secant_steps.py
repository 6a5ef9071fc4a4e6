"""A damped quasi-Newton method on ADMM's fixed point. The combination is ours.

Each agent's slope is learnt from its answers by the symmetric Broyden update of Powell (1970),
projected as by Gay and Schnabel (1978) so that it keeps what the last few answers taught.

Here copies c are multiplied by √ρ and their marginal values y divided by it. An agent's answer
then depends on the one vector u = c − y, which is its target less its dual. Let M be the mean
over each variable's copies, and J the slope of c in u: symmetric, with a block for each agent. A
wide agent may have one for each period, which leaves out what a store carries between them.

    residual        r = (I − M) c + M y
    ADMM's step     (I − 2M) δu = −r
    Newton's step   (J − M) δu = −r

With damping μ, the matrix is μ times the first plus 1 − μ times the second.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy import sparse
from scipy.sparse.linalg import splu

from ....solvers.methods.small_qps import times
from ...memory import turns
from ...splitting.sharing import Sharing
from ..negotiation import Negotiation
from .admm_steps import PlainSteps
from .penalties import AdaptivePenalty

# Chosen on the nine cases of PowerModelsADA.jl and about twenty more of PGLib.
_FIRST_DAMPING, _LEAST_DAMPING = 0.5, 1e-4
_WARM_DAMPING, _DIGITS = 2e-3, 4  # with slopes from an earlier run; of those, as they are kept
_AFTER_SETBACK = 3.0  # a factor on the damping
_LEVEL, _SETBACK = 1.01, 3.0  # factors on the residual: no worse, and to be taken back
_SLIGHT, _SETTLED = 1e-6, 1e-4  # of the mean squared cause: a cause, and a surprise, to ignore
_RIDGE = 0.1  # how loosely an update leaves the earlier causes explained


class Slope(NamedTuple):
    """Blocks of J that have one size, with their eigenvalues and eigenvectors."""

    matrices: np.ndarray
    values: np.ndarray
    vectors: np.ndarray

    @classmethod
    def convex(cls, matrices: np.ndarray) -> "Slope":
        """The nearest that a convex agent can have: from 0 at a limit to 1 where costs are flat."""
        values, vectors = np.linalg.eigh(matrices)
        values = np.clip(values, 0.0, 1.0)
        return cls((vectors * values[:, None, :]) @ vectors.mT, values, vectors)

    def put(self, blocks: np.ndarray, matrices: np.ndarray) -> None:
        for kept, new in zip(self, self.convex(matrices), strict=True):
            kept[blocks] = new

    def with_values(self, values: np.ndarray) -> np.ndarray:
        return (self.vectors * values[:, None, :]) @ self.vectors.mT


def outer(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[:, :, None] * second[:, None, :]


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

    relaxing, tightening = 2.0, 4.0  # factors on the damping, after a good and a poor step

    def __init__(self, talks: Negotiation, blocks: list[np.ndarray]) -> None:
        super().__init__(talks, talks.penalty, talks.first_duals)
        sharing, self.places = talks.sharing, blocks
        self.slopes = [
            Slope.convex(np.tile(np.eye(each.shape[1]) / 2, (len(each), 1, 1))) for each in blocks
        ]
        self.adaptive = AdaptivePenalty(talks)
        self.penalty, self._damping = self.adaptive.values, _FIRST_DAMPING
        self._kept: np.ndarray | None = None
        self._least_residual, self.idle_rounds = np.inf, 0  # since the residual last halved
        # M = Q Qᵀ, where Q has a column for each variable and this one entry for each copy.
        self._shares = np.sqrt(sharing.weights / np.bincount(sharing.variable)[sharing.variable])
        # The step's matrix keeps its pattern. This says where each entry of the blocks adds to it.
        count = sharing.variable.max(initial=-1) + 1
        variables = (sharing.variable[at] for at in blocks)
        pairs = [np.arange(0), *(each[:, :, None] + count * each[:, None, :] for each in variables)]
        keys, self._slots = np.unique(np.concatenate(pairs, axis=None), return_inverse=True)
        self._pattern = (keys % count, np.searchsorted(keys, count * np.arange(count + 1)))

    def learnt(self) -> dict[str, Any]:
        slopes = [slope.matrices.round(_DIGITS) for slope in self.slopes]
        return {"blocks": self.places, "slopes": slopes}

    def resume(self, learnt: dict[str, Any], earlier: np.ndarray) -> None:
        """Take over the slopes of an earlier run, in which each copy had the place `earlier`.

        Several new periods may take after one. They do not act on each other for that.
        """
        if "slopes" not in learnt:
            return
        block, row, within = np.full((3, len(learnt["column"]) + 1), -1)
        entries, first = [np.array(each, dtype=float).ravel() for each in learnt["slopes"]], 0
        for places in map(np.array, learnt["blocks"]):
            width = places.shape[1]
            row[places] = first + width * np.arange(places.size).reshape(places.shape)
            block[places], within[places] = places[:, :1], np.arange(width)
            first += width * places.size
        flat = np.concatenate([*entries, [0.0]])
        for stack, places in enumerate(self.places):
            at = earlier[places]
            group = block[at] + len(block) * np.array([turns(each) for each in at.tolist()])
            known = (group[:, :, None] == group[:, None, :]) & outer(at >= 0, at >= 0)
            found = flat[np.where(known, row[at][:, :, None] + within[at][:, None, :], -1)]
            self.slopes[stack] = Slope.convex(np.where(known, found, self.slopes[stack].matrices))
        self._damping = _WARM_DAMPING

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
        change = 1 / self.relaxing if now <= _LEVEL * before else self.tightening
        self._damping = min(max(change * self._damping, _LEAST_DAMPING), 1.0)
        return True

    def _change_penalty(self, penalty: np.ndarray) -> None:
        """The same agents under a penalty D² times as large: J ← D J (I − J + D² J)⁻¹ D."""
        growth, self.penalty = penalty / self.penalty, penalty
        for stack, places in enumerate(self.places):
            if (changed := np.any(growth[places] != 1, axis=1)).any():
                slope, factor = self.slopes[stack], growth[places[changed]]
                matrix, root = slope.matrices[changed], np.sqrt(factor)
                divisor = np.eye(places.shape[1]) + matrix * (factor - 1)[:, None, :]
                slope.put(changed, np.linalg.solve(divisor, matrix) * outer(root, root))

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
            self._damping = min(self.tightening * self._damping, 1.0)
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
                found[places] = times(inverse, vector[places])
            return found

        entries = [
            ((1 + damping) * inverse - np.eye(at.shape[1])) * outer(shares[at], shares[at])
            for inverse, at in stacks
        ]
        summed = np.bincount(self._slots, np.concatenate(entries, axis=None))
        matrix = sparse.csc_array((summed, *self._pattern))
        factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        means = factors.solve(np.bincount(variable, shares * divide(residual)))
        return divide((1 + damping) * shares * means[variable] - residual)


class SecantSteps(NewtonSteps):
    """Slopes are learnt from the answers alone, by Powell's symmetric Broyden update."""

    memory = 5  # the causes that an update tries to leave explained

    def __init__(self, talks: Negotiation, blocks: list[np.ndarray]) -> None:
        super().__init__(talks, blocks)
        self._answers: deque[np.ndarray] = deque(maxlen=self.memory + 1)

    def learn(self, point: np.ndarray, kept: bool) -> None:
        """A small change in each J that explains how that agent's answer moved."""
        self._answers.append(point)
        if len(self._answers) == 1:
            return
        root, steps = np.sqrt(self.penalty), np.diff(self._answers, axis=0)
        moves, causes = root * steps[-1, 0], root * steps[:, 0] - steps[:, 1] / root
        usual = (causes[-1] @ causes[-1]) / max(sum(map(len, self.places)), 1) + 1e-100
        for stack, places in enumerate(self.places):
            slope, cause = self.slopes[stack], causes[-1, places]
            surprise = moves[places] - times(slope.matrices, cause)
            # Most periods settle long before the last, and eigenvalues are dear.
            wrong = np.vecdot(surprise, surprise) > _SETTLED * usual
            cause, surprise = cause[wrong], surprise[wrong]
            news = _new_part(causes[:, places[wrong]].swapaxes(0, 1))
            # A cause far smaller than the others' would teach only the solver's rounding.
            weights = news / (np.vecdot(news, cause)[:, None] + _SLIGHT * usual)
            half = outer(surprise - np.vecdot(surprise, cause)[:, None] / 2 * weights, weights)
            slope.put(wrong, slope.matrices[wrong] + half + half.mT)


def _new_part(causes: np.ndarray) -> np.ndarray:
    """For each block, its last cause turned away from the earlier ones, at the same length."""
    lengths = norm(causes, axis=2, keepdims=True)
    units = causes / (lengths + 1e-100)
    gram = units @ units.mT + _RIDGE * np.eye(causes.shape[1])
    news = times(units.mT, np.linalg.inv(gram)[:, -1])
    return news * lengths[:, -1] / (norm(news, axis=1, keepdims=True) + 1e-100)
