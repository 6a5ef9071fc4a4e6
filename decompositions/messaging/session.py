"""The rounds of one run: it starts the agents, carries their messages and enforces the limits."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from time import perf_counter
from typing import Any, NamedTuple

from ...clock import TimeUp
from ...controls import Graph
from ...solvers.base import Status
from ..hosts.in_process import Call, Host, InProcess, Team
from .faults import COORDINATOR, Delivery, Faults, Message
from .message_layer import Party, Post
from .stopwatch import Stopwatch


class Stop(Exception):
    """Ends a run short of convergence, with the status and reason to report."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status


class Observed(NamedTuple):
    """A reply, and the agent's cost for the history alone. The coordinator gets only the reply."""

    reply: Any
    cost: float


class _Stamped(NamedTuple):
    due: int
    stamp: int  # numbers the request that this is, or answers
    value: Any


@dataclass
class _Line:
    """What is under way between the coordinator and one agent, for one kind of request."""

    requests: list[_Stamped] = field(default_factory=list)
    replies: list[_Stamped] = field(default_factory=list)
    asked: int = 0
    answered: int = 0
    held: _Stamped | None = None


@dataclass
class Session:
    """The settings of one run, and its only way to reach the agents.

    Attributes:
        tol, max_rounds, solver, seed: As given to `compare`, or the algorithm's defaults.
        host: Where the agents run.
        deadline: When the run's time is up, on the clock of `perf_counter`.
        rounds, numbers_sent: The counts so far.
    """

    tol: float
    max_rounds: int
    solver: str = "auto"
    seed: int = 0
    host: Host = field(default_factory=InProcess)
    deadline: float = inf
    rounds: int = 0
    numbers_sent: int = 0
    faults: Faults = field(default_factory=Faults)
    # How each reply of the last round arrived, and how many requests ago it was asked for.
    # A coordinator can tell, as by a time stamp.
    deliveries: list[Delivery] = field(default_factory=list)
    ages: list[int] = field(default_factory=list)
    # The user gave `tol`, in the model's measures. A default one is in typical units.
    own_tol: bool = False
    on_start: Callable[[], None] = lambda: None
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    graph: Graph | None = None  # the user's choice
    _parties: dict[Team, Sequence[Party]] = field(default_factory=dict)
    _lines: dict[tuple[Team, str, int], _Line] = field(default_factory=lambda: defaultdict(_Line))
    _mail: list[tuple[int, Message]] = field(default_factory=list)
    _costs: dict[int, float] = field(default_factory=dict)
    _waiting: bool = False

    @cached_property
    def post(self) -> Post:
        return Post(self.faults, self.seed)

    @property
    def observed_cost(self) -> float:
        """The agents' total, for the history. It is no message, so nothing may depend on it."""
        return sum(self._costs.values())

    def start(
        self, factory: Callable[[Any], Any], briefs: Sequence[Any], names: Sequence[Party]
    ) -> Team:
        """Build one agent from each brief. From then on, what they know must be sent."""
        team = self.host.start(factory, briefs)
        self._parties[team] = names
        self.on_start()
        return team

    def batches(self, agents: int) -> int:
        """Into how many groups to divide like agents: one per worker, or one each under faults."""
        return max(1, agents if self.faults else min(self.host.width, agents))

    def begin_round(self) -> None:
        if self.rounds >= self.max_rounds:
            raise Stop(Status.LIMIT, f"not converged after {self.max_rounds} rounds")
        if self.rounds:
            self.stop_if_late()
        self.rounds += 1
        self.stopwatch.run()

    def stop_if_late(self) -> None:
        """Also for a coordinator in the middle of a long step, before the clock cuts it short."""
        if self.seconds_left() == 0:
            raise TimeUp

    def seconds_left(self) -> float | None:
        """None without a time limit."""
        return max(self.deadline - perf_counter(), 0.0) if self.deadline < inf else None

    def exchange(
        self, team: Team, method: str, messages: Sequence[Any], insist: bool = False
    ) -> list[Any]:
        """One round: a message to each agent, and its reply. `Call.ABSENT` leaves an agent out.

        To `insist` is to spend further rounds until every reply has arrived, fresh and exact.
        """
        parties = self._parties.get(team) or [f"agent {k + 1}" for k in range(len(messages))]
        self.begin_round()
        before, waiting, self._waiting = self.post.numbers_sent, self._waiting, False
        self.deliveries, self.ages = [Delivery.FRESH] * len(messages), [0] * len(messages)
        try:
            if self.faults:
                return self._under_faults(team, method, messages, parties, insist, waiting)
            replies = self.activate(team, method, messages)
            for party, message, reply in zip(parties, messages, replies, strict=True):
                if message is not Call.ABSENT:
                    self.post.count(COORDINATOR, party, method, message)
                    self.post.count(party, COORDINATOR, method, reply)
            return replies
        finally:
            self.numbers_sent += self.post.numbers_sent - before

    def wait_next_time(self) -> None:
        """Let the next exchange last until every reply is fresh."""
        self._waiting = True

    def send(self, message: Message, insist: bool = False) -> None:
        """Post a message between any two parties. To `insist` is to repeat it until it arrives."""
        before = self.post.numbers_sent
        late, value = self.post.carry(*message[:4], self.rounds, persist=insist, exact=insist)
        self.numbers_sent += self.post.numbers_sent - before
        if late is not None:
            self._mail.append(
                (self.rounds + late, message._replace(value=value, round=self.rounds))
            )

    def arrivals(self) -> list[Message]:
        """The messages that have come by the end of this round, oldest first."""
        arrived = [message for due, message in self._mail if due <= self.rounds]
        self._mail = [each for each in self._mail if each[0] > self.rounds]
        return arrived

    def deliver(self, messages: Iterable[Message]) -> list[Message]:
        """Send these within the present round, and wait until all have arrived exactly."""
        for message in messages:
            self.send(message, insist=True)
        arrived, self._mail = self._mail, []
        self._spend(max((due - self.rounds for due, _ in arrived), default=0))
        return [message for _, message in arrived]

    def activate(self, team: Team, method: str, messages: Sequence[Any]) -> list[Any]:
        """Let each agent act on what has reached it. This sends and counts nothing."""
        began = perf_counter()
        replies, parties = team.call(method, messages), self._parties.get(team, ())
        if seconds := getattr(team, "seconds", ()):  # a user's own host may not tell
            self.stopwatch.side_by_side(perf_counter() - began, seconds, parties)
        for agent, reply in enumerate(replies):
            if isinstance(reply, Observed):
                replies[agent], self._costs[agent] = reply
        return replies

    def _under_faults(
        self,
        team: Team,
        method: str,
        messages: Sequence[Any],
        parties: Sequence[Party],
        insist: bool,
        waiting: bool,
    ) -> list[Any]:
        """An agent answers the newest request that has reached it, and the coordinator holds the
        newest reply. It waits for an agent if it must, or has no reply to fall back on."""
        now, carry = self.rounds, self.post.carry
        lines = {
            k: self._lines[team, method, k] for k, m in enumerate(messages) if m is not Call.ABSENT
        }
        waits = {k: 0 for k, line in lines.items() if insist or waiting or line.held is None}

        def post(
            queue: list[_Stamped], k: int, ends: tuple[Party, Party], value: Any, stamp: int
        ) -> None:
            late, value = carry(*ends, method, value, now, persist=k in waits, exact=insist)
            if late is not None and k in waits:
                waits[k], late = waits[k] + late, 0
            if late is not None:
                queue.append(_Stamped(now + late, stamp, value))

        requests: list[Any] = [Call.ABSENT] * len(messages)
        for k, line in lines.items():
            line.asked += 1
            post(line.requests, k, (COORDINATOR, parties[k]), messages[k], line.asked)
            if request := _newest(line.requests, now, line.answered):
                line.answered, requests[k] = request.stamp, request.value
        replies = self.activate(team, method, requests)
        for k, line in lines.items():
            if requests[k] is not Call.ABSENT:
                post(line.replies, k, (parties[k], COORDINATOR), replies[k], line.answered)
            reply = _newest(line.replies, now, line.held.stamp if line.held else 0)
            held = line.held = reply or line.held
            assert held is not None
            replies[k], self.ages[k] = held.value, line.asked - held.stamp
            if self.ages[k]:
                self.deliveries[k] = Delivery.STALE if reply else Delivery.LOST
        self._spend(max(waits.values(), default=0))
        return replies

    def _spend(self, rounds: int) -> None:
        self.rounds = min(self.rounds + rounds, self.max_rounds)


def _newest(queue: list[_Stamped], now: int, seen: int) -> _Stamped | None:
    """Take what is due off the queue, and return the newest of it, unless that is old news."""
    news = [each for each in queue if each.due <= now and each.stamp > seen]
    queue[:] = [each for each in queue if each.due > now]
    return max(news, key=lambda each: each.stamp, default=None)
