"""Where agents run."""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from time import perf_counter
from typing import Any, Protocol


class Call(Enum):
    ABSENT = auto()  # in place of a message: the agent is not called, and its reply is None


def answer(agent: Any, method: str, message: Any) -> Any:
    return None if message is Call.ABSENT else getattr(agent, method)(message)


def timed_answer(agent: Any, method: str, message: Any) -> tuple[Any, float]:
    began = perf_counter()
    return answer(agent, method, message), perf_counter() - began


class Team(Protocol):
    """Agents that were built once and keep their state between calls."""

    def call(self, method: str, messages: Sequence[Any]) -> list[Any]:
        """Call `method(message)` on each agent, with one message apiece."""


class Host(Protocol):
    # How many agents can work at once.
    width: int

    def start(self, factory: Callable[[Any], Any], briefs: Sequence[Any]) -> Team:
        """Build one agent, `factory(brief)`, for each brief.

        A factory may have `work_of(brief)`, by which agents are shared evenly among workers.
        """


class InProcess:
    width = 1

    def start(self, factory: Callable[[Any], Any], briefs: Sequence[Any]) -> Team:
        return _LocalTeam([factory(brief) for brief in briefs])


class _LocalTeam:
    def __init__(self, agents: list[Any]) -> None:
        self._agents = agents
        self.seconds: list[float] = []  # of each agent, in the last call

    def call(self, method: str, messages: Sequence[Any]) -> list[Any]:
        pairs = zip(self._agents, messages, strict=True)
        timed = [timed_answer(agent, method, message) for agent, message in pairs]
        self.seconds = [seconds for _, seconds in timed]
        return [reply for reply, _ in timed]
