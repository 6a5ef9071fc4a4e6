"""The coordinator of the primal-dual interior-point method (Wächter and Biegler, 2006).

An iteration is two rounds. This folder's `__init__` gives the method as a whole.

1. *Move and condense.* Each agent moves, factorizes its own KKT system, and reports its block of
   the Schur complement: under forces ν, its copies would step by g + G ν. The coordinator chooses
   μ, and solves for the ν under which all copies of a variable make the same step.
2. *Substitute.* Each agent completes that step to its own direction, and reports the longest
   step α that keeps it inside its bounds. The least of these is the next move.

The line search may take a move back and shorten it. Where no move helps, a restoration phase
minimizes Σ |c(x)| by the same steps. That gives a new start, or shows that there is none.
"""

from collections.abc import Generator, Iterator, Sequence
from enum import Enum, auto
from math import sqrt
from typing import Any, TypeVar

import numpy as np

from ...solvers.base import Point, Status
from ..agent_method import OverlappingMethod
from ..algorithm import Progress
from ..messaging.scales import typical_price
from ..messaging.session import Stop
from ..splitting.sharing import Division, Part
from .barrier_agent import BarrierAgent
from .barrier_rules import Adaptive, Monotone, Safeguard, Trial
from .messages import (
    SHARPENING_STEPS,
    STEEPEST,
    Condensed,
    Merit,
    Move,
    Own,
    Phase,
    Residuals,
    Room,
    Start,
)
from .schur_complement import Border
from .single_holders import divide_once

# These constants were chosen on PGLib's typical AC cases up to 600 buses.
_FROM_THE_START = Phase(restoring=False, afresh=True, push=0.2)
_FROM_BEFORE = Phase(restoring=False, afresh=True, push=1e-3, mu=0.1, warm=True)
_RESTORING = Phase(restoring=True, afresh=False, push=1e-3)
_RESUMING = Phase(restoring=False, afresh=False, push=1e-3)
_SHORTER = 0.5 ** np.arange(1, 13)  # the shares of a refused move that are probed
_RESTORED = 1e-2  # the share of the violation that a restoration may leave
_MOST_RESTORATIONS = 4
_DAMPINGS = (1e-2, 1.0, 1e2)  # tried in turn, where no move along a direction is allowed
# The share of the tolerance that the gap aims for at the end. Where a limit only just binds, as
# reactive ones often do, its dual falls with the root of μ.
_SHARP, _SHARP_IF_NONLINEAR = 1e-4, 1e-5
_ENDLESS = 1e13  # a turnover that suggests a cost with no floor

Result = TypeVar("Result")
Rounds = Generator[Progress, None, Result]


class _End(Enum):
    SOLVED = auto()
    RESTORED = auto()
    STUCK = auto()


def _damping(phase: Phase, mu: float) -> float:
    """A restoration has many solutions, and should find a near one."""
    return sqrt(mu) if phase.restoring else 0.0


class Barrier(OverlappingMethod):
    name = "barrier"
    method = "primal-dual interior-point method with Schur complement decomposition"
    summary = "interior-point steps from condensed borders: few rounds, even on large AC grids"
    agent = BarrierAgent  # type: ignore[assignment]
    typical_units = sealed = warm_starts = True
    bearable_error = 1e-10  # it needs an interior
    _found: Residuals  # at the last point that was accepted

    def divide(self) -> Division:
        return divide_once(self.problem)

    def run(self) -> Iterator[Progress]:
        first = _FROM_THE_START if self.start is None else _FROM_BEFORE
        self.start_agents([Own(part.owned, self._earlier(part)) for part in self.sharing.parts])
        self._refusals = self._restorations = 0
        self._mismatch, self._unreported, self._monotone = 0.0, False, False
        end = yield from self._phase(first, Adaptive)
        self._monotone = end is not _End.SOLVED
        if self._monotone:
            end = yield from self._phase(_FROM_THE_START, Monotone)
        while end is not _End.SOLVED:
            yield from self._restore()
            end = yield from self._phase(_RESUMING, Monotone)
        yield Progress(self.session.observed_cost, self._mismatch, converged=True)

    def _earlier(self, part: Part) -> Point | None:
        """Only its own values. A cut adds columns, which have none."""
        if self.start is None:
            return None
        x = np.append(self.start.x, np.nan)[np.minimum(part.columns, len(self.start.x))]
        return Point(np.where(part.owned, x, np.nan), self.start.duals[part.rows])

    def details(self) -> dict[str, Any]:
        counts = {"refused_moves": self._refusals, "restorations": self._restorations}
        return super().details() | {"steps": "careful" if self._monotone else "bold"} | counts

    def _restore(self) -> Rounds[None]:
        """Find a point that violates the constraints much less, or end the run."""
        tol, end = self.session.tol, _End.STUCK
        stalled = f"it stalled at an error of {self._error():.2g}, where no step helps"
        if self._found.turnover > _ENDLESS:
            stalled = "it diverged, so the cost may have no floor"
        elif self._restorations < _MOST_RESTORATIONS and self._found.primal > tol:
            self._restorations += 1
            end = yield from self._phase(_RESTORING, Monotone, _RESTORED * self._found.shortfall)
        if end is _End.STUCK:
            yield from self._stop(Status.FAILED, stalled)
        if end is _End.SOLVED and self._found.shortfall > 10 * tol:
            least = "the least nearby" if self.sharing.nonlinear else "the least"
            missed = f"{self._found.shortfall:.3g} typical units"
            yield from self._stop(
                Status.INFEASIBLE, f"{least} violation of constraints is {missed}"
            )

    def _phase(self, phase: Phase, kind: type[Safeguard], enough: float = -1.0) -> Rounds[_End]:
        """Iterate until the phase's problem is solved, or its shortfall is small `enough`."""
        replies = yield from self._open(phase)
        # Workers wait while the border is solved, so their cores are free.
        border = Border(self.sharing, replies, threads=self.session.host.width > 1)
        guard = kind(phase.mu, Merit.total(reply.merit for reply in replies))
        dampings = iter(_DAMPINGS)
        while self._error() > self.session.tol:
            if self._found.shortfall <= enough:
                return _End.RESTORED
            steps = self._border_steps(border, replies, guard, 1.0)
            if steps is None:
                return _End.STUCK
            rooms = yield from self._exchange("substitute", steps)
            replies = yield from self._move(rooms, guard, _damping(phase, guard.mu))
            if not replies:
                damping = next(dampings, None)
                if damping is None:
                    return _End.STUCK
                replies = yield from self._ask("move", Move(0.0, 0.0, damping))
                if any(reply.residuals is None for reply in replies):
                    return _End.STUCK
        if not (phase.restoring or self.session.own_tol):
            yield from self._sharpen(border, replies, guard)
        return _End.SOLVED

    def _border_steps(
        self, border: Border, replies: list[Condensed], guard: Safeguard, gap_share: float
    ) -> list[Any] | None:
        # At this μ, the products sum to a quarter of what the tolerance allows.
        least = gap_share * self.session.tol * self._turnover() / max(self._found.bounds, 1) / 4
        guard.choose_mu(self._found, least)
        return None if guard.gives_up(self._found) else border.steps(replies, guard.mu)

    def _sharpen(self, border: Border, replies: list[Condensed], guard: Safeguard) -> Rounds[None]:
        """A limit that is near but does not bind keeps a dual of μ over its slack, which shows in
        small prices. So the gap is closed further. Steps that lose the solution are taken back."""
        solved, astray = self._found, 0
        # A few dear units may dwarf the turnover of all others.
        usual = self._price * self._scale * self._found.bounds / 10
        sharp = _SHARP_IF_NONLINEAR if self.sharing.nonlinear else _SHARP
        share = sharp * min(usual / self._turnover(), 1.0) or sharp
        for _ in range(SHARPENING_STEPS):
            if self._error(share) <= self.session.tol:
                break
            if (steps := self._border_steps(border, replies, guard, share)) is None:
                break
            rooms = yield from self._exchange("substitute", steps)
            replies, astray = (yield from self._move(rooms, guard, 0.0)), astray + 1
            if not replies:
                break
            # Distances to bounds now near the last digit, which blurs the bounds' multipliers.
            if self._error(slope_share=1 / sqrt(self.session.tol)) <= self.session.tol:
                solved, astray = self._found, 0
        if astray:
            yield from self._ask("go_back", astray)
            self._found, self._mismatch = solved, solved.shortfall

    def _open(self, phase: Phase) -> Rounds[list[Condensed]]:
        """Agree on the copies and on the scale of the cost."""
        sharing = self.sharing
        openings = yield from self._ask("open", phase)
        owned = np.concatenate([part.owned[part.shared] for part in sharing.parts])
        copies = np.concatenate([opening.copies for opening in openings])
        agreed = np.bincount(sharing.variable, copies * owned)[sharing.variable]
        self._mismatch = self._mismatch or float(abs(copies - agreed).sum())
        self._price = typical_price(opening.cost_scale for opening in openings)
        steepest = max(
            1.0 if phase.restoring else self._price / 10, *(each.price for each in openings)
        )
        self._scale = STEEPEST / steepest
        starts = [
            Start(each, self._scale, phase.mu, _damping(phase, phase.mu))
            for each in sharing.by_part(agreed)
        ]
        replies = yield from self._exchange("start", starts)
        for part, reply in zip(sharing.parts, replies, strict=True):
            if reply.residuals is None:
                message = f"a function of {part.name}, or its slope, is undefined at the start"
                yield from self._stop(Status.FAILED, message)
        self._accept(replies)
        return replies

    def _move(
        self, rooms: Sequence[Room], guard: Safeguard, damping: float
    ) -> Rounds[list[Condensed]]:
        """The agents' replies after the longest move that is allowed; none if none is."""
        before, slope = Merit.total(room.merit for room in rooms), sum(r.slope for r in rooms)
        length, dual_length = np.min([room.lengths for room in rooms], axis=0).tolist()
        longest = Move(length, dual_length, damping)
        moves = [longest]
        while moves:
            move = moves.pop(0)
            replies = yield from self._ask("move", move)
            trial = Trial(move, before, Merit.total(reply.merit for reply in replies), slope)
            if guard.allows(trial):
                guard.record(trial)
                self._accept(replies)
                return replies
            self._refusals += 1
            if move is longest:
                lengths = longest.length * _SHORTER
                probes = yield from self._ask("probe", lengths)
                for length, *merits in zip(lengths, *(p.merit for p in probes), strict=True):
                    shorter = longest._replace(length=float(length))
                    if guard.allows(Trial(shorter, before, Merit.total(merits), slope)):
                        moves.append(shorter)
        return []

    def _accept(self, replies: Sequence[Any]) -> None:
        self._found = Residuals.total([reply.residuals for reply in replies])
        self._mismatch = self._found.shortfall

    def _error(self, gap_share: float = 1.0, slope_share: float = 1.0) -> float:
        """The largest of the violation, the Lagrangian's slope over a typical cost's, and the
        duality gap over the turnover. The last two may be held to a share of the tolerance."""
        found = self._found
        slope = found.dual / found.excuse / min(STEEPEST, self._price * self._scale)
        gap = (found.products / gap_share + found.priced) / self._turnover()
        return max(found.primal, slope / slope_share, gap)

    def _turnover(self) -> float:
        return max(self._found.turnover, self._scale)

    def _ask(self, method: str, message: Any) -> Rounds[list[Any]]:
        return self._exchange(method, [message] * len(self.sharing.parts))

    def _exchange(self, method: str, messages: Sequence[Any]) -> Rounds[list[Any]]:
        """One round. The round before is reported now that its outcome is known."""
        if self._unreported:
            yield self._progress(iteration=method == "substitute")
        replies = self.session.exchange(self.team, method, messages, insist=True)
        self._unreported = True
        return replies

    def _stop(self, status: Status, message: str) -> Rounds[None]:
        yield self._progress(iteration=False)
        raise Stop(status, message)

    def _progress(self, iteration: bool) -> Progress:
        return Progress(self.session.observed_cost, self._mismatch, iteration=iteration)
