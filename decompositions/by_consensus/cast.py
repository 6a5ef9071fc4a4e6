"""CAST, consensus ADMM with structured trust regions (Zhang, Hanif, Hackl and Hamacher).

The regions of a feeder share the voltage at each coupled bus, and the power drawn there, by (7).
In a round each minimizes its augmented Lagrangian (9) by a trust-region method whose every iterate
is a feasible power flow. Then, with a penalty ρ for each region,

    t ← the mean of c + λ/ρ, weighted by ρ;    λ ← λ + ρ (c − t)

ρ rises by the factor 1 + τ where the primal residual is κ times the dual, and falls in the opposite
case. The DLMPs are split into their components by (19).
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from ...cases.records import buses_of
from ...errors import NotApplicable
from ...models.feeders import region_tree
from ...solvers.methods.trust_region import Tuning
from ..algorithm import Options, Progress
from ..sensitivities.lmp_components import PartsTable
from ..splitting.sharing import Division
from .consensus_method import ConsensusMethod
from .feeder_regions import Feeder, FeederAgent, divide_feeder, local_steps
from .negotiation import Negotiation
from .updates.admm_steps import AcceleratedSteps

# The paper's values.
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
    method = "CAST (consensus ADMM with structured trust regions)"
    summary = "regions of a distribution feeder agree by ADMM, each with a feasible power flow"
    Options = CastOptions
    agent = FeederAgent
    sharing: Feeder
    typical_units = sealed = warm_starts = True

    def divide(self) -> Division:
        market, options = self.problem.require_market(), self.options
        if not market.traits.full_ac or market.scenarios or market.contracts:
            raise NotApplicable("it needs the ac network, without scenarios or contracts; try admm")
        self.problem.require_separate_costs()
        self._tree = region_tree(market.case, self.problem.regions)
        for link in market.case.links:
            if len({self._tree.buses[bus] for bus in buses_of(link)}) > 1:
                raise NotApplicable(f"{link.label} joins two regions beside the feeder; try admm")
        division = divide_feeder(self.problem, self._tree)
        tuning = _PUBLISHED_TUNING if options.variant == "paper" else Tuning()
        self._steps = local_steps(
            self.problem, division.sharing, None if options.local == "ipopt" else tuning
        )
        return division

    def run(self) -> Iterator[Progress]:
        if self.options.variant == "paper":
            yield from self._published(self.meet(self._steps))
        talks = self.open(self._steps)
        steps = AcceleratedSteps(talks, varying=self.options.varying_penalty)
        while True:
            yield talks.judge(steps.step())

    def _published(self, talks: Negotiation) -> Iterator[Progress]:
        """From a flat start: 1 per unit at each coupled bus, and no power drawn."""
        sharing, options, in_base = self.sharing, self.options, self.sharing.in_base
        sizes = [len(part.shared) for part in sharing.parts]
        region = np.repeat(np.arange(len(sizes)), sizes)
        draws = np.concatenate([np.where(p.owned[p.shared], 1.0, -1.0) for p in sharing.parts])
        duals = options.first_multiplier * draws * ~sharing.is_voltage * in_base / sharing.cost_unit
        targets, penalties = 1.0 * sharing.is_voltage, np.full(len(sizes), options.first_penalty)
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

    def details(self) -> dict[str, Any]:
        history = self._region_history()
        return super().details() | {
            "largest_power_flow_residual": float(history["residual"].max()),
            "regional_price_parts": self._price_parts(),
            "region_history": history,
        }

    def _price_parts(self) -> pd.DataFrame:
        """Each parent sends its children the prices at their roots, and each splits its own."""
        parts, compiled = self.sharing.parts, self.problem.compiled
        sent = self.team.call("prices_for_children", [None] * len(parts))
        arrived = self.session.deliver(chain.from_iterable(sent))
        inboxes = [[each for each in arrived if each.receiver == part.name] for part in parts]
        shares = np.zeros((compiled.program.row_count, 4))
        for part, own in zip(parts, self.team.call("price_causes", inboxes), strict=True):
            shares[part.rows] = own
        blank = PartsTable(compiled, {None: self._tree}, regional=True)
        return blank.filled(compiled.program, self.solution().duals, shares)

    def _region_history(self) -> pd.DataFrame:
        """Each round's voltages and prices, and how exactly the region's power flow held."""
        compiled = self.problem.compiled
        model, program, frames = compiled.model, compiled.program, []
        first = 1 if self.options.variant == "paper" else 2  # after the opening round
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
            frame.insert(0, "round", (first + np.arange(len(log))).repeat(len(keys)))
            frames.append(frame)
        return pd.concat(frames).sort_values("round", kind="stable", ignore_index=True)
