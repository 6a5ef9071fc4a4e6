"""A verdict on a solution from anywhere, by the checks that our own runs get."""

from collections.abc import Mapping
from math import nan
from operator import attrgetter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ..clock import TimeUp, stage
from ..controls import Controls, controls_of, with_controls
from ..decompositions.splitting.problem import Owners, Problem
from ..errors import InputError, SolverFailure, some
from ..models.designs.declared import name_of
from ..models.market import market_of
from ..solvers.base import TIME_LIMIT, Point, Status
from ..verdicts.checks.readings import Readings, What, price_readings, quantity_readings
from ..verdicts.completion import completed
from ..verdicts.judge import Judge
from ..verdicts.matching import Claim
from ..verdicts.records import Run
from .first_best import appraise
from .saved import Comparison
from .security import Securing
from .setting import Setting, blank_for
from .submissions import Table, by_name, from_table

LABEL = "submitted"


@with_controls
def judge(
    model: pyo.ConcreteModel,
    *,
    dispatch: Table | None = None,
    prices: Table | None = None,
    reserves: Table | None = None,
    values: Mapping[Any, float] | None = None,
    duals: Mapping[Any, float] | None = None,
    method: str | None = None,
    owners: Owners | None = None,
    **controls: Any,
) -> Run:
    """Judge a solution that was found elsewhere against the model's centralized optimum.

    Args:
        model: A market that gridclear built, or with `values` and `duals` any Pyomo model.
        dispatch: A frame or file with the columns of a result's `dispatch`: `name`, `p_mw`
            injected, and where they apply `period`, `scenario` and `q_mvar`.
        prices: Likewise `bus` and `price` in $/MWh, and optionally `reactive_price` in $/Mvarh.
        reserves: Likewise `period` and the reserve's `price`, in $ per MW and hour.
        values: The value of each variable, by its name or as a Pyomo component.
        duals: The dual of each coupling constraint, signed as by `Result.dual`.
        method: Which result to take from tables that hold several, as `--out` writes them.
        owners: As for `compare`.
        **controls

    Returns:
        A `Run`, whose `objections` list what is off. Flows, voltages, stored energy,
        capacities and commitments are completed by the judge. Prices that are not given are not
        judged.

    Raises:
        InputError: A row or a name is missing, unknown or given twice.
    """
    tables = {"dispatch": dispatch, "prices": prices, "reserves": reserves, "method": method}
    solution = tables | {"values": values, "duals": duals}
    return judged(model, controls_of("judge", controls), owners, **solution).runs[LABEL]


def judged(
    model: pyo.ConcreteModel, controls: Controls, owners: Owners | None = None, **solution: Any
) -> Comparison:
    """The verdict beside its reference. `solution` holds the keywords of `judge` that give one."""
    found, unowned = blank_for(model, controls), owners is None and market_of(model) is None
    try:
        with stage("compiling the model", controls.time_limit), PauseGC():
            setting = Setting(model, controls, attrgetter("name") if unowned else owners)
            submission = _Submission(setting.problem, unowned, **solution)
        setting.solve_centrally()
        with stage("completing the solution", controls.time_limit):
            claim = submission.claim(setting.judge, setting.securing)
    except TimeUp:
        raise SolverFailure(f"{TIME_LIMIT} before the solution could be judged") from None
    found.runs[LABEL] = setting.judge.verdict(claim)
    found.centralized = setting.judge.reference
    appraise(setting, found.results.values())
    return found


class _Submission:
    """It is read and checked before anything is solved."""

    def __init__(
        self,
        problem: Problem,
        some_duals_do: bool,
        dispatch: Table | None = None,
        prices: Table | None = None,
        reserves: Table | None = None,
        values: Mapping[Any, float] | None = None,
        duals: Mapping[Any, float] | None = None,
        method: str | None = None,
    ) -> None:
        self._problem, compiled, market = problem, problem.compiled, problem.market
        if dispatch is None and values is None:
            raise InputError("there is nothing to judge: give a dispatch, or values")
        if duals is not None:
            measured = compiled.sense * by_name(
                compiled.constraints, compiled.model, duals, "duals"
            )
            problem.quoted_rows = np.flatnonzero(~np.isnan(measured))
        self._readings = quantity_readings(problem), price_readings(problem)
        quantities, priced = self._readings
        self._quantities, self._prices = (np.full(len(each), nan) for each in self._readings)
        for name, table in (("dispatch", dispatch), ("prices", prices), ("reserves", reserves)):
            if table is not None and market is None:
                raise InputError(
                    f"{name} needs a market that gridclear built; give values and duals"
                )
            if table is not None and market is not None:
                readings, numbers = (
                    (quantities, self._quantities) if name == "dispatch" else (priced, self._prices)
                )
                _merge(readings, numbers, from_table(market, readings, name, table, method))
        self._x = np.full(compiled.program.size, nan)
        if values is not None:
            given = by_name(compiled.variables, compiled.model, values, "values")
            self._x = given / compiled.program.unit
            _merge(quantities, self._quantities, quantities.at(self._x))
            self._require_decisions()
        if duals is not None:
            units = compiled.program.measured_duals(np.ones(len(measured)))
            _merge(priced, self._prices, priced.at(measured / units))
            needed = priced.are(What.PRICE if market else What.DUAL) & (
                prices is None and not some_duals_do
            )
            if missing := [
                name_of(compiled.constraints[row])
                for row in priced.rows[needed & np.isnan(self._prices)]
            ]:
                raise InputError(f"duals: none is given for {some(missing)}")

    def _require_decisions(self) -> None:
        """What has a cost, or is a participant's power, cannot be left to the judge."""
        (readings, _), problem = self._readings, self._problem
        costly = abs(readings.weights) @ problem.compiled.program.has_cost > 0
        needed = (readings.anchor >= 0) & readings.are(What.POWER) | (readings.anchor < 0) & costly
        missing = [
            readings.places[k].where for k in np.flatnonzero(needed & np.isnan(self._quantities))
        ]
        if missing:
            listed = some([f"({each})" if ", " in each else each for each in missing])
            raise InputError(f"values: none is given for {listed}")

    def claim(self, judge: Judge, securing: Securing | None) -> Claim:
        problem, prices, central = self._problem, self._readings[1], judge.central
        facts = {"label": LABEL, "algorithm": LABEL, "options": {}, "details": {}, "seconds": nan}
        facts |= dict.fromkeys(("iterations", "rounds", "numbers_sent"), 0)
        if central is None or central.tolerances is None:
            assert judge.reference is not None
            message = f"there is no optimum to hold it against: {judge.reference.message}"
            return Claim(problem, facts, judge.reference.status, message, None)
        optimum = central.optimum.point
        x = completed(central.tolerances, problem, self._x, self._quantities, optimum)
        if securing is not None:
            problem = securing.with_limits(securing.screen.binding([], x))
        duals, known = np.zeros(problem.compiled.program.row_count), ~np.isnan(self._prices)
        duals[prices.rows[known]] = (self._prices / prices.weights.data)[known]
        left_out = {at.what for at, given in zip(prices.places, known, strict=True) if not given}
        notes = [
            f"no {what} was given, so none is judged"
            for what in sorted(left_out - {What.CONTRACT_PREMIUM, What.DUAL})
        ]
        if not known.any():
            notes = ["no prices were given, so only the dispatch is judged"]
        numbers: dict[str, Any] = {"quantities": self._quantities, "prices": self._prices}
        point, facts = Point(x, duals), facts | {"notes": notes}
        return Claim(problem, facts, Status.CONVERGED, "as given", point, **numbers, rough=True)


def _merge(readings: Readings, numbers: np.ndarray, more: np.ndarray) -> None:
    for k in np.flatnonzero(~np.isclose(numbers, more) & ~np.isnan(numbers + more)):
        at = readings.places[k]
        raise InputError(
            f"the {at.what} of {at.where} is given twice, as {numbers[k]:g} and {more[k]:g}"
        )
    np.copyto(numbers, more, where=~np.isnan(more))
