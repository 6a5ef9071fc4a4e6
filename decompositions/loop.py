"""The one loop that drives every algorithm: history, progress, limits and interrupts."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import isfinite
from time import perf_counter
from typing import Any, NamedTuple

from ..solvers.base import Point, Status
from ..solvers.registry import SubproblemFailure
from .algorithm import Algorithm
from .session import Stop

INTERRUPTED = "interrupted"


class Record(NamedTuple):
    round: int
    objective: float
    mismatch: float
    seconds: float


@dataclass
class Outcome:
    status: Status = Status.LIMIT
    message: str = "stopped without converging"
    iterations: int = 0
    seconds: float = 0.0
    history: list[Record] = field(default_factory=list)
    point: Point | None = None
    details: dict[str, Any] = field(default_factory=dict)


class _Withheld:
    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"once the agents have started, a coordinator has no problem.{name}")


def drive(
    algorithm: Algorithm,
    *,
    spent: float = 0.0,
    time_limit: float | None = None,
    watch: Callable[[Record], None] | None = None,
) -> Outcome:
    """Run to the end. `spent` is the time that compiling and splitting already took."""
    session, compiled = algorithm.session, algorithm.problem.compiled
    began = perf_counter() - spent
    if time_limit is not None:
        session.deadline = began + time_limit
    if len(compiled.program.crossed_rows):
        return Outcome(Status.INFEASIBLE, "the limits of a constraint cross")
    outcome, problem = Outcome(), algorithm.problem
    if algorithm.sealed:
        session.on_start = lambda: setattr(algorithm, "problem", _Withheld())
    try:
        for progress in algorithm.run():
            objective = compiled.model_objective(progress.objective)
            record = Record(session.rounds, objective, progress.mismatch, perf_counter() - began)
            outcome.history.append(record)
            outcome.iterations += progress.iteration
            if watch:
                watch(record)
            if not isfinite(progress.mismatch):
                raise Stop(Status.FAILED, "diverged")
            if progress.converged:
                outcome.status, outcome.message = Status.CONVERGED, f"within {session.tol:g}"
                break
    except Stop as stop:
        outcome.status, outcome.message = stop.status, str(stop)
    except SubproblemFailure as failure:
        outcome.status = Status.INFEASIBLE if failure.infeasible else Status.FAILED
        outcome.message = str(failure)
    except KeyboardInterrupt:
        outcome.message = INTERRUPTED
    algorithm.problem = problem
    try:
        outcome.point = algorithm.solution() if outcome.history else None
        outcome.seconds = perf_counter() - began
        outcome.details = algorithm.details() if outcome.history else {}
    except (SubproblemFailure, KeyboardInterrupt) as failure:
        outcome.seconds = perf_counter() - began
        if isinstance(failure, KeyboardInterrupt):
            outcome.status, outcome.message = Status.LIMIT, INTERRUPTED
        elif outcome.status is Status.CONVERGED:
            outcome.status, outcome.message = Status.FAILED, str(failure)
    return outcome
