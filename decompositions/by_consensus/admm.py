"""Consensus ADMM (Boyd, Parikh, Chu, Peleato and Eckstein, 2011, chapter 7).

    c ← argmin own cost + λ·c + ½ ρ (c − t)²,    t ← M c,    λ ← λ + ρ (c − t)

That is `variant=plain`. The default takes the quasi-Newton steps of `updates.secant_steps`, and
falls back on the Anderson acceleration of `updates.admm_steps`.
"""

from collections.abc import Generator, Iterator
from typing import Any, Literal

from pydantic import Field

from ...solvers.methods.active_set import WarmClarabel
from ..algorithm import Options, Progress
from ..messaging.session import Session
from ..splitting.problem import Problem
from .consensus_method import ConsensusMethod
from .negotiation import SIZE_POWER, Negotiation
from .regional_agent import RegionalAgent
from .updates.admm_steps import AcceleratedSteps, PlainSteps
from .updates.secant_steps import SecantSteps, blocks_of

# Chosen on the nine cases of PowerModelsADA.jl and about twenty more of PGLib.
_WIDE = 60  # copies of one region, beyond which each period has a model of its own
_WIDEST = 400  # copies in one model; a model of more costs too much, and is learnt too slowly
_PATIENCE = 120  # rounds without progress, which on a curved network show that the models mislead
_LINEAR_PATIENCE = 180  # here a long drift is normal, unless prices have very far to go
# Chosen on 24_ieee_rts, 30_ieee, 89_pegase and 162_ieee_dtc with batteries and ramps.
_TIED = 3.0  # on the penalty, where a region's models leave out what joins its periods
_LEEWAY = 0.03  # share of its move by which a large region's answer may be off


class AdmmOptions(Options):
    variant: Literal["default", "plain"] = Field(
        "default", description="plain: the textbook method, with one fixed penalty"
    )
    penalty: float | None = Field(
        None, gt=0, description="ρ, in $/h per squared per unit; default: from the agents' costs"
    )


class _Region(RegionalAgent):
    def begin(self) -> None:
        super().begin()
        if self.options.variant == "default" and isinstance(self._solver, WarmClarabel):
            self._solver.leeway = _LEEWAY


class Admm(ConsensusMethod):
    name = "admm"
    method = "consensus ADMM (alternating direction method of multipliers)"
    summary = "consensus ADMM among regions, for every model and network"
    Options = AdmmOptions
    agent = _Region
    typical_units = sealed = warm_starts = True
    _secant: SecantSteps | None = None

    def __init__(self, problem: Problem, options: Any, session: Session) -> None:
        super().__init__(problem, options, session)
        sharing = self.sharing
        wide = problem.is_regional and max(len(part.shared) for part in sharing.parts) > _WIDE
        stage = problem.stages.of_column[sharing.column] if wide else 0 * sharing.column
        self._blocks, self._stages = blocks_of(sharing, stage), len(set(stage.tolist()))

    def run(self) -> Iterator[Progress]:
        is_warm, learnt = self.start is not None, self.start.learnt if self.start else {}
        talks, penalty = self.open(), self.options.penalty
        if self.options.variant == "default":
            if self._stages > 1:  # the sizes that regions declare are sums over the periods
                talks.penalty = talks.penalty * _TIED * self._stages**SIZE_POWER
                talks.refines = True
            talks.rescale(penalty)
            steps: PlainSteps = yield from self._with_models(talks, learnt)
        else:
            weights = self.sharing.weights
            fixed = self.sharing.given_penalty(penalty) if penalty else talks.price_scale
            steps = PlainSteps(talks, weights * fixed, talks.first_duals * is_warm)
        while True:
            yield talks.judge(steps.step())

    def _with_models(
        self, talks: Negotiation, learnt: dict[str, Any]
    ) -> Generator[Progress, None, AcceleratedSteps]:
        """Step by a model of each agent for as long as that serves. Returns the steps to follow."""
        blending = AcceleratedSteps(talks)
        if max((each.shape[1] for each in self._blocks), default=0) <= _WIDEST:
            steps = self._secant = SecantSteps(talks, self._blocks)
            steps.resume(learnt, talks.earlier)
            patience = _PATIENCE if self.sharing.nonlinear else _LINEAR_PATIENCE
            while steps.idle_rounds < patience:
                yield talks.judge(steps.step())
            blending.take_over(steps, steps.adaptive)
            self._secant = None
        return blending

    def learnt(self) -> dict[str, Any]:
        return super().learnt() | (self._secant.learnt() if self._secant else {})
