"""Relaxed ADMM on the edges of a graph (Bastianello, Carli, Schenato and Todescato, 2021).

There is no coordinator. On each tie, both ends send their copies c and the marginal values y that
they put on them. An agent that hears from a neighbour moves its own term −z·c + ½ρc² on that tie:

    z ← z + α (ρ (c' − c) + y + y') / 2,    where y = ρc − z, and ' is the neighbour's.

A lost message only skips one tie's update, under which it still converges. Termination is detected
by neighbours too: each passes on `calm`, for how many rounds all around it have been in agreement.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from ..agent import Agent
from ..agent_method import AgentMethod
from ..algorithm import Options
from ..hosts.in_process import Team
from ..memory import copies_of, known_or
from ..messaging.faults import Message
from ..messaging.message_layer import Party
from ..messaging.payloads import free_of_noise
from .updates.penalties import residual_ratio

# Residual balancing as in `updates.penalties`, with a longer memory. Ours, by trial.
_RANGE = 1e4  # of a penalty, either way from the first
_REBALANCE_EVERY, _IMBALANCE, _STEP = 5, 5.0, 2.0
_FADING = 0.6  # of the remembered residuals, in each update
_LEAST_PRICE = 1e-2  # share of the typical price
_CALMING = 0.8  # each reversal shrinks a penalty's steps to this power, so that it settles
_KEPT = ("values", "penalty")  # for a later run


@free_of_noise("penalty")
class Note(NamedTuple):
    copies: np.ndarray
    values: np.ndarray
    penalty: np.ndarray | None  # from the end whose name sorts first, who sets it for both
    # For how many rounds the sender, and all within as many ties of it, have been in agreement.
    calm: int


class _Ties:
    """One agent's ends of what it shares with its neighbours, one tie after another."""

    def __init__(self, agent: Agent) -> None:
        names, shared = list(agent.neighbours), list(agent.neighbours.values())
        self._sizes = np.array([len(each) for each in shared], dtype=int)
        ends = np.cumsum(self._sizes).tolist()
        self.spans = dict(zip(names, map(slice, [0, *ends], ends), strict=False))
        self.places = np.concatenate([*shared, np.arange(0)])
        self._tie = np.repeat(np.arange(len(names)), self._sizes)
        self._leads = np.array([agent.name < name for name in names], dtype=bool)[self._tie]
        self.leverage = agent.brief.leverage[self.places]
        # The more agents divide a market, the smaller each is, and the steeper its costs.
        self._first = self.penalty = agent.agents * agent.penalty[self.places]
        count = len(self.places)
        self.copies, self.values = agent.copies[self.places], np.zeros(count)
        if agent.brief.duals is not None:
            values, penalty = agent.brief.extra
            ends = np.bincount(self.places)[self.places]
            self.values = known_or(values, agent.resting_values()[self.places] / ends)
            self.penalty = self._in_range(known_or(penalty, self.penalty))
        self.pull = self.penalty * self.copies - self.values  # z
        self._apart, self._imbalance = np.full((2, count), np.inf)
        self._recent, self._updates = np.zeros((2, count)), np.zeros(count, dtype=int)
        self._steps, self._last_change = np.full(count, np.log(_STEP)), np.zeros(count)

    def hear(self, notes: dict[str, Note], relaxation: float) -> None:
        """Ties without a note stay as they are."""
        heard, penalty = np.zeros(len(self.places), dtype=bool), self.penalty.copy()
        copies, values = self.copies.copy(), -self.values
        for name, note in notes.items():
            span = self.spans[name]
            heard[span], copies[span], values[span] = True, note.copies, note.values
            if note.penalty is not None:
                penalty[span] = note.penalty
        apart, imbalance = (copies - self.copies) / 2, (self.values + values) / 2
        np.copyto(self._apart, apart, where=heard)
        np.copyto(self._imbalance, imbalance, where=heard)
        led = heard & self._leads
        squares = [apart**2, (imbalance / penalty) ** 2]
        np.copyto(self._recent, _FADING * self._recent + squares, where=led)
        self._updates += led
        due = led & (self._updates % _REBALANCE_EVERY == 0)
        self.penalty = penalty = self._rebalanced(penalty, due) if due.any() else penalty
        pull = penalty * self.copies - self.values + relaxation * (penalty * apart + imbalance)
        np.copyto(self.pull, pull, where=heard)

    def settle(self, copies: np.ndarray) -> None:
        self.copies = copies[self.places]
        self.values = self.penalty * self.copies - self.pull

    def agree(self, tol: float, least_price: float) -> bool:
        if (abs(self._apart) * np.maximum(self.leverage, 1.0)).max(initial=0.0) > tol:
            return False
        price = abs(self.values / self.leverage).max(initial=least_price)
        return bool((abs(self._imbalance) / self.leverage).max(initial=0.0) <= tol * price)

    def _rebalanced(self, penalty: np.ndarray, due: np.ndarray) -> np.ndarray:
        """Higher where the primal residual dominates, and lower where the dual does."""
        ratio = residual_ratio(self._recent, penalty, self._mean_of_tie)
        change = due * ((ratio > _IMBALANCE).astype(float) - (ratio < 1 / _IMBALANCE))
        self._steps *= np.where(change * self._last_change < 0, _CALMING, 1.0)
        self._last_change = np.where(change == 0, self._last_change, change)
        return self._in_range(penalty * np.exp(change * self._steps))

    def _in_range(self, penalty: np.ndarray) -> np.ndarray:
        return np.clip(penalty, self._first / _RANGE, self._first * _RANGE)

    def _mean_of_tie(self, values: np.ndarray) -> np.ndarray:
        return (np.bincount(self._tie, values) / self._sizes)[self._tie]


class Peer(Agent):
    def begin(self) -> None:
        self._ties, self._calm = _Ties(self), 0
        self._heard = dict.fromkeys(self.neighbours, 0)  # the round of each one's last note
        self._calms = dict.fromkeys(self.neighbours, 0)

    def act(self, inbox: list[Message]) -> None:
        notes, ties = {}, self._ties
        for message in inbox:
            if message.round > self._heard[message.sender]:
                self._heard[message.sender], notes[message.sender] = message.round, message.value
                self._calms[message.sender] = message.value.calm
        ties.hear(notes, self.options.relaxation)
        self._count_calm()
        if not self.done:
            terms = (-ties.pull, ties.penalty)
            count = len(self.brief.shared)
            ties.settle(self.solve(*(np.bincount(ties.places, each, count) for each in terms)))
        # The post copies what it carries, and a turn changes none of these arrays in place.
        for name, span in ties.spans.items():
            penalty = ties.penalty[span] if self.name < name else None
            note = Note(ties.copies[span], ties.values[span], penalty, self._calm)
            self._outbox.append((Message(self.name, name, "note", note), False))
        self.done = self._calm > self.agents or not self.neighbours

    def learnt(self, _: None) -> np.ndarray:
        return np.array([self._ties.values, self._ties.penalty])

    def _count_calm(self) -> None:
        """A count above the most ties that can lie between it and another speaks for all.

        A count above `agents` is the news to stop.
        """
        calms = self._calms.values()
        agreed = self._ties.agree(self.tol, _LEAST_PRICE * self.brief.price)
        self._calm = 1 + min([self._calm, *calms]) if agreed else 0
        furthest = self.agents - len(calms)
        if self.done or self._calm > furthest + 1 or max(calms, default=0) > self.agents:
            self._calm = self.agents + 1


class PeersOptions(Options):
    relaxation: float = Field(1.0, gt=0, lt=2, description="α; 1 is plain ADMM")


class Peers(AgentMethod):
    name = "peers"
    method = "relaxed ADMM on the edges of a graph"
    summary = "consensus by neighbours' messages alone, with no coordinator"
    Options = PeersOptions
    agent = Peer
    default_max_rounds = 20_000
    warm_starts = measures_messages = True
    _names_copies = False

    def start_agents(self, extras: Sequence[Any] = (), names: Sequence[Party] = ()) -> Team:
        """Each gets back the marginal values and penalties at its own ends of the ties."""
        if (start := self.start) is not None:
            ends, columns, units = self._ends()
            places = start.places(ends, columns)
            carried = np.array([start.carried(name, places) for name in _KEPT]) / units
            counts = [sum(map(len, ties.values())) for ties in self.neighbours()]
            extras = np.split(carried, np.cumsum(counts)[:-1], axis=1)
        return super().start_agents(extras, names)

    def learnt(self) -> dict[str, Any]:
        ends, columns, units = self._ends()
        kept = np.hstack(self.team.call("learnt", [None] * len(self.agents))) * units
        return copies_of(ends, columns) | dict(zip(_KEPT, kept, strict=True))

    def _ends(self) -> tuple[list[str], np.ndarray, np.ndarray]:
        """Of all ties: a name for each end, its column, and the units of what is kept for it."""
        sharing, ends, copies = self.sharing, [], [np.arange(0)]
        numbers = sharing.by_part(np.arange(len(sharing.column)))
        for part, own, ties in zip(sharing.parts, numbers, self.neighbours(), strict=True):
            for other, places in ties.items():
                ends += [f"{part.name} to {other}"] * len(places)
                copies.append(own[places])
        size = sharing.in_base[at := np.concatenate(copies)]
        return ends, sharing.column[at], sharing.cost_unit / np.array([size, size**2])
