"""The one loop that drives every algorithm: history, progress, limits and interrupts."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from math import isfinite
from time import perf_counter
from typing import Any, NamedTuple, Protocol

from ..clock import TimeUp, rename_stage, seconds_left, stage
from ..solvers.base import INTERRUPTED, TIME_LIMIT, Point, Reason, Status
from ..solvers.program import Program
from ..solvers.registry import SubproblemFailure
from .algorithm import Algorithm
from .messaging.session import Stop
from .splitting.problem import Problem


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
    reason: Reason | None = None
    learnt: dict[str, Any] = field(default_factory=dict)

    def cut_short(self, cut: BaseException, if_late: str) -> None:
        """By Ctrl-C, or by the time limit with the message `if_late`."""
        self.status, self.reason = Status.LIMIT, Reason.of(cut)
        self.message = if_late if self.reason is Reason.TIME else INTERRUPTED


class Observer(Protocol):
    def due(self, round: int) -> bool: ...

    def record(self, round: int, point: Point, program: Program) -> None: ...


class _Withheld:
    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"once the agents have started, a coordinator has no problem.{name}")


def drive(
    algorithm: Algorithm,
    spent: float = 0.0,
    *,
    label: str = "",
    time_limit: float | None = None,
    watch: Callable[[Record], None] | None = None,
    tracker: Observer | None = None,
) -> Outcome:
    """Run to the end. `spent` is the time that compiling and splitting already took."""
    session, compiled = algorithm.session, algorithm.problem.compiled
    began = perf_counter() - spent
    if len(compiled.program.crossed_rows):
        return Outcome(Status.INFEASIBLE, "the limits of a constraint cross")
    outcome, problem = Outcome(), algorithm.problem
    if algorithm.sealed:
        session.on_start = lambda: vars(algorithm).update(problem=_Withheld(), start=None)
    name = label or algorithm.name
    try:
        with stage(f"{name}: starting", None if time_limit is None else time_limit - spent):
            session.deadline = perf_counter() + seconds_left(grace=False)
            for progress in algorithm.run():
                objective = compiled.model_objective(progress.objective)
                record = Record(
                    session.rounds, objective, progress.mismatch, perf_counter() - began
                )
                outcome.history.append(record)
                outcome.iterations += progress.iteration
                rename_stage(f"{name}: round {record.round}, mismatch {record.mismatch:.1e}")
                if watch:
                    watch(record)
                if not isfinite(progress.mismatch):
                    raise Stop(Status.FAILED, "diverged")
                if progress.converged:
                    outcome.status, outcome.message = Status.CONVERGED, f"within {session.tol:g}"
                    break
                if tracker and tracker.due(record.round):
                    began += (unseen := _observe(algorithm, problem, tracker))
                    session.stopwatch.leave_out(unseen)
    except Stop as stop:
        outcome.status, outcome.message = stop.status, str(stop)
    except SubproblemFailure as failure:
        outcome.status = Status.INFEASIBLE if failure.infeasible else Status.FAILED
        outcome.message = str(failure)
    except (TimeUp, KeyboardInterrupt) as cut:
        outcome.cut_short(cut, "not converged within the time limit")
    algorithm.problem, outcome.seconds = problem, perf_counter() - began
    session.stopwatch.stop()
    # In a cycle the agents would wait for the collector, on any thread. But a factorization can
    # be freed only by the thread that made it.
    session.on_start = lambda: None
    if outcome.history:
        _collect(algorithm, outcome, began, time_limit)
    if tracker and outcome.point is not None:
        tracker.record(outcome.history[-1].round, outcome.point, compiled.program)
    return outcome


def _observe(algorithm: Algorithm, problem: Problem, tracker: Observer) -> float:
    """Look at where the run stands. Returns the time that took, which is not the run's."""
    began, withheld = perf_counter(), algorithm.problem
    algorithm.problem = problem
    with suppress(SubproblemFailure):  # an early round may have no point to show
        tracker.record(algorithm.session.rounds, algorithm.solution(), problem.compiled.program)
    algorithm.problem = withheld
    return perf_counter() - began


def _collect(algorithm: Algorithm, outcome: Outcome, began: float, limit: float | None) -> None:
    """The point, and then the findings. Each is kept if the next one fails."""
    try:
        with stage(f"{algorithm.name}: collecting the result", limit):
            outcome.point = algorithm.solution()
            outcome.seconds = perf_counter() - began
            outcome.details = algorithm.details()
            outcome.learnt = algorithm.learnt()
    except (TimeUp, KeyboardInterrupt) as cut:
        outcome.cut_short(cut, f"{outcome.message}; {TIME_LIMIT} while collecting its findings")
    except SubproblemFailure as failure:
        if outcome.status is Status.CONVERGED:
            outcome.status, outcome.message = Status.FAILED, str(failure)
