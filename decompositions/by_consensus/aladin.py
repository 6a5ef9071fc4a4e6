"""ALADIN (Houska, Frasch and Diehl, 2016): local solves, then one Newton step on the consensus.

Each agent solves the augmented Lagrangian subproblem, and condenses its Hessian and active
constraints into the sensitivity S = −∂c/∂λ of its copies. So the coordinator's QP becomes a sparse
linear system of the size of the borders. It is that of `updates.secant_steps`, with J = √ρ S √ρ:

    (J − M) δu = −r
"""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from ...solvers.analysis.sensitivity import cost_sensitivity
from ...solvers.base import Point
from ..algorithm import Options, Progress
from .consensus_method import ConsensusMethod
from .regional_agent import RegionalAgent, Reply
from .updates.secant_steps import SecantSteps, Slope, blocks_of


class CondensingAgent(RegionalAgent):
    def reply(self) -> Reply:
        point, shared = Point(self._x, self._duals), self.brief.shared
        slopes = cost_sensitivity(self.program, point, self._linear, self._curvature, shared)
        return super().reply()._replace(sensitivity=slopes)


class _ToldSteps(SecantSteps):
    """An agent's slope is the sensitivity S that it tells: J = √ρ S √ρ."""

    # What it tells is newer than any earlier answer, and can be trusted sooner.
    memory, relaxing, tightening = 1, 3.0, 2.0

    def learn(self, point: np.ndarray, kept: bool) -> None:
        if kept:
            roots = self.talks.sharing.by_part(np.sqrt(self.penalty))
            self.slopes = [
                Slope.convex((reply.sensitivity * np.outer(root, root))[None])
                for reply, root in zip(self.talks.replies, roots, strict=True)
                if len(root)
            ]
        super().learn(point, kept)


class AladinOptions(Options):
    penalty: float | None = Field(
        None, gt=0, description="ρ, as admm.penalty; default: from the agents' costs"
    )


class Aladin(ConsensusMethod):
    name = "aladin"
    method = "ALADIN (augmented Lagrangian alternating direction inexact Newton)"
    summary = "second-order consensus: few rounds, but agents reveal their curvature"
    Options = AladinOptions
    agent = CondensingAgent
    default_tol = 1e-6
    typical_units = sealed = warm_starts = True

    def run(self) -> Iterator[Progress]:
        talks = self.open()
        talks.rescale(self.options.penalty)
        steps = _ToldSteps(talks, blocks_of(self.sharing, np.zeros(len(self.sharing.column))))
        while True:
            yield talks.judge(steps.step())
