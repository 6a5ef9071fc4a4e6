"""What every solver takes and returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import StrEnum
from typing import ClassVar, NamedTuple

import numpy as np

from ..clock import TimeUp, seconds_left
from .program import Program

TIME_LIMIT, INTERRUPTED = "time limit reached", "interrupted"
LONG_SOLVE = 5000  # columns; from here on, a solver is asked now and then whether to stop


class Status(StrEnum):
    """How a solve or a run ended."""

    OPTIMAL = "optimal"
    CONVERGED = "converged"
    LIMIT = "limit"
    INFEASIBLE = "infeasible"
    FAILED = "failed"


class Reason(StrEnum):
    """Why work ended short, where other code depends on it. The `message` is only for people."""

    TIME = "time"
    INTERRUPT = "interrupt"
    UNBOUNDED = "unbounded"
    OVERLOAD = "overload"  # a zonal market cleared, and no redispatch makes that feasible

    @classmethod
    def of(cls, cut: BaseException) -> "Reason":
        return cls.TIME if isinstance(cut, TimeUp) else cls.INTERRUPT


class Point(NamedTuple):
    """A primal-dual point, in the units of its program.

    Attributes:
        x: The value of each column, or variable.
        duals: For each row, the rise in the objective per unit rise in its limit.
    """

    x: np.ndarray
    duals: np.ndarray


@dataclass(frozen=True)
class Solution:
    """A row's dual is the rise in the objective per unit rise in the row's limit.

    With integers, no solution costs less than `bound`, and a time limit leaves the best one found.
    """

    status: Status
    message: str
    x: np.ndarray
    duals: np.ndarray
    bound: float = np.nan
    reason: Reason | None = None

    @property
    def optimal(self) -> bool:
        return self.status is Status.OPTIMAL


class Solver(ABC):
    """One program, set up once. Each solve may add to its objective."""

    name: str
    summary: ClassVar[str]
    gap = 1e-9  # with integers, the share of the cost by which it may miss the optimum
    sharp = False  # whether to go on until even the smallest duals are right, as a reference must
    offset = 0.0  # the objective's constant, which counts in that cost
    punctual = False  # whether to stop at the deadline itself, which leaves time to use the result

    def __init__(self, program: Program) -> None:
        self.program = program
        self._crossed = bool(len(program.crossed_rows))

    @classmethod
    @abstractmethod
    def objection(cls, program: Program, curved: bool) -> str | None:
        """Why the solver cannot take this program. `curved`: solves will add curvature."""

    def solve(
        self,
        linear: np.ndarray | None = None,
        curvature: np.ndarray | None = None,
        *,
        cold: bool = False,
    ) -> Solution:
        """Minimize the objective plus `linear·x + ½ Σ curvature x²`.

        A solve starts from the one before it, where the solver can, unless `cold`.
        """
        program = self.program
        if self._crossed:
            return self.no_solution(Status.INFEASIBLE, "the limits of a constraint cross")
        if program.size == 0:
            if np.any(abs(program.excess(program.start)) > 1e-9):
                return self.no_solution(Status.INFEASIBLE, "a constraint without variables fails")
            return Solution(Status.OPTIMAL, self.name, program.start, np.zeros(program.row_count))
        nothing = np.zeros(program.size)
        return self._solve(
            nothing if linear is None else linear, nothing if curvature is None else curvature, cold
        )

    def moved_to(self, program: Program) -> "Solver":
        """For a program with the same rows and columns. It keeps its basis, if it has one."""
        return type(self)(program)

    def start_from(self, point: Point) -> None:
        """Let the next solve begin at this point, if the solver can use one."""
        return

    def seconds_left(self) -> float:
        return max(seconds_left(grace=not self.punctual), 1e-9)

    def no_solution(self, status: Status, message: str, reason: Reason | None = None) -> Solution:
        x, duals = np.full(self.program.size, np.nan), np.full(self.program.row_count, np.nan)
        return Solution(status, f"{self.name}: {message}", x, duals, reason=reason)

    def no_floor(self, message: str = "unbounded") -> Solution:
        return self.no_solution(Status.FAILED, message, Reason.UNBOUNDED)

    def out_of_time(self) -> Solution:
        return self.no_solution(Status.LIMIT, TIME_LIMIT, Reason.TIME)

    def infeasible_or_unbounded(self) -> Solution:
        """Presolve may not tell which. Without its objective, a program can only be the first."""
        found = type(self)(self.program.without_objective()).solve()
        return self.no_floor() if found.optimal else found

    @abstractmethod
    def _solve(self, linear: np.ndarray, curvature: np.ndarray, cold: bool) -> Solution: ...


def beyond_convex_quadratic(program: Program) -> str | None:
    if program.terms:
        return "it is nonlinear"
    if not program.convex_quadratic:
        return "its objective is not convex"
    return None


def branches(
    lower: np.ndarray, upper: np.ndarray, place: int, value: float
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The limits on either side of a value between two whole numbers; the nearer side last."""
    below, above = upper.copy(), lower.copy()
    below[place], above[place] = np.floor(value), np.floor(value) + 1
    sides = [(lower, below), (above, upper)]
    return sides if value % 1 >= 0.5 else sides[::-1]
