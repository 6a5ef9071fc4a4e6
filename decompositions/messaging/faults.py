"""Imperfect communication: messages that are lost, late, noisy or tampered with."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

COORDINATOR = "coordinator"


class Message(NamedTuple):
    """One message, as an agent receives it or `tamper` sees it.

    Attributes:
        sender, receiver: An agent's name, or "coordinator".
        content: What `value` is, as in a run's `traffic`.
        value: Numbers and arrays, in typical units.
        round: The one in which it was sent.
    """

    sender: str
    receiver: str
    content: str
    value: Any
    round: int = 0


# Returns what is sent in place of the message's value; None leaves it as it is.
Tamper = Callable[[Message], Any]


class Delivery(Enum):
    FRESH = auto()
    STALE = auto()  # what arrives answers an earlier round
    LOST = auto()  # nothing new arrives, so the last reply that did still stands


@dataclass(frozen=True)
class Faults:
    """A message is lost with the chance `loss`, and a round late with the chance `stale`.

    It takes up to `delay` rounds longer, and its numbers have the relative `noise`.
    """

    loss: float = 0.0
    stale: float = 0.0
    noise: float = 0.0
    delay: int = 0
    tamper: Tamper | None = None

    def __bool__(self) -> bool:
        return bool(self.loss or self.stale or self.noise or self.delay or self.tamper)

    def lateness(self, random: np.random.Generator) -> int | None:
        """The rounds by which one transmission is late; None if it is lost."""
        draw = random.random()
        if draw < self.loss:
            return None
        return int(draw < self.loss + self.stale) + int(random.integers(self.delay + 1))
