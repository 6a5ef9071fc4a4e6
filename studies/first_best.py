"""What follows a clearing: a zonal market's redispatch, and the comparison with the first best.

That is the same market, but truthful and nodal.
"""

from collections.abc import Iterable
from math import isfinite, nan

import numpy as np
import pandas as pd
from pyomo.common.gc_manager import PauseGC

from ..clock import TimeUp, stage
from ..errors import SolverFailure
from ..models.networks.zonal import Zones
from ..solvers.base import INTERRUPTED, TIME_LIMIT, Point, Reason, Status
from ..verdicts.mending import Mended
from ..verdicts.records import Result
from ..verdicts.redispatch import NoRedispatch, Redispatch, readings_of
from ..verdicts.tables.from_point import read_tables
from ..verdicts.tables.redispatched import redispatched
from .setting import Setting

_ACCOUNT = ["name", "kind", "company"]


def appraise(setting: Setting, results: Iterable[Result]) -> None:
    """Fill in their redispatch, `first_best` and `surpluses`, under zones or conduct."""
    market, results = setting.problem.market, list(results)
    if market is None or not (market.conduct or market.zoning):
        return
    for result in results:
        result.first_best = nan
    if any(each.reason is Reason.INTERRUPT for each in results):
        return
    solved = [each for each in results if each._solved]
    try:
        with PauseGC():
            _appraise(setting, solved)
    except (TimeUp, KeyboardInterrupt) as cut:
        for result in solved:
            words = TIME_LIMIT if isinstance(cut, TimeUp) else INTERRUPTED
            _note(result, f"{words} before its redispatch and first best were known")
            if market.zoning and not isfinite(result.redispatch_cost):
                result.true_cost, result.reason = nan, Reason.of(cut)


def appraised(setting: Setting) -> Result:
    """The reference that it has found."""
    assert setting.judge.reference is not None
    appraise(setting, [setting.judge.reference])
    return setting.judge.reference


def set_first_best(result: Result, best: Result) -> None:
    result.first_best = best.first_best
    if not best.cleared:
        _note(result, f"there is no first best: {best.message}")


def _appraise(setting: Setting, results: list[Result]) -> None:
    market, wanted = setting.problem.require_market(), setting.controls.reference
    zones = market.zones
    moving = [each for each in results if zones and isfinite(each.true_cost)]
    if zones and zones.rules.redispatch == "none":
        for result in filter(lambda each: len(each.overloads), moving):
            result.true_cost = nan
        moving = [each for each in moving if not len(each.overloads)]  # to check the other limits
    plans = [_plan(setting, zones, each) for each in moving]
    if not (moving or (results and wanted)):
        return
    with market.zoning.lifted():
        if moving or not market.conduct:
            nodal = setting.nodal()
            if wanted and not market.conduct:
                best = nodal.solve()
            for result, plan in zip(moving, plans, strict=True):
                _redispatch(nodal, result, plan)
        if wanted and market.conduct:
            with market.conduct.lifted():
                best = setting.again().solve()
    for result in results if wanted else ():
        set_first_best(result, best)
        if (
            best.cleared
            and result.status is not Status.FAILED
            and (isfinite(result.true_cost) or zones)
        ):
            result.surpluses = _surpluses(result.settlement, best.settlement)


def _plan(setting: Setting, zones: Zones, result: Result) -> Redispatch:
    program, x = setting.problem.compiled.program, result._solution()[1].x
    outside = abs(x - np.clip(x, program.lower, program.upper)) @ program.unit
    band = float(abs(program.excess(x)) @ program.row_unit + outside)
    return Redispatch(zones, setting.movable, readings_of(setting.problem).at(x), 2 * band)


def _redispatch(nodal: Setting, result: Result, plan: Redispatch) -> None:
    problem, reference = nodal.problem, nodal.judge.reference
    found: Mended | None
    try:
        with stage("redispatching", nodal.controls.time_limit):
            if nodal.securing is None:
                known = reference._solved[1] if reference and reference._solved else None
                found = plan.solve(problem, known, nodal.warm)
            else:
                problem, found = nodal.securing.mended(plan.solve)
    except (NoRedispatch, SolverFailure) as error:
        if plan.is_none:
            result.true_cost = nan
            return _note(result, f"its dispatch does not fit the grid: {error}")
        stuck = isinstance(error, NoRedispatch)
        what = "no redispatch will do" if stuck else "the redispatch failed"
        _note(result, f"{what}: {error}")
        result.true_cost, result.reason = nan, result.reason or Reason.OVERLOAD
        return
    if plan.is_none or found is None:
        return
    if reference and reference._solved and np.array_equal(found[0], reference._solved[1].x):
        after = vars(reference)
    else:
        with problem.compiled.loaded(found[0]):
            after = read_tables(
                problem, Point(found[0], np.zeros(problem.compiled.program.row_count))
            )
    vars(result).update(redispatched(problem.require_market(), result, after))


def _note(result: Result, text: str) -> None:
    result.notes.append(text)
    result.message += f"; {text}"


def _surpluses(books: pd.DataFrame, best: pd.DataFrame) -> pd.DataFrame:
    ideal = dict(zip(zip(best["kind"], best["name"], strict=True), best["surplus"], strict=True))
    first = np.array(
        [ideal.get(who, 0.0) for who in zip(books["kind"], books["name"], strict=True)]
    )
    return books[[*_ACCOUNT, "surplus"]].assign(first_best=first, gain=books["surplus"] - first)
