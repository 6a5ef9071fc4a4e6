"""What it takes to bring a lost agent back: its last saved state, and the calls since."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from tempfile import SpooledTemporaryFile
from typing import Any, NamedTuple

from ...errors import GridclearError
from .in_process import answer
from .worker_calls import packed

_MOST_CALLS, _MOST_BYTES = 250, 32_000_000


class Past(NamedTuple):
    factory: Callable[[Any], Any]
    seed: Any  # a brief, or a saved state
    calls: list[tuple[str, Any]]

    def relive(self) -> Any:
        agent = self.factory(self.seed)
        for method, message in self.calls:
            with suppress(GridclearError):  # it was reported the first time
                answer(agent, method, message)
        return agent


def saved(agent: Any) -> bytes | None:
    """None if it holds what cannot be saved, such as a solver's own memory."""
    import cloudpickle

    try:
        return cloudpickle.dumps(agent)
    except Exception:  # each library refuses in its own way
        return None


class ReplayLog:
    """When it is `full`, saved states take its place. If the agents have none to give, it goes on
    in a temporary file, so that its memory is bounded either way."""

    def __init__(self, factory: Callable[[Any], Any], briefs: Sequence[Any]) -> None:
        self._factory, self._seeds = factory, briefs
        self._file = SpooledTemporaryFile(2 * _MOST_BYTES)  # noqa: SIM115
        self._ends: list[int] = [0]
        self._can_save = True

    def __len__(self) -> int:
        return len(self._ends) - 1

    @property
    def full(self) -> bool:
        return self._can_save and (len(self) >= _MOST_CALLS or self._ends[-1] >= _MOST_BYTES)

    def add(self, method: str, messages: Sequence[Any]) -> None:
        self._file.seek(self._ends[-1])
        self._ends.append(self._ends[-1] + self._file.write(packed((method, messages))))

    def restart(self, states: Sequence[bytes | None]) -> None:
        self._can_save = None not in states
        if self._can_save:
            self._factory, self._seeds, self._ends = pickle.loads, states, [0]

    def pasts(self, agents: Sequence[int], calls: int) -> dict[int, Past]:
        """Up to that many of the logged calls."""
        pasts = {agent: Past(self._factory, self._seeds[agent], []) for agent in agents}
        for method, messages in self._read(calls if agents else 0):
            for agent, past in pasts.items():
                past.calls.append((method, messages[agent]))
        return pasts

    def close(self) -> None:
        self._file.close()

    def _read(self, calls: int) -> Iterator[tuple[str, Sequence[Any]]]:
        self._file.seek(0)
        for start, end in pairwise(self._ends[: calls + 1]):
            yield pickle.loads(self._file.read(end - start))
