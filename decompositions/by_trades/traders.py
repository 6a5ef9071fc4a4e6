"""The participants' side of coordinated trading (Qin et al., section III). A group solves

    minimize its members' cost at p + Δ,    subject to Σ Δ = 0 and h·Δ ≤ 0 for each announced h.

One object acts for them all, for speed. A group's first member convenes it, and looks for the
trade with only what the others have sent it.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...solvers.analysis.convexity import finite_box
from ...solvers.base import Solution, Status
from ...solvers.compiler.scaling import typical_slopes
from ...solvers.program import Program
from ...solvers.registry import SubproblemFailure, prepare, solve_or_retry
from ..messaging.disclosure import Costs, Limits, pooled
from ..messaging.faults import COORDINATOR, Message
from .matching import Layout, quotes_of


class Brief(NamedTuple):
    program: Program
    layout: Layout
    scenario: np.ndarray  # of each column; -1 where there is not just one
    solver: str
    epsilon: float | None  # else `tol` times the turnover
    tol: float


@dataclass(frozen=True)
class Directions:
    """What the operator asks of a trade: `lower <= vectors·Δ <= upper`."""

    vectors: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray


class Meeting(NamedTuple):
    group: list[str]
    # While load is unserved, any trade that serves it will do: "cheaply" or "evenly".
    serve: str | None = None
    inbox: list[Message] | None = None


class Traders:
    def __init__(self, brief: Brief) -> None:
        self.brief, self.program, self.layout = brief, brief.program, brief.layout
        self.own = {
            name: self.program.select(columns, self.layout.rows[name])
            for name, columns in self.layout.columns.items()
        }
        self.x, self.duals = np.zeros(self.program.size), np.zeros(self.program.row_count)
        self.multipliers, self.gain = np.empty(0), 0.0
        # What each convenor has been told, by content and member.
        self._told: dict[str, dict[tuple[str, str], Any]] = defaultdict(dict)

    def disclose(self, meeting: Meeting) -> list[Message]:
        """Each member tells the convenor where it stands, and once, its limits and costs."""
        convenor, messages = meeting.group[0], []
        for name in meeting.group:
            facts: dict[str, Any] = {"limits": Limits.of(self.own[name])}
            if meeting.serve != "evenly":
                facts["costs"] = Costs.of(self.own[name])
            facts = {k: v for k, v in facts.items() if (k, name) not in self._told[convenor]}
            facts["quantities"] = self.x[self.layout.columns[name]]
            if name == convenor:
                self._told[convenor] |= {(content, name): value for content, value in facts.items()}
            else:
                messages += [Message(name, convenor, *fact) for fact in facts.items()]
        return messages

    def propose(self, meeting: Meeting) -> list[Message]:
        """The group's best trade in a feasible direction, if it is ε-worthy: for the operator,
        and for each member its own part."""
        group, layout, told = meeting.group, self.layout, self._told[meeting.group[0]]
        told |= {
            (message.content, message.sender): message.value for message in meeting.inbox or ()
        }
        own, now = self._pool(meeting), np.concatenate([told["quantities", name] for name in group])
        columns = np.concatenate([layout.columns[name] for name in group])
        asked, place = told["directions", COORDINATOR], layout.traded[:, columns]
        vectors = asked.vectors @ place
        limits = (asked.lower + vectors @ now, asked.upper + vectors @ now)
        solution = solve_or_retry(prepare(own.with_rows(vectors, *limits), self.brief.solver))
        self._check(solution, meeting)
        duals, multipliers = np.split(solution.duals, [own.row_count])
        if len(group) == len(self.own):
            self.duals[np.concatenate([layout.rows[name] for name in group])] = duals
            self.multipliers = multipliers
        self.gain = own.objective(now) - own.objective(solution.x)
        least = self.brief.epsilon
        if least is None:
            turnover = abs(multipliers @ vectors) @ abs(solution.x)
            least = max(self.brief.tol * turnover, 1e-10 * typical_slopes(own).sum())
        if not (meeting.serve or self.gain > least):
            return []
        change = solution.x - now
        parts = np.split(change, np.cumsum([len(layout.columns[name]) for name in group])[:-1])
        told["trade", group[0]] = parts[0]
        return [
            Message(group[0], COORDINATOR, "trade", change[place.indices]),
            *(
                Message(group[0], name, "trade", part)
                for name, part in zip(group[1:], parts[1:], strict=True)
            ),
        ]

    def settle(self, meeting: Meeting) -> np.ndarray:
        """Each member carries out the share γ of its part. For the ledger, the rises in cost."""
        before, convenor = self.program.costs(self.x), meeting.group[0]
        heard = {(each.content, each.receiver): each.value for each in meeting.inbox or ()}
        heard["trade", convenor] = self._told[convenor]["trade", convenor]
        self.x = self.x.copy()
        for name in meeting.group:
            columns, gammas = self.layout.columns[name], heard["gamma", name]
            if len(gammas) > 1:
                gammas = np.append(gammas, gammas.min())[self.brief.scenario[columns]]
            self.x[columns] += gammas * heard["trade", name]
        return self.program.costs(self.x) - before

    def post_quotes(self, names: list[str]) -> list[Message]:
        return [
            Message(
                name,
                COORDINATOR,
                "quotes",
                quotes_of(self.own[name], self.x[self.layout.columns[name]]),
            )
            for name in names
        ]

    def books(self, _: None) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """For the final report: the state, its duals, and the gain of the last trade sought."""
        return self.x, self.duals, self.multipliers, self.gain

    def _pool(self, meeting: Meeting) -> Program:
        told = self._told[meeting.group[0]]
        limits = [told["limits", name] for name in meeting.group]
        if meeting.serve != "evenly":
            return pooled(limits, [told["costs", name] for name in meeting.group])
        own = pooled(limits)
        low, high = finite_box(own)
        weights = 1 / np.where(high > low, high - low, 1.0)
        return own.replace(
            linear=-weights * low, quadratic=sparse.diags_array(weights, format="csr")
        )

    def _check(self, solution: Solution, meeting: Meeting) -> None:
        if solution.status is Status.INFEASIBLE and meeting.serve:
            raise SubproblemFailure("no trade can serve the load", infeasible=True)
        if not solution.optimal:
            raise SubproblemFailure(f"a group's search for a trade failed ({solution.message})")
