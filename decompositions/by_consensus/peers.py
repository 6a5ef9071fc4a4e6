"""Relaxed ADMM on the edges of a graph (Bastianello, Carli, Schenato and Todescato, 2021).

There is no coordinator. On each tie, both ends send their copies c and the marginal values y that
they put on them. An agent that hears from a neighbour moves its own term −z·c + ½ρc² on that tie:

    z ← z + α (ρ (c' − c) + y + y') / 2,    where y = ρc − z, and ' is the neighbour's.

A lost message only skips one tie's update, under which it still converges. Termination is detected
by neighbours too: each passes on `calm`, for how many rounds all around it have been in agreement.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from ..agent import Agent
from ..agent_method import AgentMethod
from ..algorithm import Options
from ..messaging.faults import Message
from ..messaging.payloads import free_of_noise
from .updates.penalties import residual_ratio

# Residual balancing as in `updates.penalties`, at half its pace. Ours, by trial.
_RANGE = 1e4  # of a penalty, either way from the first
_REBALANCE_EVERY, _IMBALANCE, _STEP = 10, 5.0, 2.0
_LEAST_PRICE = 1e-2  # share of the typical price
_CALMING = 0.8  # each reversal shrinks a penalty's steps to this power, so that it settles


@free_of_noise("penalty")
class Note(NamedTuple):
    copies: np.ndarray
    values: np.ndarray
    penalty: np.ndarray | None  # from the end whose name sorts first, who sets it for both
    # For how many rounds the sender, and all within as many ties of it, have been in agreement.
    calm: int


class _Tie:
    """One agent's end of what it shares with one neighbour."""

    def __init__(self, places: np.ndarray, agent: Agent, leads: bool) -> None:
        self.places, self.leads = places, leads
        self.leverage = agent.brief.leverage[places]
        self.first = self.penalty = agent.penalty[places]
        self.copies, self.values = agent.copies[places], np.zeros(len(places))
        self.pull = self.penalty * self.copies  # z
        self.heard, self.calm = 0, 0
        self.apart, self.imbalance = np.full((2, len(places)), np.inf)
        self._recent, self._updates = np.zeros((2, len(places))), 0
        self._steps, self._last_change = np.full(len(places), np.log(_STEP)), np.zeros(len(places))

    def hear(self, note: Note, relaxation: float) -> None:
        self.calm = note.calm
        self.apart = (note.copies - self.copies) / 2
        self.imbalance = (self.values + note.values) / 2
        if self.leads:
            self._rebalance()
        elif note.penalty is not None:
            self.penalty = note.penalty
        move = self.penalty * self.apart + self.imbalance
        self.pull = self.penalty * self.copies - self.values + relaxation * move

    def settle(self, copies: np.ndarray) -> None:
        self.copies = copies[self.places]
        self.values = self.penalty * self.copies - self.pull

    def agrees(self, tol: float, price: float) -> bool:
        primal = abs(self.apart) * np.maximum(self.leverage, 1.0)
        return bool(max(primal.max(), (abs(self.imbalance) / self.leverage).max() / price) <= tol)

    def _rebalance(self) -> None:
        """Raise the penalty where the primal residual dominates, and lower it for the dual."""
        self._recent = 0.8 * self._recent + [self.apart**2, (self.imbalance / self.penalty) ** 2]
        self._updates += 1
        if self._updates % _REBALANCE_EVERY == 0:
            ratio = residual_ratio(self._recent, self.penalty)
            change = (ratio > _IMBALANCE).astype(float) - (ratio < 1 / _IMBALANCE)
            self._steps *= np.where(change * self._last_change < 0, _CALMING, 1.0)
            self._last_change = np.where(change == 0, self._last_change, change)
            wanted = self.penalty * np.exp(change * self._steps)
            self.penalty = np.clip(wanted, self.first / _RANGE, self.first * _RANGE)


class Peer(Agent):
    def begin(self) -> None:
        neighbours = self.neighbours.items()
        self._ties = {name: _Tie(places, self, self.name < name) for name, places in neighbours}
        self._calm = 0

    def act(self, inbox: list[Message]) -> None:
        for message in {each.sender: each for each in sorted(inbox, key=_round)}.values():
            tie = self._ties[message.sender]
            if message.round > tie.heard:
                tie.heard = message.round
                tie.hear(message.value, self.options.relaxation)
        self._count_calm()
        if not self.done:
            self._answer()
        for name, tie in self._ties.items():
            penalty = tie.penalty if tie.leads else None
            self.send(name, "note", Note(tie.copies, tie.values, penalty, self._calm))
        self.done = self._calm > self.agents or not self._ties

    def _count_calm(self) -> None:
        """No agent is further than `agents` ties away, so a count above that speaks for all."""
        ties = self._ties.values()
        if any(tie.calm > self.agents for tie in ties) or self.done:
            self._calm = self.agents + 1
            return
        seen = max((abs(tie.values / tie.leverage).max() for tie in ties), default=0.0)
        price = max(seen, _LEAST_PRICE * self.brief.price)
        agreed = all(tie.agrees(self.tol, price) for tie in ties)
        self._calm = 1 + min([self._calm, *(tie.calm for tie in ties)]) if agreed else 0

    def _answer(self) -> None:
        linear, quadratic = np.zeros((2, len(self.copies)))
        for tie in self._ties.values():
            linear[tie.places] -= tie.pull
            quadratic[tie.places] += tie.penalty
        copies = self.solve(linear, quadratic)
        for tie in self._ties.values():
            tie.settle(copies)


def _round(message: Message) -> int:
    return message.round


class PeersOptions(Options):
    relaxation: float = Field(1.0, gt=0, lt=2, description="α; 1 is plain ADMM")


class Peers(AgentMethod):
    name = "peers"
    method = "relaxed ADMM on the edges of a graph"
    summary = "consensus by neighbours' messages alone, with no coordinator"
    Options = PeersOptions
    agent = Peer
    default_max_rounds = 20_000
