"""The channel between a coordinator and its agents: it counts, and it enforces the limits."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from ..solvers.base import Status
from .hosts import Host, InProcess, Team


class Stop(Exception):
    """Ends a run short of convergence, with the status and reason to report."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass
class Session:
    tol: float
    max_rounds: int
    solver: str = "auto"
    seed: int = 0
    host: Host = field(default_factory=InProcess)
    deadline: float = inf  # on the clock of `perf_counter`
    rounds: int = 0
    numbers_sent: int = 0

    def exchange(self, team: Team, method: str, messages: Sequence[Any]) -> list[Any]:
        """One round: a message to each agent, and its reply."""
        if self.rounds >= self.max_rounds:
            raise Stop(Status.LIMIT, f"not converged after {self.max_rounds} rounds")
        if self.rounds and perf_counter() > self.deadline:
            raise Stop(Status.LIMIT, "not converged within the time limit")
        replies = team.call(method, messages)
        self.rounds += 1
        self.numbers_sent += count_numbers(messages) + count_numbers(replies)
        return replies


def count_numbers(message: Any) -> int:
    if isinstance(message, np.ndarray):
        return message.size
    if isinstance(message, list | tuple):
        return sum(map(count_numbers, message))
    if sparse.issparse(message):
        return int(message.nnz)
    return int(isinstance(message, float | np.floating))
