"""The channel between a coordinator and its agents: it counts, and it enforces the limits."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from ..solvers.base import Status
from .faults import Channel, Delivery, Faults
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
    faults: Faults = field(default_factory=Faults)
    # How each reply of the last round arrived. A coordinator can tell, as by a time stamp.
    deliveries: list[Delivery] = field(default_factory=list)
    # The user gave `tol`, in the model's measures. A default one is in typical units.
    own_tol: bool = False
    _channels: dict[tuple[int, str], Channel] = field(default_factory=dict)

    def exchange(
        self, team: Team, method: str, messages: Sequence[Any], insist: bool = False
    ) -> list[Any]:
        """One round: a message to each agent, and its reply.

        To `insist` is to spend further rounds until every reply has arrived, fresh and exact.
        """
        if self.rounds >= self.max_rounds:
            raise Stop(Status.LIMIT, f"not converged after {self.max_rounds} rounds")
        if self.rounds and perf_counter() > self.deadline:
            raise Stop(Status.LIMIT, "not converged within the time limit")
        replies = team.call(method, messages)
        self.rounds += 1
        self.numbers_sent += count_numbers(messages) + count_numbers(replies)
        self.deliveries = [Delivery.FRESH] * len(replies)
        if self.faults:
            if (id(team), method) not in self._channels:
                random = np.random.default_rng([self.seed, len(self._channels)])
                self._channels[id(team), method] = Channel(self.faults, random)
            replies, self.deliveries, repeats = self._channels[id(team), method].carry(
                replies, insist
            )
            self.rounds = min(self.rounds + repeats, self.max_rounds)
        return replies

    def batches(self, agents: int) -> int:
        """Into how many groups to divide like agents: one per worker, or one each under faults."""
        return max(1, agents if self.faults else min(self.host.width, agents))


def count_numbers(message: Any) -> int:
    if isinstance(message, np.ndarray):
        return message.size
    if isinstance(message, list | tuple):
        return sum(map(count_numbers, message))
    if sparse.issparse(message):
        return int(message.nnz)
    return int(isinstance(message, float | np.floating))
