"""The one layer that every message passes. It counts, and it applies the faults."""

from collections import Counter
from collections.abc import Collection, Sequence
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...models.tables import table
from .faults import COORDINATOR, Faults, Message, PhysicalTamper, Tamper
from .payloads import changed, contents, count_numbers, with_contents


class Batch:
    """Agents for whom one object answers, for speed. Each still has its own traffic.

    An array has one entry, and a matrix one row, for each place in `owner`; unless its content is
    `per_agent`, or has `others` owners. A single number goes to, or comes from, each agent.
    """

    def __init__(
        self,
        names: Sequence[str],
        owner: np.ndarray,
        per_agent: Collection[str] = (),
        **others: np.ndarray,
    ) -> None:
        self.names, self._owner = list(names), owner
        self._others = others | dict.fromkeys(per_agent, np.arange(len(names)))
        self.largest_share = np.bincount(owner).max(initial=1) / max(len(owner), 1)

    def __str__(self) -> str:
        return self.names[0] if len(self.names) == 1 else f"{self.names[0]} and others"

    def shares(self, content: str, value: Any) -> np.ndarray:
        owner = self._others.get(content, self._owner)
        if sparse.issparse(value):
            return np.bincount(owner, np.diff(value.indptr), len(self.names)).astype(int)
        if isinstance(value, np.ndarray):
            return np.bincount(owner, minlength=len(self.names))
        return np.full(len(self.names), count_numbers(value))


Party = str | Batch


class Post:
    def __init__(self, faults: Faults, seed: int) -> None:
        self.faults, self._random = faults, np.random.default_rng(seed)
        self.numbers_sent = 0
        self._tally: dict[tuple[Party, Party, str], Any] = {}
        self.wants_units = isinstance(faults.tamper, PhysicalTamper)
        self.is_physical = False  # whether messages are in MW and $/MWh as they are
        self._units: dict[tuple[frozenset[str], str], Any] = {}

    def measure(self, first: Party, second: Party = COORDINATOR, **units: Any) -> None:
        """Say what a typical unit of each content between two parties is, in MW or $/MWh."""
        ends = frozenset(map(str, (first, second)))
        self._units |= {(ends, content): unit for content, unit in units.items()}

    def count(self, sender: Party, receiver: Party, name: str, value: Any, times: int = 1) -> None:
        agents = receiver if sender == COORDINATOR else sender
        batch = agents if isinstance(agents, Batch) else None
        for content, member in contents(value, name):
            if member is None:
                continue
            numbers = times * (batch.shares(content, member) if batch else count_numbers(member))
            key = (sender, receiver, content)
            self._tally[key] = self._tally.get(key, 0) + numbers
            self.numbers_sent += int(numbers.sum() if batch else numbers)  # type: ignore[union-attr]

    def carry(
        self,
        sender: Party,
        receiver: Party,
        name: str,
        value: Any,
        now: int,
        *,
        persist: bool = False,
        exact: bool = False,
    ) -> tuple[int | None, Any]:
        """How many rounds late the message arrives, or None if never, and what then arrives.

        To `persist` is to send it again each round until it gets through. Each time counts.
        """
        faults, ends = self.faults, (str(sender), str(receiver))
        if faults.tamper is not None:
            members = (Message(*ends, *each, now) for each in contents(value, name))
            value = with_contents(value, [self._tampered(faults.tamper, m) for m in members])
        late, repeats = faults.lateness(self._random, *ends) if faults else 0, 0
        while persist and late is None:
            late, repeats = faults.lateness(self._random, *ends), repeats + 1
        self.count(sender, receiver, name, value, 1 + repeats)
        if late is None:
            return None, None
        # Always a copy, so that the sender cannot change what it has sent.
        blur = self._blurred if faults.noise and not exact else lambda numbers: numbers
        return late + repeats, changed(value, blur)

    def traffic(self) -> pd.DataFrame:
        """Numbers sent over all rounds, by sender, receiver and content."""
        totals: Counter[tuple[str, str, str]] = Counter()
        for (sender, receiver, content), numbers in self._tally.items():
            if isinstance(sender, Batch):
                links = [(name, COORDINATOR, content) for name in sender.names]
            elif isinstance(receiver, Batch):
                links = [(COORDINATOR, name, content) for name in receiver.names]
            else:
                links = [(sender, receiver, content)]
            totals.update(dict(zip(links, np.atleast_1d(numbers).tolist(), strict=True)))
        rows = [(*link, numbers) for link, numbers in sorted(totals.items()) if numbers]
        return table("traffic", rows).astype({"numbers": int})

    def _tampered(self, tamper: Tamper, message: Message) -> Any:
        if not count_numbers(value := message.value):
            return value
        if self.is_physical or not self.wants_units:
            other = tamper(message._replace(value=deepcopy(value)))
            return value if other is None else other
        if (unit := self._units.get((frozenset(message[:2]), message.content))) is None:
            return value
        other = tamper(message._replace(value=value * unit))
        return value if other is None else np.broadcast_to(other, value.shape) / unit

    def _blurred(self, numbers: Any) -> Any:
        return numbers * (1 + self.faults.noise * self._random.normal(size=np.shape(numbers)))
