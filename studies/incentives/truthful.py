"""The truthful market, and the same market without one company."""

from collections import defaultdict
from math import inf, nan
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from ...controls import Controls
from ...decompositions.splitting.split import COUPLING
from ...errors import InputError, NotApplicable, SolverFailure
from ...models.designs.conduct import holdings
from ...models.market import OPERATOR, Key
from ...models.participants.devices import add_device
from ...solvers.base import Solution, Status
from ...solvers.program import Program
from ...solvers.registry import prepare, solve_or_retry
from ..setting import Setting

SHED = "load shed"
_ZERO = 1e-7  # typical units


class Company(NamedTuple):
    name: str
    columns: np.ndarray  # marks its own
    rows: np.ndarray  # and its private rows
    load: np.ndarray  # the demand of its inelastic loads in each row
    capacity: float  # the MW that it could inject, as the mean over time


def with_shedding(model: pyo.ConcreteModel, price_cap: float) -> pyo.ConcreteModel:
    """A copy in which inelastic load may be shed at this price."""
    demand: dict[int, dict[Key, float]] = defaultdict(lambda: defaultdict(float))
    for own in holdings(model).values():
        for each in own:
            if not (port := each.ports[0]).active.terms:
                demand[port.bus][each.at.key] -= port.active.constant
    model, keys = model.clone(), [at.key for at in model.market.snapshots]
    for bus, mw in demand.items():
        if max(mw.values()) > 0:
            block = pyo.Block(concrete=True)
            block.shed = pyo.Var(keys, within=pyo.NonNegativeReals)
            for key in keys:
                block.shed[key].setub(max(mw[key], 0.0))
            cost = {key: price_cap * block.shed[key] for key in keys}
            add_device(
                model, f"{SHED} {bus}", block, bus=bus, power=block.shed, cost=cost, company=SHED
            )
    return model


class Truthful:
    def __init__(self, model: pyo.ConcreteModel) -> None:
        setting = Setting(model, Controls())
        setting.write_out_outages()
        self.problem = problem = setting.problem
        try:
            problem.require_linear_constraints()
            problem.require_convex_costs()
            problem.require_separate_costs()
        except NotApplicable as refusal:
            cause = str(refusal).partition(";")[0]
            raise NotApplicable(
                f"incentives are for convex markets on linear networks: {cause}"
            ) from None
        self.result = result = setting.solve()
        if result.status is Status.INFEASIBLE:
            raise InputError(f"{model.name}: the truthful market is {result.message}")
        if not result.succeeded:
            raise SolverFailure(
                f"{model.name}: the truthful market has no optimum: {result.message}"
            )
        self.program, self.point = problem.compiled.program, result._solution()[1]
        self._solver = prepare(self.program)
        self.holdings = holdings(model)
        split = problem.by_participant
        self._shed = np.array(split.owners)[split.column_owner] == SHED
        self.names = [name for name in split.owners if name not in (OPERATOR, SHED)]
        self.names.sort(key={name: k for k, name in enumerate(self.holdings)}.__getitem__)

    def company(self, name: str) -> Company:
        compiled, split = self.problem.compiled, self.problem.by_participant
        load, capacity = np.zeros(self.program.row_count + 1), 0.0
        for each in self.holdings[name]:
            port = each.ports[0]
            capacity += max(port.active.reach[1], 0.0) * each.at.weight * each.kind.is_peer
            for rows, power in (("balance", port.active), ("reactive_balance", port.reactive)):
                if power is not None:
                    row = compiled.model.component(rows)[port.bus, *each.at.key]
                    load[compiled.rows([row])] -= power.constant
        owner = split.owners.index(name)
        own = (split.column_owner == owner, split.row_owner == owner)
        return Company(name, *own, load[:-1] / self.program.row_unit, capacity)

    def without(self, company: Company) -> tuple[float, bool | None]:
        """The $ by which the others' cost rises without it, and whether it is pivotal."""
        program, x = self.program, self.point.x
        if not company.load.any() and np.all(abs(x[company.columns]) <= _ZERO):
            return 0.0, self._is_pivotal(self._absent(company), x)
        found = self._solve(absent := self._absent(company))
        if found.status is Status.INFEASIBLE:
            return inf, True
        if not found.optimal:
            return nan, None
        rise = (program.costs(found.x) - program.costs(x)) @ ~company.columns
        return float(rise * program.cost_unit), self._is_pivotal(absent, found.x)

    def obstacle(self, company: Company) -> str | None:
        """Why its profit is not the one that the market's duals pay, if it is not."""
        if any(getattr(each.record, "beliefs", None) for each in self.holdings[company.name]):
            return "its beliefs weigh its costs, and other probabilities its payments"
        problem = self.problem
        paid = ("balance", "reactive_balance", "reserve_need", "agreement")
        is_paid = np.any([problem.rows_of(name) for name in paid], axis=0)
        unpaid = (problem.by_participant.row_owner == COUPLING) & ~is_paid
        is_tied = unpaid @ self.program.incidence @ company.columns
        return "a constraint that pays nobody ties it to others" if is_tied else None

    def _absent(self, company: Company) -> Program:
        program = self.program
        return program.replace(
            lower=np.where(company.columns, 0.0, program.lower),
            upper=np.where(company.columns, 0.0, program.upper),
            row_lower=np.where(company.rows, -inf, program.row_lower - company.load),
            row_upper=np.where(company.rows, inf, program.row_upper - company.load),
        )

    def _is_pivotal(self, absent: Program, x: np.ndarray) -> bool | None:
        """Whether the load cannot be served without it."""
        if np.all(x[self._shed] <= _ZERO):
            return False
        found = self._solve(absent.replace(upper=np.where(self._shed, 0.0, absent.upper)))
        return False if found.optimal else True if found.status is Status.INFEASIBLE else None

    def _solve(self, program: Program) -> Solution:
        self._solver = self._solver.moved_to(program)
        self._solver.sharp = True
        found = self._solver.solve()
        return (
            found
            if found.status in (Status.OPTIMAL, Status.INFEASIBLE)
            else solve_or_retry(prepare(program, "clarabel"))
        )
