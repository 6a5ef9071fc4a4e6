"""ALADIN (Houska, Frasch and Diehl): local solves, then one Newton step on the consensus.

Each agent condenses its Hessian and active constraints onto its copies, so the coordinator's
quadratic program is a linear system of the size of the borders.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pydantic import Field
from scipy import linalg

from ...solvers.base import Point
from ...solvers.sensitivity import cost_sensitivity
from ..algorithm import Options, Progress
from .consensus_method import ConsensusMethod
from .negotiation import Answer
from .regional_agent import RegionalAgent, Reply

_FIRST_DAMPING, _DAMPING_RISE = 0.1, 5.0
_SETBACK = 1.5  # a step that raises the residual by this factor is taken back
_BOLD_ROUNDS = 30  # after these, any rise is, so that steps cannot cycle


class CondensingAgent(RegionalAgent):
    def reply(self) -> Reply:
        point, shared = Point(self.x, self.duals), self.brief.shared
        slopes = cost_sensitivity(self.program, point, self.linear, self.curvature, shared)
        return super().reply()._replace(sensitivity=slopes)


class _Linearization(NamedTuple):
    answer: Answer
    sensitivity: np.ndarray
    penalty: np.ndarray


class AladinOptions(Options):
    penalty: float | None = Field(
        None, gt=0, description="ρ, as admm.penalty; default: from the agents' costs"
    )


class Aladin(ConsensusMethod):
    name = "aladin"
    summary = "second-order consensus: few rounds, but agents reveal their curvature"
    Options = AladinOptions
    agent = CondensingAgent
    default_tol = 1e-6
    typical_units = sealed = True

    def run(self) -> Iterator[Progress]:
        talks = self.open()
        talks.rescale(self.options.penalty)
        penalty = talks.penalty
        targets, duals = talks.start, talks.first_duals
        damping, kept = _FIRST_DAMPING, None
        while True:
            answer = talks.ask(targets, duals, penalty)
            yield talks.judge(answer)
            found = _Linearization(
                answer, linalg.block_diag(*(r.sensitivity for r in talks.replies)), penalty
            )
            ratio = self._size(found) / self._size(kept) if kept else 1.0
            setback = _SETBACK if self.session.rounds < _BOLD_ROUNDS else 1 + 1e-6
            if ratio > setback and damping < 1 and kept:
                damping = min(_DAMPING_RISE * damping, 1.0)
            else:
                damping = max(damping / (10 if ratio < 0.5 else 3 if ratio < 1.01 else 1), 1e-9)
                kept = found
            targets, duals = self._step(kept, damping)

    def _residual(self, point: _Linearization) -> np.ndarray:
        copies, _, duals = point.answer
        return copies - self.sharing.mean(copies) + self.sharing.mean(duals) / point.penalty

    def _size(self, point: _Linearization) -> float:
        return float(np.linalg.norm(np.sqrt(point.penalty) * self._residual(point))) or 1e-300

    def _step(self, point: _Linearization, damping: float) -> tuple[np.ndarray, np.ndarray]:
        """The next targets and duals: Newton's at no damping, and ADMM's at a damping of 1.

        With M the mean over copies, ADMM is a fixed-point iteration on w = targets + duals/ρ, whose
        step is the residual r = (I − M) c + M y/ρ. Agents' sensitivities S give its slope:

            −dr/dw = M − S ρ (2M − I)

        The damped step s solves (damping I + (1 − damping) slope) s = r. ADMM's own update already
        makes the step r, so only s − r is added to it.
        """
        (copies, _, duals), mean, penalty = point.answer, self.sharing.mean, point.penalty
        residual = self._residual(point)
        damped = damping * np.eye(len(copies)) + (1 - damping) * self._slope(point)
        beyond = self._within_one_price(np.linalg.solve(damped, residual) - residual, penalty)
        return mean(copies + beyond), duals - mean(duals) + penalty * (beyond - mean(beyond))

    def _slope(self, point: _Linearization) -> np.ndarray:
        same = self.sharing.variable[:, None] == self.sharing.variable
        averaging = same / same.sum(axis=1)
        return averaging - (point.sensitivity * point.penalty) @ (2 * averaging - np.eye(len(same)))

    def _within_one_price(self, step: np.ndarray, penalty: np.ndarray) -> np.ndarray:
        """Shortened until it moves no price by more than the typical one."""
        price_move = abs(step * penalty / self.sharing.leverage).max(initial=0.0)
        return step / max(1.0, price_move / self.talks.price_scale)
