"""The time limit, for a coordinator in the middle of a long step."""

from math import isfinite
from time import perf_counter

from ..solvers.base import Status
from .session import OUT_OF_TIME, Session, Stop


def stop_if_late(session: Session) -> None:
    if perf_counter() > session.deadline:
        raise Stop(Status.LIMIT, OUT_OF_TIME)


def seconds_left(session: Session) -> float | None:
    """None if there is no limit."""
    return max(session.deadline - perf_counter(), 0.0) if isfinite(session.deadline) else None
