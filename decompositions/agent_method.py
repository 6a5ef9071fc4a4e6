"""Algorithms on overlapping parts: those whose agents act by themselves, and what all share."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from ..errors import InputError, unknown
from ..solvers.base import Point
from ..solvers.program import Program
from ..solvers.registry import choose
from .agent import Agent, Brief
from .algorithm import Algorithm, Progress
from .hosts.in_process import Team
from .memory import Start, known_or
from .messaging.faults import COORDINATOR, Message
from .messaging.message_layer import Party
from .messaging.scales import cost_scale, pooled_by_neighbours, typical_price
from .messaging.session import Session
from .splitting.problem import Problem
from .splitting.sharing import Division, Part

_FIRST_PENALTY = 0.4  # times the typical price; ours, by trial


class OverlappingMethod(Algorithm):
    """Each agent gets its own part, with copies of the variables that it shares."""

    agent: ClassVar[type[Agent]]
    _price = np.nan  # a typical one, once the agents have pooled their `cost_scale`

    def __init__(self, problem: Problem, options: Any, session: Session) -> None:
        super().__init__(problem, options, session)
        problem.require_continuous()
        choose(problem.compiled.program, session.solver, curved=True)
        self.sharing, self._programs = self.divide()

    def divide(self) -> Division:
        return self.problem.overlapping

    def start_agents(self, extras: Sequence[Any] = (), names: Sequence[Party] = ()) -> Team:
        """The parts' programs go to the agents, and none stays here."""
        sharing, session = self.sharing, self.session
        programs, self._programs = self._programs, []
        neighbours, leverage = self.neighbours(), sharing.by_part(sharing.leverage)
        penalty = sharing.by_part(_FIRST_PENALTY * self._price * sharing.stiffness())
        duals: Sequence[np.ndarray | None] = [None] * len(programs)
        if self.start is not None:
            programs, duals = _resumed(programs, sharing.parts, self.start)
        briefs = [
            Brief(
                name=part.name,
                program=programs[k],
                shared=part.shared,
                balances=self.problem.balance_rows[part.rows],
                solver=session.solver,
                neighbours=neighbours[k],
                leverage=leverage[k],
                penalty=penalty[k],
                price=self._price,
                agents=len(programs),
                tol=session.tol,
                options=self.options,
                extra=extras[k] if extras else None,
                duals=duals[k],
            )
            for k, part in enumerate(sharing.parts)
        ]
        self.team = session.start(self.agent, briefs, names or [brief.name for brief in briefs])
        return self.team

    def neighbours(self) -> list[dict[str, np.ndarray]]:
        return self.sharing.neighbours()

    def solution(self) -> Point:
        books = self.team.call("books", [None] * len(self.sharing.parts))
        return self.sharing.assemble(self.problem.compiled.program, books)

    def details(self) -> dict[str, Any]:
        return {"agents": len(self.sharing.parts), "shared_copies": len(self.sharing.column)}


def _resumed(
    programs: Sequence[Program], parts: Sequence[Part], start: Start
) -> tuple[list[Program], list[np.ndarray]]:
    """Each part's own values, and its share of the duals of its rows."""
    holders = np.bincount(np.concatenate([part.rows for part in parts]))
    moved = []
    for program, part in zip(programs, parts, strict=True):
        x = known_or(start.x[part.columns], program.start)
        moved.append(program.replace(start=np.clip(x, program.lower, program.upper)))
    return moved, [known_or(start.duals[part.rows], 0.0) / holders[part.rows] for part in parts]


class AgentMethod(OverlappingMethod):
    """Set `agent` to a subclass of Agent. In each round every agent acts, and then `coordinate`.

    The run has converged when all agents are `done`, or the coordinator is.
    """

    default_tol = 1e-5
    default_max_rounds = 10_000
    typical_units = sealed = True

    def coordinate(self, inbox: list[Message]) -> None:
        """The coordinator's turn, given what agents have sent it. Set `done` to stop."""

    def send(self, receiver: str, content: str, value: Any, insist: bool = False) -> None:
        """From the coordinator to one of `agents`, who reads it in the next round."""
        if receiver not in self.agents:
            raise InputError(
                f"the coordinator cannot send: {unknown('agent', receiver, self.agents)}"
            )
        self.session.send(Message(COORDINATOR, receiver, content, value), insist)

    def run(self) -> Iterator[Progress]:
        session, sharing = self.session, self.sharing
        self.agents, self.done = [part.name for part in sharing.parts], False
        scales = dict(zip(self.agents, map(cost_scale, self._programs), strict=True))
        neighbours = dict(zip(self.agents, self.neighbours(), strict=True))
        pooled = pooled_by_neighbours(session, "cost_scale", scales, neighbours)
        self._price = typical_price([pooled])
        team = self.start_agents()
        inboxes: dict[str, list[Message]] = defaultdict(list)

        def sort_arrivals() -> None:
            for message in session.arrivals():
                inboxes[message.receiver].append(message)

        while True:
            session.begin_round()
            turns = session.activate(team, "turn", [inboxes.pop(name, []) for name in self.agents])
            for turn in turns:
                for message, insist in turn.sent:
                    session.send(message, insist)
            sort_arrivals()
            self.coordinate(inboxes.pop(COORDINATOR, []))
            sort_arrivals()
            copies = np.concatenate([turn.copies for turn in turns])
            mismatch = np.linalg.norm((copies - sharing.mean(copies)) * sharing.in_base)
            done = self.done or all(turn.done for turn in turns)
            yield Progress(session.observed_cost, float(mismatch), done)
