"""Algorithms on overlapping parts: those whose agents act by themselves, and what all share."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import Any, ClassVar

import numpy as np

from ..controls import Graph
from ..errors import InputError, NotApplicable, unknown
from ..models.ownership import OPERATOR, by_bus
from ..solvers.base import Point
from ..solvers.program import Program
from ..solvers.registry import choose
from .agent import Agent, Brief, KeepsItsNames
from .algorithm import Algorithm, Progress
from .hosts.in_process import Team
from .measures import column_hours, measures_of
from .memory import Start, known_or
from .messaging.faults import COORDINATOR, Message
from .messaging.graphs import along_lines, neighbours_on
from .messaging.message_layer import Party
from .messaging.scales import cost_scale, pooled_by_neighbours, typical_price
from .messaging.session import Session
from .sensitivities.exchange import Exchange, as_exchange
from .splitting.problem import Problem
from .splitting.scenarios import among_scenarios
from .splitting.sharing import Division, Part

_FIRST_PENALTY = 0.4  # times the typical price; ours, by trial
_SPLITS: dict[str, Callable[[Problem], Division]] = {
    "regions": attrgetter("overlapping"),
    "companies": as_exchange,
    "scenarios": among_scenarios,
}


class OverlappingMethod(Algorithm):
    """Each agent gets its own part, with copies of the variables that it shares."""

    agent: ClassVar[type[Agent]]
    physical_units: ClassVar[bool] = False
    _names_copies: ClassVar[bool] = False  # which is slow for many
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
        measures = measures_of(self.problem, sharing) if self._names_copies else None
        names = names or [part.name for part in sharing.parts]
        if session.post.wants_units and self.measures_messages:
            self._measure_messages(names, programs, neighbours)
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
                measures=measures[k] if measures else None,
                physical=self.physical_units,
            )
            for k, part in enumerate(sharing.parts)
        ]
        self.team = session.start(self.agent, briefs, names)
        return self.team

    def neighbours(self) -> list[dict[str, np.ndarray]]:
        return self.sharing.neighbours()

    def _measure_messages(
        self, names: Sequence[Party], programs: list[Program], ties: list[dict[str, np.ndarray]]
    ) -> None:
        sharing, post = self.sharing, self.session.post
        hours = sharing.by_part(column_hours(self.problem, sharing.column))
        for k, part in enumerate(sharing.parts):
            unit = programs[k].unit[part.shared]
            price = sharing.cost_unit / unit / hours[k]
            for other, at in {COORDINATOR: np.arange(len(unit)), **ties[k]}.items():
                post.measure(names[k], other, copies=unit[at], prices=price[at], values=price[at])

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
    moved, duals = [], []
    for program, part in zip(programs, parts, strict=True):
        x = known_or(
            np.append(start.x, np.nan)[np.minimum(part.columns, len(start.x))], program.start
        )
        moved.append(program.replace(start=np.clip(x, program.lower, program.upper)))
        own = known_or(start.duals[part.rows], 0.0) / holders[part.rows]
        duals.append(np.pad(own, (0, program.row_count - len(own))))
    return moved, duals


class AgentMethod(KeepsItsNames, OverlappingMethod):
    """Set `agent` to a subclass of Agent. In each round every agent acts, and then `coordinate`.

    The run has converged when all agents are `done`, or the coordinator is.

    Attributes:
        among: Who the agents are: "regions", "companies" or "scenarios".
        graph: Its default graph, which users may change. None ties those who share a variable.
        physical_units: Whether its agents work in MW and $, and not in typical units.
    """

    among: ClassVar[str] = "regions"
    graph: ClassVar[Graph | None] = None
    _names_copies = True
    _RESERVED = frozenset(("team", "sharing", "solution", "details"))
    default_tol = 1e-5
    default_max_rounds = 10_000
    typical_units = sealed = True

    def __init__(self, problem: Problem, options: Any, session: Session) -> None:
        super().__init__(problem, options, session)
        self._on_graph = None
        if self.graph is not None or isinstance(self.sharing, Exchange):
            graph = self.graph or "ring"
            if self.graph is not None and session.graph is not None:
                graph = session.graph
            names = [part.name for part in self.sharing.parts]
            self._on_graph = neighbours_on(graph, names, self._along_lines())

    def divide(self) -> Division:
        if self.among not in _SPLITS:
            raise InputError(f"{self.name}.among: {unknown('split', self.among, _SPLITS)}")
        return _SPLITS[self.among](self.problem)

    def neighbours(self) -> list[dict[str, np.ndarray]]:
        if self._on_graph is None:
            return super().neighbours()
        held = dict(zip(self._on_graph, self.sharing.by_part(self.sharing.variable), strict=True))
        return [
            {other: np.flatnonzero(np.isin(held[name], held[other])) for other in others}
            for name, others in self._on_graph.items()
        ]

    def _along_lines(self) -> Iterator[tuple[str, str]]:
        if self.among == "scenarios":
            raise NotApplicable("scenarios have no place on the grid; choose another graph")
        market, variables = self.problem.require_market(), self.problem.compiled.variables
        bus_of = by_bus(market)
        owned = {part.name: part.columns[part.owned] for part in self.sharing.parts}
        found = {
            name: {bus_of(variables[k]) for k in own} - {None, OPERATOR}
            for name, own in owned.items()
        }
        yield from along_lines(market.case, {name: sorted(at) for name, at in found.items()})

    def begin(self) -> None:
        """Set up the coordinator's own state, before the first round."""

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
        team, session.post.is_physical = self.start_agents(), self.physical_units
        self.begin()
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
