"""CAST (Zhang, Hanif, Hackl and Hamacher): ADMM with a trust-region step in each region."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from ...errors import NotApplicable
from ...models.feeders import region_tree
from ...solvers.base import Point
from ...solvers.trust_region import Tuning
from ..algorithm import Options, Progress
from ..price_parts import price_parts
from .admm_steps import AcceleratedSteps
from .consensus_method import ConsensusMethod
from .feeder_regions import Feeder, FeederAgent, divide_feeder, local_steps
from .negotiation import Negotiation

_PUBLISHED_TUNING = Tuning(curvature=False, poor=0.1, accept=0.9, shrink=0.5, precision=1e-6)
_PENALTY_STEP, _IMBALANCE = 0.1, 10.0  # τ and κ


class CastOptions(Options):
    variant: Literal["default", "paper"] = Field("default", description="paper: Algorithm 1")
    local: Literal["trust-region", "ipopt"] = Field(
        "trust-region", description="what solves each region's step"
    )
    varying_penalty: bool = Field(True, description="false keeps the first penalty")
    first_penalty: float = Field(700.0, gt=0, description="paper variant: ρ(0), in per unit")
    first_multiplier: float = Field(7.0, description="paper variant: λ(0) on power, in per unit")


class Cast(ConsensusMethod):
    name = "cast"
    summary = "regions of a distribution feeder agree by ADMM, each with a feasible power flow"
    Options = CastOptions
    agent = FeederAgent
    sharing: Feeder
    typical_units = True

    def divide(self) -> Feeder:
        market, options = self.problem.require_market(), self.options
        if market.network != "ac" or market.scenarios:
            raise NotApplicable("it needs the ac network, without scenarios; try admm")
        self.problem.require_separate_costs()
        self._tree = region_tree(market.case, self.problem.regions)
        feeder = divide_feeder(self.problem, self._tree)
        tuning = _PUBLISHED_TUNING if options.variant == "paper" else Tuning()
        self._steps = local_steps(
            self.problem, feeder, None if options.local == "ipopt" else tuning
        )
        return feeder

    def run(self) -> Iterator[Progress]:
        talks = self.open(self._steps)
        if self.options.variant == "paper":
            yield from self._published(talks)
        steps = AcceleratedSteps(talks, varying=self.options.varying_penalty)
        while True:
            yield talks.judge(steps.step())

    def _published(self, talks: Negotiation) -> Iterator[Progress]:
        sharing, options = self.sharing, self.options
        sizes = [len(part.shared) for part in sharing.parts]
        region = np.repeat(np.arange(len(sizes)), sizes)
        draws = np.concatenate([np.where(p.owned[p.shared], 1.0, -1.0) for p in sharing.parts])
        in_base, money = sharing.in_base, sharing.program.cost_unit
        duals = options.first_multiplier * draws * ~sharing.is_voltage * in_base / money
        targets, penalties = talks.start, np.full(len(sizes), options.first_penalty)
        while True:
            penalty = penalties[region] * sharing.given_penalty(1.0)
            answer = talks.ask(targets, duals, penalty)
            yield talks.judge(answer)
            # Regions' penalties differ, so only the weighted mean keeps the multipliers in balance.
            agreed = sharing.average(penalty * answer.copies + duals) / sharing.average(penalty)
            duals = duals + penalty * (answer.copies - agreed)
            if options.varying_penalty:
                primal, dual = (
                    np.sqrt(np.bincount(region, (gap * in_base) ** 2, len(sizes)))
                    for gap in (answer.copies - agreed, agreed - targets)
                )
                change = (primal > _IMBALANCE * dual).astype(float) - (dual > _IMBALANCE * primal)
                penalties = penalties * (1 + _PENALTY_STEP) ** change
            targets = agreed

    def solution(self) -> Point:
        self._point = super().solution()
        return self._point

    def details(self) -> dict[str, Any]:
        history = self._region_history()
        return super().details() | {
            "largest_power_flow_residual": float(history["residual"].max()),
            "regional_price_parts": price_parts(self.problem.compiled, self._point, self._tree),
            "region_history": history,
        }

    def _region_history(self) -> pd.DataFrame:
        """Each round's voltages and prices, and how exactly the region's power flow held."""
        compiled = self.problem.compiled
        model, program, frames = compiled.model, compiled.program, []
        logs = self.talks.team.call("log", [None] * len(self.sharing.parts))
        for name, part, log in zip(self._tree.roots, self.sharing.parts, logs, strict=True):
            keys = [key for key in model.v if self._tree.buses[key[0]] == name]
            v = np.searchsorted(part.columns, compiled.columns(model.v[key] for key in keys))
            p, q = (
                np.searchsorted(part.rows, compiled.rows(balance[key] for key in keys))
                for balance in (model.balance, model.reactive_balance)
            )
            x, duals, residuals = map(np.array, zip(*log, strict=True))
            duals = duals * program.cost_unit / program.row_unit[part.rows]
            residuals *= compiled.rows_in_base[part.rows[p[0]]]
            frame = pd.DataFrame(keys * len(log), columns=["bus", "period"]).assign(
                v_pu=x[:, v].ravel(),
                price=duals[:, p].ravel(),
                reactive_price=duals[:, q].ravel(),
                residual=residuals.repeat(len(keys)),
            )
            frame.insert(0, "region", name)
            frame.insert(0, "round", np.arange(2, len(log) + 2).repeat(len(keys)))
            frames.append(frame)
        return pd.concat(frames).sort_values("round", kind="stable", ignore_index=True)
