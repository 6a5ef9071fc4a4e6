"""An agent: one owner's part of the model, and its messages to others."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from ..errors import InputError, unknown
from ..solvers.base import Point, Solution, Solver
from ..solvers.program import Program
from ..solvers.registry import SubproblemFailure, prepare, prepare_for_rounds, solve_for
from .measures import Measures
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
    measures: Measures | None = None
    physical: bool = False


class Turn(NamedTuple):
    sent: list[tuple[Message, bool]]  # with whether to insist
    done: bool
    copies: np.ndarray  # for the history alone


class Cut(NamedTuple):
    """What an agent learns with its copies c fixed `at` some values: a cut of Benders (1962).

    Attributes:
        feasible: Whether its constraints can be met there.
        value: Its least cost; or if it is not feasible, its least distance from being so.
        slopes: The duals of the fixed copies. At any c, that cost or distance is at least
            `value + slopes·(c − at)`, if its problem is convex.
    """

    feasible: bool
    value: float
    slopes: np.ndarray
    at: np.ndarray


class KeepsItsNames:
    """A user's subclass that took one of the `_RESERVED` names would fail far from the cause."""

    _RESERVED: ClassVar[frozenset[str]]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._RESERVED and hasattr(self, name):
            raise InputError(f"{type(self).__name__} sets self.{name}, which is taken; rename it")
        super().__setattr__(name, value)


def _unless_set(private: str) -> Any:
    """An attribute that reads as the private one, until a subclass sets one of its own."""

    class Fallback:
        def __get__(self, agent: Any, kind: Any = None) -> Any:
            return self if agent is None else getattr(agent, private)

    return Fallback()


class Agent(KeepsItsNames):
    """Subclass this and write `act`. Numbers are in typical units, or with the algorithm's
    `physical_units` in MW and $.

    `copies` are its values of the variables that it shares, which have `names` and lie between
    `lower` and `upper`. For each name in `neighbours`, `copies[neighbours[name]]` are those that
    the two share, in the same order for both. `penalty` is a sound first weight on each copy, and
    `agents` how many agents there are.
    """

    _RESERVED = frozenset(("brief", "copies", "turn", "books", "spread"))
    x, duals, solver, linear, curvature = map(
        _unless_set, ("_x", "_duals", "_solver", "_linear", "_curvature")
    )

    def __init__(self, brief: Brief) -> None:
        self.brief, self.program = brief, brief.program
        self.name, self.neighbours, self.agents = brief.name, brief.neighbours, brief.agents
        self.tol, self.options, self.done = brief.tol, brief.options, False
        program, shared = brief.program, brief.shared
        self._unit = program.unit[shared] if brief.physical else np.ones(len(shared))
        self._money = program.cost_unit if brief.physical else 1.0
        self.penalty = brief.penalty * self._money / self._unit**2
        self.lower, self.upper = (
            program.lower[shared] * self._unit,
            program.upper[shared] * self._unit,
        )
        if brief.measures is not None:
            self.names, self.hours, self.least_price = brief.measures
        self._solver = self.make_solver()
        self._x, self._duals = brief.program.start, np.zeros(brief.program.row_count)
        if brief.duals is not None:
            self._duals = brief.duals
        self._linear, self._curvature = np.zeros((2, brief.program.size))
        self._outbox: list[tuple[Message, bool]] = []
        self.begin()

    def begin(self) -> None:
        """Set up the agent's own state, before the first round."""

    def act(self, inbox: list[Message]) -> None:
        """One round, given the messages that have arrived since the last. Set `done` to stop."""
        raise NotImplementedError

    @property
    def copies(self) -> np.ndarray:
        return self._x[self.brief.shared] * self._unit

    @property
    def cost(self) -> float:
        """Its own cost at its last solution."""
        return self.program.objective(self._x) * self._money

    def resting_values(self) -> np.ndarray:
        """The `linear` of `solve` at which its present solution and duals would be stationary."""
        program, shared = self.program, self.brief.shared
        slopes = self._duals @ program.jacobian(self._x) - program.gradient(self._x)
        return slopes[shared] / self.spread(1.0)[shared]

    def solve(self, linear: Any = 0.0, quadratic: Any = 0.0) -> np.ndarray:
        """Minimize its own cost plus `linear·c + ½ Σ quadratic c²`, and return the copies c."""
        scale = self._unit / self._money
        self._linear = self.spread(self._by_copy("linear", linear) * scale)
        self._curvature = self.spread(self._by_copy("quadratic", quadratic) * scale * self._unit)
        solution = self._solve()
        self._x, self._duals = solution.x, solution.duals
        return self.copies

    def best_response(self, prices: Any) -> np.ndarray:
        """The copies that earn most at these prices: in physical units, $/MWh for each MW."""
        hours = self.hours if self.brief.physical else 1.0
        return self.solve(-self._by_copy("prices", prices) * hours)

    def solve_fixed(self, values: Any) -> Cut:
        """Minimize its own cost with its copies at these values. NaN leaves one free."""
        values, program = self._by_copy("values", values, gaps=True), self.program
        held, rows = np.flatnonzero(~np.isnan(values)), program.row_count
        picked = sparse.eye_array(program.size, format="csr")[self.brief.shared[held]]
        fixed = program.with_rows(picked, *[(values / self._unit)[held]] * 2)
        found, money = prepare(fixed, self.brief.solver).solve(), self._money
        if feasible := found.optimal:
            self._x, self._duals = found.x, found.duals[:rows]
        else:
            fixed = fixed.without_objective().with_slacks(rows + np.arange(len(held)))
            failure, money = found.message, 1.0
            found = solve_for(self.name, prepare(fixed, self.brief.solver))
            if fixed.objective(found.x) <= 0:
                raise SubproblemFailure(f"the subproblem of {self.name} failed ({failure})")
        slopes = np.bincount(held, found.duals[rows:], len(values)) * money / self._unit
        at = np.where(np.isnan(values), found.x[self.brief.shared] * self._unit, values)
        return Cut(feasible, fixed.objective(found.x) * money, slopes, at)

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
        turn = Turn(sent, bool(self.done), self._x[self.brief.shared])
        return Observed(turn, self.cost / self._money)

    def books(self, _: None) -> Point:
        """The whole private solution, for the final report. No coordinator acts on it."""
        return Point(self._x, self._duals)

    def make_solver(self) -> Solver:
        return prepare_for_rounds(self.program, self.brief.solver)

    def spread(self, by_copy: Any) -> np.ndarray:
        """By column. One column may stand behind several copies."""
        shared = self.brief.shared
        weights = np.broadcast_to(by_copy, shared.shape)
        return np.bincount(shared, weights, self.program.size).astype(float)

    def _by_copy(self, what: str, given: Any, gaps: bool = False) -> np.ndarray:
        given, count = np.asarray(given, dtype=float), len(self._unit)
        if given.shape not in ((), (1,), (count,)):
            raise InputError(
                f"{self.name} has {count} copies, and {what} has the shape {given.shape}"
            )
        if np.isinf(given).any() or not (gaps or np.isfinite(given).all()):
            raise SubproblemFailure(f"diverged: {self.name} was given {what} that is not finite")
        return np.broadcast_to(given, count)

    def _solve(self) -> Solution:
        try:
            return solve_for(self.name, self._solver, self._linear, self._curvature)
        except SubproblemFailure as failure:
            if failure.infeasible or self.brief.solver != "auto" or self._solver.name != "clarabel":
                raise
        # Ipopt is slower, but copes with the scaling of the stiffest grids.
        return solve_for(self.name, prepare(self.program, "ipopt"), self._linear, self._curvature)
