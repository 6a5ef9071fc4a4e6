"""Imperfect communication: messages that are lost, late, noisy or tampered with."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ...controls import Channel

COORDINATOR = "coordinator"


class Message(NamedTuple):
    """One message, as an agent receives it or `tamper` sees it.

    Attributes:
        sender, receiver: An agent's name, or "coordinator".
        content: What `value` is, as in a run's `traffic`.
        value: Numbers and arrays, in typical units unless physical ones were asked for.
        round: The one in which it was sent.
    """

    sender: str
    receiver: str
    content: str
    value: Any
    round: int = 0


# Returns what is sent in place of the message's value; None leaves it as it is.
Tamper = Callable[[Message], Any]


class PhysicalTamper(NamedTuple):
    """A `tamper` function that sees and returns MW and $/MWh, in place of typical units.

    It is shown only prices, quantities and copies. Use it as a decorator.
    """

    function: Tamper

    def __call__(self, message: Message) -> Any:
        return self.function(message)


class Delivery(Enum):
    FRESH = auto()
    STALE = auto()  # what arrives answers an earlier round
    LOST = auto()  # nothing new arrives, so the last reply that did still stands


@dataclass(frozen=True)
class Faults:
    """A message is lost with the chance `loss`, and a round late with the chance `stale`.

    It takes up to `delay` rounds longer, and its numbers have the relative `noise`. A link's
    channel overrides those, and else the worse of its two ends' channels does.
    """

    loss: float = 0.0
    stale: float = 0.0
    noise: float = 0.0
    delay: int = 0
    tamper: Tamper | None = None
    channels: Mapping[frozenset[str], Channel] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def lateness(self, random: np.random.Generator, *ends: str) -> int | None:
        """The rounds by which one transmission is late; None if it is lost."""
        loss, stale, delay = (self._between(ends, name) for name in ("loss", "stale", "delay"))
        draw = random.random()
        if draw < loss:
            return None
        return int(draw < loss + stale) + int(random.integers(delay + 1))

    def _between(self, ends: tuple[str, ...], name: str) -> Any:
        for places in ([ends], [[end] for end in ends]) if self.channels else ():
            own = (getattr(self.channels.get(frozenset(each)), name, None) for each in places)
            if given := [each for each in own if each is not None]:
                return max(given)
        return getattr(self, name)
