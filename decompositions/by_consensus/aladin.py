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
from .regional_agent import Offer, RegionalAgent

_FIRST_DAMPING, _DAMPING_RISE = 0.1, 5.0
_SETBACK = 1.5  # a step that raises the residual by this factor is taken back
_BOLD_ROUNDS = 30  # after these, any rise is, so that steps cannot cycle


class CondensedReply(NamedTuple):
    copies: np.ndarray
    cost: float
    turnover: float
    sensitivity: np.ndarray


class CondensingAgent(RegionalAgent):
    def respond(self, offer: Offer | None) -> CondensedReply | None:  # type: ignore[override]
        reply, point = super().respond(offer), Point(self.x, self.duals)
        if reply is None:
            return None
        shared = self.brief.shared
        return CondensedReply(
            *reply, cost_sensitivity(self.program, point, self.linear, self.curvature, shared)
        )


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
    typical_units = True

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
        """Newton's step at no damping, and ADMM's at a damping of 1."""
        (copies, _, duals), sharing, penalty = point.answer, self.sharing, point.penalty
        same = sharing.variable[:, None] == sharing.variable
        averaging, identity = same / same.sum(axis=1), np.eye(len(copies))
        slope = averaging - (point.sensitivity * penalty) @ (2 * averaging - identity)
        residual = self._residual(point)
        step = np.linalg.solve(damping * identity + (1 - damping) * slope, residual)
        # Beyond ADMM's own step, move no price by more than the typical one.
        beyond = step - residual
        price_move = abs(beyond * penalty / sharing.leverage).max(initial=0.0)
        beyond /= max(1.0, price_move / self.talks.price_scale)
        targets = sharing.mean(copies + beyond)
        return targets, duals - sharing.mean(duals) + penalty * (beyond - sharing.mean(beyond))
