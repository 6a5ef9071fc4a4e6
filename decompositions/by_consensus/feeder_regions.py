"""The regions of CAST (Zhang et al.): they overlap at coupled buses, and each solves a power flow.

By the paper's (7), copies of a coupled bus's voltage must agree, and the active and reactive power
that the regions draw there must sum to zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...errors import NotApplicable
from ...models.feeders import RegionTree
from ...models.market import Element
from ...models.ownership import by_region
from ...solvers.base import Point, Solver
from ...solvers.methods.trust_region import TrustRegion, Tuning
from ...solvers.program import Program
from ..messaging.faults import Message
from ..sensitivities.lmp_components import Roles, causes, network_roles
from ..splitting.problem import Problem
from ..splitting.sharing import Division, Sharing, divide, share
from .regional_agent import RegionalAgent, Reply

# Times the usual first penalty: a DG's range is small beside a feeder's whole capacity, and a
# typical load moves the voltage by little.
_POWER_PENALTY, _VOLTAGE_PENALTY = 10.0, 1e4


class LocalStep(NamedTuple):
    states: np.ndarray
    equations: np.ndarray
    tuning: Tuning | None  # None: a general solver takes the step
    roles: Roles


class FeederAgent(RegionalAgent):
    """Keeps each round's power flow and prices, and splits its own prices by cause."""

    def begin(self) -> None:
        super().begin()
        self._log: list[tuple[np.ndarray, np.ndarray, float]] = []

    def make_solver(self) -> Solver:
        step = self.brief.extra
        if step.tuning is None:
            return super().make_solver()
        return TrustRegion(
            self.program, step.states, step.equations, step.tuning, self.brief.solver
        )

    def reply(self) -> Reply:
        miss = self.program.excess(self._x)[self.brief.extra.equations]
        self._log.append((self._x, self._duals, float(abs(miss).max(initial=0.0))))
        return super().reply()

    def log(self, _: None) -> list[tuple[np.ndarray, np.ndarray, float]]:
        return self._log

    def prices_for_children(self, _: None) -> list[Message]:
        """What each draw of a child costs at the coupled bus. A draw is in the balances alone."""
        roles, shared = self.brief.extra.roles, self.brief.shared
        prices = -(self._duals @ self.program.matrix)[shared]
        is_draw = ~roles.states[shared] & ~roles.voltages[shared]
        return [
            Message(self.name, child, "prices", prices[places[is_draw[places]]])
            for child, places in self.neighbours.items()
            if is_draw[places].any()
        ]

    def price_causes(self, inbox: list[Message]) -> np.ndarray:
        """From its parent's prices, and from what its children would pay for a higher voltage."""
        roles, shared = self.brief.extra.roles, self.brief.shared
        supplied = np.zeros(self.program.size)
        for message in inbox:
            columns = shared[self.neighbours[message.sender]]
            supplied[columns[~roles.voltages[columns]]] = message.value
        beyond = roles.voltages * (self._linear + self._curvature * self._x)
        return causes(self.program, Point(self._x, self._duals), roles, supplied, beyond)


@dataclass(frozen=True, eq=False, kw_only=True)
class Feeder(Sharing):
    """Copies are the voltage at each coupled bus, and the power that each child draws there.

    A child measures its angles from its root, so angles need no agreement.
    """

    angle_period: np.ndarray  # of each column that is an angle, numbering snapshots; else -1
    is_voltage: np.ndarray  # of each copy

    def imports(self, declared: np.ndarray) -> np.ndarray:
        return 2 * declared  # only the parent has the draw in a balance; the child pays as much

    def stiffness(self) -> np.ndarray:
        return np.where(self.is_voltage, _VOLTAGE_PENALTY, _POWER_PENALTY)

    def assemble(self, program: Program, private: Sequence[Point]) -> Point:
        point = super().assemble(program, private)
        for part in self.parts:  # parents first
            period = self.angle_period[part.columns]
            for root in part.columns[(period >= 0) & ~part.owned]:
                own = part.columns[part.owned & (period == self.angle_period[root])]
                point.x[own] += point.x[root] - program.start[root]
        return point


def divide_feeder(problem: Problem, tree: RegionTree) -> Division:
    market, compiled = problem.require_market(), problem.compiled
    ownership, holders = by_region(market, tree.buses, tree.lines)
    names = [f"region {name}" for name in tree.roots]
    regions = problem.in_regions(ownership, order=names)
    for stranger in regions.owners[len(names) :]:
        raise NotApplicable(f"it needs regions alone, and {stranger} is an owner apart; try admm")
    sharing = share(regions, holders)
    further = problem.added_rows | problem.rows_of("reserve_need")
    for part in sharing.parts:
        for row in part.rows[further[part.rows]]:
            if regions.row_owner[row] < 0:
                raise NotApplicable(f"{regions.row_name(row)} spans regions; try admm")

    snapshot = {at.key: number for number, at in enumerate(market.snapshots)}
    period = np.full(compiled.program.size + 1, -1)
    period[compiled.columns(compiled.model.theta.values())] = [
        snapshot[k[1:]] for k in compiled.model.theta
    ]
    kept = period[sharing.column] < 0
    parts = [
        part._replace(shared=part.shared[keep])
        for part, keep in zip(sharing.parts, sharing.by_part(kept), strict=True)
    ]
    is_voltage = np.isin(sharing.column[kept], compiled.columns(compiled.model.v.values()))
    fields = {"angle_period": period[:-1], "is_voltage": is_voltage}
    feeder = Feeder.of(compiled.program, parts, leverage=sharing.leverage[kept], **fields)
    programs = []
    for part, program in zip(parts, divide(regions, feeder).programs, strict=True):
        root = (period[part.columns] >= 0) & ~part.owned
        lower, upper = (
            np.where(root, program.start, side) for side in (program.lower, program.upper)
        )
        programs.append(program.replace(lower=lower, upper=upper))
    return Division(feeder, programs)


def local_steps(problem: Problem, feeder: Sharing, tuning: Tuning | None) -> list[LocalStep]:
    """Each region's power-flow equations, and the columns that they decide."""
    market, compiled = problem.require_market(), problem.compiled
    model, (supply,) = compiled.model, market.case.reference_buses()
    slack = next((unit for unit in market.case.generators if unit.bus == supply.name), None)
    if slack is None:
        raise NotApplicable(f"it needs a generator at the supply point, bus {supply.name}")

    states: list[Any] = []
    equations: list[Any] = []
    for name, element in market.elements.items():
        if name.endswith(("balance", "_law")):
            equations += model.component(name).values()
        elif name.endswith(("flow", "flow_to")) and element is Element.BRANCH:
            states += model.component(name).values()
    for name in ("v", "theta"):
        states += [item for key, item in model.component(name).items() if key[0] != supply.name]
    states += [
        power[slack.name, *at.key] for at in market.snapshots for power in (model.p, model.q)
    ]
    columns, rows = compiled.columns(states), compiled.rows(equations)
    roles = network_roles(compiled, {None: {supply.name}})
    steps = [
        LocalStep(
            np.flatnonzero(np.isin(part.columns, columns) & part.owned),
            np.flatnonzero(np.isin(part.rows, rows)),
            tuning,
            roles.of_part(part.columns, part.owned, part.rows),
        )
        for part in feeder.parts
    ]
    if any(len(step.states) != len(step.equations) for step in steps):
        raise NotApplicable("a fixed variable or a dropped equation leaves no power flow to solve")
    return steps
