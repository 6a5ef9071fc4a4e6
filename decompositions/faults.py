"""Imperfect communication: replies that are lost, late or noisy."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np


class Delivery(Enum):
    FRESH = auto()
    STALE = auto()  # the reply to the round before arrives in its place
    LOST = auto()  # nothing arrives, so the last reply that did still stands


@dataclass(frozen=True)
class Faults:
    """The chances that a reply is lost or stale, and the relative noise on its quantities."""

    loss: float = 0.0
    stale: float = 0.0
    noise: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.loss or self.stale or self.noise)


class Channel:
    """The way back from one team, for one kind of reply."""

    def __init__(self, faults: Faults, random: np.random.Generator) -> None:
        self._faults, self._random = faults, random
        self._sent: dict[int, Any] = {}
        self._received: dict[int, Any] = {}

    def carry(self, replies: list[Any], insist: bool) -> tuple[list[Any], list[Delivery], int]:
        """What arrives, how, and the further rounds spent on asking again.

        A reply is asked for again if the coordinator `insist`s, or has none to fall back on.
        """
        arrived, deliveries, repeats = [], [], 0
        for agent, reply in enumerate(replies):
            delivery, tries = self._draw(), 0
            if insist or reply is None or agent not in self._received:
                while delivery is not Delivery.FRESH:
                    delivery, tries = self._draw(), tries + 1
            if delivery is not Delivery.LOST and reply is not None:
                latest = reply if delivery is Delivery.FRESH else self._sent[agent]
                self._received[agent] = latest if insist else self._blurred(latest)
            if reply is not None:
                self._sent[agent] = reply
            arrived.append(None if reply is None else self._received[agent])
            deliveries.append(delivery)
            repeats = max(repeats, tries)
        return arrived, deliveries, repeats

    def _draw(self) -> Delivery:
        draw = self._random.random()
        if draw < self._faults.loss:
            return Delivery.LOST
        return Delivery.STALE if draw < self._faults.loss + self._faults.stale else Delivery.FRESH

    def _blurred(self, reply: Any) -> Any:
        """A reply's quantities are the array that it is, or that it begins with."""
        if isinstance(reply, np.ndarray):
            return reply * (1 + self._faults.noise * self._random.normal(size=reply.shape))
        if hasattr(reply, "_replace"):
            return reply._replace(**{reply._fields[0]: self._blurred(reply[0])})
        return reply
