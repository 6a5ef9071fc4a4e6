"""A market that clears again and again: solve a window, keep its first periods, and move on.

The centralized market and each run roll by themselves. So each window of a run is judged against
the optimum from that run's own state.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from gc import collect
from math import fsum, inf, nan
from typing import Any

import numpy as np
import pandas as pd
from pyomo.common.gc_manager import PauseGC

from ..cases.case import Case
from ..cases.windows import Windows
from ..clock import TimeUp
from ..decompositions.hosts.in_process import Host
from ..decompositions.loop import Record
from ..decompositions.memory import Memory
from ..errors import InputError
from ..models.tables import SCHEMAS, table
from ..solvers.base import INTERRUPTED, TIME_LIMIT, Point, Reason, Status
from ..verdicts.mending import mended, polished
from ..verdicts.records import Result, Run
from ..verdicts.tables.from_point import read_tables
from ..verdicts.tables.joined import Pieces, in_the_horizon
from .runs import Runner
from .setting import Clearing, Setting

_SUMMED = ("iterations", "rounds", "numbers_sent", "parallel_seconds")
_WORST = ("objective_gap", "turnover_gap", "price_error", "violation", "regret", "uplift")
_MEASURES = ("status", "matches", "rounds", "numbers_sent", "seconds", "parallel_seconds")
Clear = Callable[[Setting], Result]


class RollingRun:
    """Clears each window by an algorithm, which goes on from where it ended the last."""

    def __init__(
        self,
        plan: Callable[[Setting], Runner],
        host: Host,
        watch: Callable[[Record], None],
        memory: Memory | None,
    ) -> None:
        self._plan, self._host, self._watch = plan, host, watch
        self._memory = memory
        self._shift: int | None = None  # unknown for a start from elsewhere

    def __call__(self, setting: Setting) -> Run:
        runner = self._plan(setting)
        if self._memory is not None:
            runner.start_from(self._memory, self._shift)
        runner.run(self._host, self._watch)
        run = runner.verdict()
        self._memory, self._shift = run.memory, setting.controls.step or 1
        return run


def centrally(setting: Setting) -> Result:
    assert setting.judge.reference is not None
    return setting.judge.reference


def roll(windows: Windows, clearing: Clearing, clear: Clear, bearable: float = inf) -> Result:
    """A window without a dispatch ends it. All that was kept before stays in the result.

    A dispatch whose error is more than `bearable` is made exact before its state is carried on.
    """
    record = _Record(bearable)
    try:
        while windows.kept > 0:
            with PauseGC():  # as for the blocks of a long horizon
                setting = clearing.set_to(case := windows.now())
                if not record.keep(windows, case, setting, clear(setting)):
                    break
                collect(0)
    except (TimeUp, KeyboardInterrupt) as cut:
        if record.last is None:
            raise
        message = INTERRUPTED if isinstance(cut, KeyboardInterrupt) else TIME_LIMIT
        record.ending = Status.LIMIT, message, Reason.of(cut)
    except InputError as error:  # the state that it reached contradicts the next window's limits
        if record.last is None:
            raise
        place = f"the window of periods {windows.first} to {windows.last}, counted there from 1"
        record.ending = Status.INFEASIBLE, f"{place}: {error}", None
    return record.result()


class _Record:
    """What has been kept so far."""

    def __init__(self, bearable: float) -> None:
        self._bearable = bearable
        self._pieces, self._rows = Pieces(), list[tuple[Any, ...]]()
        self._totals: dict[str, Any] = dict.fromkeys((*_SUMMED, "seconds", "turnover"), 0)
        self._worst = dict.fromkeys(_WORST, nan)
        self._equilibrium: dict[str, bool] = {}
        self._notes: dict[str, None] = {}
        self._trouble = ""  # of the first window that did not succeed
        self.last: Result | None = None
        self.ending: tuple[Status, str, Reason | None] | None = None

    def keep(self, windows: Windows, case: Case, setting: Setting, result: Result) -> bool:
        """Settle the window's first periods, and move on. False if it has no dispatch."""
        first, kept, self.last = windows.first, windows.kept, result
        place = f"window {len(self._rows) + 1}, of periods {first} to {windows.last}"
        about = f"{place}: {in_the_horizon(result.message, first)}"
        row: tuple[Any, ...] = (len(self._rows) + 1, first, windows.last, kept)
        row += tuple(
            getattr(result, name, None if name == "matches" else nan) for name in _MEASURES
        )
        self._count(result, first)
        if not result.succeeded:
            self._trouble = self._trouble or about
        if (found := _dispatch(setting, result, kept, self._bearable)) is None:
            failed = result.status is not Status.INFEASIBLE and not result.reason
            self.ending = Status.FAILED if failed else result.status, about, result.reason
            self._rows.append((*row[:3], 0, *row[4:], nan, nan, nan))
            return False
        (problem, point, moved), reference = found, setting.judge.reference
        compiled = problem.compiled
        with compiled.loaded(point.x):
            tables = read_tables(problem, point, kept)
            windows.move_on(case.active, partial(_value, compiled.model))
        self._pieces.add(tables | {"open_prices": result.open_prices}, first, kept)
        cost = compiled.model_objective(compiled.program.objective(point.x))
        loss = cost - reference.objective if reference else nan
        self._rows.append((*row, fsum(tables["settlement"]["cost"]), loss, moved))
        self._totals["turnover"] += result.turnover * kept / case.periods
        return True

    def _count(self, result: Result, first: int) -> None:
        self._notes |= dict.fromkeys(in_the_horizon(note, first) for note in result.notes)
        totals = self._totals
        if isinstance(result, Run):
            history, objections = result.history, result.objections
            history = history.assign(
                round=history["round"] + totals["rounds"],
                seconds=history["seconds"] + totals["seconds"],
            )
            places = [in_the_horizon(str(each), first) for each in objections["where"]]
            own = {"history": history, "objections": objections.assign(where=places)}
            self._pieces.add(own | {"traffic": result.traffic}, first)
            totals |= {name: totals[name] + getattr(result, name) for name in _SUMMED}
            self._worst = {k: np.fmax(most, getattr(result, k)) for k, most in self._worst.items()}
            for name, holds in result.equilibrium.items():
                self._equilibrium[name] = holds and self._equilibrium.get(name, True)
        totals["seconds"] += result.seconds

    def result(self) -> Result:
        last, windows = self.last, table("windows", self._rows)
        assert last is not None
        short = int((windows["status"] == Status.LIMIT).sum())
        status, message, reason = self.ending or (self._status(last, short), "", None)
        cost = nan if self.ending else fsum(windows["cost"])
        fields = {name: table(name) for name in SCHEMAS if hasattr(last, name)}
        found: dict[str, Any] = fields | self._pieces.tables()
        found |= {
            "windows": windows.astype({"status": str, "matches": object}),
            "notes": list(self._notes),
        }
        found |= {"status": status, "message": message or self._message(windows, short)}
        found |= {"objective": cost, "true_cost": cost, "first_best": nan, "bound": nan}
        found |= {name: self._totals[name] for name in ("seconds", "turnover")}
        if isinstance(last, Run):
            verdicts = set(windows["matches"]) | ({False} if self.ending else set())
            found |= self._totals | {name: float(most) for name, most in self._worst.items()}
            found["matches"] = False if False in verdicts else None if None in verdicts else True
            found |= {"equilibrium": self._equilibrium, "details": {}}
        return replace(last, **found, reason=reason, _solved=None)

    def _status(self, last: Result, short: int) -> Status:
        return Status.LIMIT if short else Status.CONVERGED if isinstance(last, Run) else last.status

    def _message(self, windows: pd.DataFrame, short: int) -> str:
        words = [f"in {len(windows):,} windows"]
        if short:
            words = [f"{short:,} of {len(windows):,} windows were cut short"]
        if moved := fsum(windows["mended_mwh"]):
            words.append(f"the operator moved {moved:,.4g} MWh to mend them")
        if isinstance(self.last, Run) and 0 < windows["matches"].isna().sum() < len(windows):
            words.append(f"{windows['matches'].isna().sum():,} had no reference to be judged by")
        return "; ".join([*words, *filter(None, [self._trouble]), *list(self._notes)[:3]])


def _dispatch(
    setting: Setting, result: Result, kept: int, bearable: float
) -> tuple[Any, Point, float] | None:
    """The problem, a feasible point, and the MWh that the operator had to move for it."""
    unusable = result.status in (Status.FAILED, Status.INFEASIBLE)
    problem = setting.problem
    if unusable or result.reason is Reason.INTERRUPT:
        return None
    if result._solved is not None:
        compiled, point = result._solved
        problem = problem if compiled is problem.compiled else problem.recompiled(compiled)
    elif isinstance(result, Run) and not result.reason:  # its rounds ended before any price
        program = problem.compiled.program
        point = Point(program.start, np.full(program.row_count, nan))
    else:
        return None
    if not isinstance(result, Run):
        return problem, point, 0.0
    if result.status is Status.CONVERGED and result.true_cost < inf:
        return problem, Point(polished(problem, point.x, bearable), point.duals), 0.0
    if setting.securing is None:
        found = mended(problem, point.x, kept)
    else:
        problem, found = setting.securing.mended(partial(mended, x=point.x, until=kept))
        plain = setting.problem.compiled.program  # the prices of other limits are left out
        point = problem.compiled.converted(Point(point.x, point.duals[: plain.row_count]), plain)
    return found and (problem, Point(found[0], point.duals), found[1])


def _value(model: Any, name: str, record: Any, period: int) -> float | None:
    variables, key = model.component(name) or {}, (record.name, period)
    return variables[key].value if key in variables else None
