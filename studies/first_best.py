"""A market beside its first best: the same one, but truthful."""

from collections.abc import Iterable
from math import nan

import pandas as pd

from ..controls import Controls
from ..models.tables import table
from ..solvers.base import Reason
from ..verdicts.records import Result
from .setting import Setting


def appraise(setting: Setting, results: Iterable[Result]) -> None:
    """Give each its `first_best` and `surpluses`, if the market that was cleared is another."""
    market, results = setting.problem.market, list(results)
    if market is None or not (market.conduct and setting.controls.reference):
        return
    if not any(len(each.settlement) for each in results) or any(
        each.reason is Reason.INTERRUPT for each in results
    ):
        for result in results:
            result.first_best = nan
        return
    controls = Controls(time_limit=setting.controls.time_limit, mip_gap=setting.controls.mip_gap)
    with market.conduct.lifted():
        best = setting.again(controls).solve()
    for result in results:
        set_first_best(result, best)
        if len(result.settlement) and best.succeeded:
            result.surpluses = _surpluses(result.settlement, best.settlement)


def appraised(setting: Setting) -> Result:
    """The reference that it has found."""
    assert setting.judge.reference is not None
    appraise(setting, [setting.judge.reference])
    return setting.judge.reference


def set_first_best(result: Result, best: Result) -> None:
    result.first_best = best.first_best
    if not best.succeeded:
        result.notes.append(f"there is no first best: {best.message}")


def _surpluses(books: pd.DataFrame, best: pd.DataFrame) -> pd.DataFrame:
    got, ideal = (each.groupby("company", sort=False)["surplus"].sum() for each in (books, best))
    got, ideal = (
        each.reindex(got.index.union(ideal.index, sort=False), fill_value=0.0)
        for each in (got, ideal)
    )
    return table("surpluses", zip(got.index, got, ideal, got - ideal, strict=True))
