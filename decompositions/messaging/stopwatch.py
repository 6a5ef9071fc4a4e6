"""Time as it would be in the field, where agents work at once and the coordinator waits for all."""

from collections.abc import Sequence
from time import perf_counter

from .message_layer import Batch, Party


class Stopwatch:
    """From the first round on: the coordinator's seconds, and each round's slowest agent's."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._since: float | None = None

    def run(self) -> None:
        self._since = self._since or perf_counter()

    def stop(self) -> None:
        if self._since:
            self.seconds, self._since = self.seconds + perf_counter() - self._since, None

    def leave_out(self, seconds: float) -> None:
        self.seconds -= seconds * bool(self._since)

    def side_by_side(self, waited: float, each: Sequence[float], parties: Sequence[Party]) -> None:
        """Of the time `waited` for all agents, keep the slowest one's.

        Where one object answers for many, each has a share of its time by its quantities.
        """
        pairs = zip(each, parties or [""] * len(each), strict=True)
        own = (time * (who.largest_share if isinstance(who, Batch) else 1.0) for time, who in pairs)
        self.leave_out(waited - max(own, default=waited))
