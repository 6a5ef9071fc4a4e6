"""An agent: one owner's part of the model, and its messages to others."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, unknown
from ..solvers.base import Point, Solution, Solver
from ..solvers.program import Program
from ..solvers.registry import SubproblemFailure, prepare, prepare_for_rounds, solve_for
from .messaging.faults import COORDINATOR, Message
from .messaging.payloads import changed, count_numbers
from .messaging.session import Observed


class Brief(NamedTuple):
    """All that an agent knows when it starts."""

    name: str
    program: Program
    shared: np.ndarray  # the column behind each copy
    balances: np.ndarray  # marks the rows that balance active power
    solver: str
    neighbours: Mapping[str, np.ndarray]
    leverage: np.ndarray
    penalty: np.ndarray
    price: float
    agents: int
    tol: float
    options: Any
    extra: Any = None  # for an algorithm's own kind of agent
    duals: np.ndarray | None = None  # of its rows after an earlier run, where `program` then starts


class Turn(NamedTuple):
    sent: list[tuple[Message, bool]]  # with whether to insist
    done: bool
    copies: np.ndarray  # for the history alone


class Agent:
    """Subclass this and write `act`. All numbers are in typical units.

    `copies` are its values of the variables that it shares. For each name in `neighbours`,
    `copies[neighbours[name]]` are those that the two share, in the same order for both.
    `penalty` is a sound first weight on each copy, and `agents` how many agents there are.
    """

    def __init__(self, brief: Brief) -> None:
        self.brief, self.program = brief, brief.program
        self.name, self.neighbours, self.agents = brief.name, brief.neighbours, brief.agents
        self.penalty, self.tol, self.options = brief.penalty, brief.tol, brief.options
        self.done = False
        self.solver = self.make_solver()
        self.x, self.duals = brief.program.start, np.zeros(brief.program.row_count)
        if brief.duals is not None:
            self.duals = brief.duals
        self.linear, self.curvature = np.zeros((2, brief.program.size))
        self._outbox: list[tuple[Message, bool]] = []
        self.begin()

    def begin(self) -> None:
        """Set up the agent's own state, before the first round."""

    def act(self, inbox: list[Message]) -> None:
        """One round, given the messages that have arrived since the last. Set `done` to stop."""
        raise NotImplementedError

    @property
    def copies(self) -> np.ndarray:
        return self.x[self.brief.shared]

    @property
    def cost(self) -> float:
        """Its own cost at its last solution."""
        return self.program.objective(self.x)

    def resting_values(self) -> np.ndarray:
        """The `linear` of `solve` at which its present solution and duals would be stationary."""
        program, shared = self.program, self.brief.shared
        slopes = self.duals @ program.jacobian(self.x) - program.gradient(self.x)
        return slopes[shared] / self.spread(1.0)[shared]

    def solve(self, linear: Any = 0.0, quadratic: Any = 0.0) -> np.ndarray:
        """Minimize its own cost plus `linear·c + ½ Σ quadratic c²`, and return the copies c."""
        self.linear, self.curvature = self.spread(linear), self.spread(quadratic)
        solution = self._solve()
        self.x, self.duals = solution.x, solution.duals
        return self.copies

    def send(self, receiver: str, content: str, value: Any, insist: bool = False) -> None:
        """To a neighbour or to "coordinator". To `insist` is to repeat it until it arrives."""
        if receiver != COORDINATOR and receiver not in self.neighbours:
            known = [*self.neighbours, COORDINATOR]
            raise InputError(f"{self.name} cannot send: {unknown('neighbour', receiver, known)}")
        count_numbers(value)
        as_it_is_now = changed(value, lambda numbers: numbers)
        self._outbox.append((Message(self.name, receiver, content, as_it_is_now), insist))

    def turn(self, inbox: list[Message]) -> Observed:
        self.act(inbox)
        sent, self._outbox = self._outbox, []
        return Observed(Turn(sent, bool(self.done), self.copies), self.cost)

    def books(self, _: None) -> Point:
        """The whole private solution, for the final report. No coordinator acts on it."""
        return Point(self.x, self.duals)

    def make_solver(self) -> Solver:
        return prepare_for_rounds(self.program, self.brief.solver)

    def spread(self, by_copy: Any) -> np.ndarray:
        """By column. One column may stand behind several copies."""
        shared = self.brief.shared
        weights = np.broadcast_to(by_copy, shared.shape)
        return np.bincount(shared, weights, self.program.size).astype(float)

    def _solve(self) -> Solution:
        try:
            return solve_for(self.name, self.solver, self.linear, self.curvature)
        except SubproblemFailure as failure:
            if failure.infeasible or self.brief.solver != "auto" or self.solver.name != "clarabel":
                raise
        # Ipopt is slower, but copes with the scaling of the stiffest grids.
        return solve_for(self.name, prepare(self.program, "ipopt"), self.linear, self.curvature)
