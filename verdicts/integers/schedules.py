"""The verdict where agents have integer decisions, so that no prices may clear the market."""

from math import inf, nan
from typing import Any

import numpy as np
import pandas as pd

from ...controls import DEFAULT_MATCH_TOL
from ...decompositions.splitting.problem import Problem
from ...models.ownership import OPERATOR
from ...models.tables import table
from ..checks.objections import Ground, Objection, to_readings
from ..checks.optimum import Held, Optimum
from ..checks.tolerances import Tolerances
from ..records import Run
from .hull_prices import can_find_hull_prices, nearest_hull_duals
from .pricing_rules import FIXED, HULL, RELAXED, PricingRules, optimum_of

# Share of the turnover. A looser tolerance accepts a dearer schedule, but clears no market.
_NEGLIGIBLE = 1e-5
BY_UPLIFT = (
    "no convex-hull prices were found to hold its own against, so only their uplift is judged"
)


def with_own_integers(
    tolerances: Tolerances, problem: Problem, reference: Optimum, x: np.ndarray
) -> Optimum | None:
    """The best dispatch that goes with the integers of `x`; None if there is none."""
    program = problem.compiled.program
    if np.array_equal(*(each.round()[program.integer] for each in (x, reference.point.x))):
        return reference
    fixed = program.with_integers_at(x)
    return Optimum(tolerances, fixed, point) if (point := optimum_of(fixed)) else None


def is_as_cheap(tolerances: Tolerances, own: Optimum, reference: Optimum, bound: float) -> bool:
    """Whether other integers are a tie, beside the worth of the smallest owner's switch.

    A reference that has a gap cannot tell so finely, and a loose `match_tol` does not ask it to.
    """
    excess, rounding = own.cost - reference.cost, tolerances.rounding
    if tolerances.tol > DEFAULT_MATCH_TOL or reference.cost - bound > 100 * rounding:
        return excess <= tolerances.money
    move, readings = own.point.x - reference.point.x, tolerances.quantities
    switched = tolerances.problem.compiled.program.integer & (abs(move) > 0.5)
    moved = abs(readings.weights @ move) / np.where(readings.unit > 0, readings.unit, 1.0)
    worth = (tolerances.tie_prices * moved)[moved > 1e-7]
    return not switched.any() or excess <= rounding + (worth.min() if len(worth) else 0.0)


def other_integers(problem: Problem, x: np.ndarray, wanted: np.ndarray) -> list[Objection]:
    compiled, program = problem.compiled, problem.compiled.program
    got, best = x * program.unit, wanted.round() * program.unit
    return [
        Objection(Ground.DISPATCH, "integer", compiled.variables[k].name, got[k], best[k], 1.0)
        for k in np.flatnonzero(program.integer & (abs(x - wanted) > 0.5))
    ]


def hold_to_a_rule(
    tolerances: Tolerances,
    problem: Problem,
    rules: PricingRules,
    own: Optimum,
    x: np.ndarray,
    prices: tuple[np.ndarray, np.ndarray],
    claimed: str | None,
) -> tuple[str | None, Held | None]:
    """The pricing rule that fits best, or the `claimed` one, and what is off under it.

    `prices` are those reported, and marks on those that were given.
    """
    program, found = problem.compiled.program, {}
    for rule in [claimed] if claimed else [FIXED, RELAXED, HULL]:
        if rule == FIXED:
            found[rule] = own.hold_prices(*prices)
        elif rule == RELAXED and rules.relaxed:
            found[rule] = Optimum(tolerances, program.relaxed(), rules.relaxed).hold_prices(*prices)
        elif rule == HULL and can_find_hull_prices(program):
            found |= _held_to_hull(tolerances, problem, rules, own, x, *prices)
        if rule in found and not found[rule].objections:
            break
    none_fits = all(each.objections for each in found.values())
    if none_fits and claimed in (None, HULL) and HULL not in found:
        return None, next(iter(found.values()), None)  # they may still be the convex hull's
    best = min(found, key=lambda rule: len(found[rule].objections), default=None)
    return best, found.get(best or "")


def _held_to_hull(
    tolerances: Tolerances,
    problem: Problem,
    rules: PricingRules,
    own: Optimum,
    x: np.ndarray,
    got: np.ndarray,
    given: np.ndarray,
) -> dict[str, Held]:
    split, readings, known = problem.at_prices, tolerances.prices, given & np.isfinite(got)
    rows, unit = readings.rows[known], readings.unit[known]
    level = tolerances.sizes.slope + abs(own.point.duals).max(initial=0.0)
    centre = np.zeros(split.program.row_count)
    allowed = np.full(split.program.row_count, 10 * level)
    centre[rows] = (got / readings.weights.data)[known]
    allowed[rows] = tolerances.for_prices(np.where(known, got, 0.0))[known] / unit
    size = np.maximum(abs(centre), tolerances.sizes.slope)
    centre, allowed, size = (each[split.coupling_rows] for each in (centre, allowed, size))
    duals = nearest_hull_duals(
        split, rules.replies, x, centre, allowed, size, tolerances.sizes.money
    )
    if duals is None:
        return {}
    wanted = readings.at(duals)
    near = np.maximum(
        tolerances.for_prices(wanted), tolerances.for_prices(np.where(known, got, 0.0))
    )
    off = given & ~(abs(got - wanted) <= near)
    objections = to_readings(Ground.PRICES, readings, off, got, wanted, near)
    return {HULL: Held(objections, [], False, duals)}


def uplift_fields(
    rules: PricingRules, tolerances: Tolerances, own: str, point: Any, settlement: pd.DataFrame
) -> dict[str, Any]:
    """A feasible run's tables of pricing rules, its uplift and its equilibrium.

    `own` names the rule of its own prices. Nothing is taken from the algorithm but its point.
    """
    x, duals = point
    tables = rules.tables(x, rules.standard_duals(x) | {own: duals}, settlement)
    totals, uplifts = tables["pricing_rules"].set_index("rule"), tables["uplifts"]
    uplift = float(totals["lost_opportunity"][own])
    lost = uplifts[uplifts["rule"] == own].set_index("participant")["lost_opportunity"]
    money = tolerances.problem.compiled.program.cost_unit * tolerances.sizes.money
    negligible = min(tolerances.tol, _NEGLIGIBLE) * money
    return tables | {
        "bound": float(totals["bound"][own]),
        "uplift": uplift,
        "regrets": table("regrets", lost.items()),
        "regret": float(np.max(lost.to_numpy())),
        "equilibrium": {
            "participants_optimal": bool((lost.drop(OPERATOR) <= negligible).all()),
            "operator_optimal": bool(lost[OPERATOR] <= negligible),
            "market_clears": bool(uplift <= negligible),
        },
    }


def needless_uplift(run: Run, allowed: float) -> list[Objection]:
    """No prices need less uplift than convex-hull prices. `allowed` is in the model's money."""
    if np.isnan(run.uplift):
        agent = run.regrets["agent"][run.regrets["regret"].isna()].iloc[0]
        text = f"{agent} has no known best reply"
        return [Objection(Ground.PRICES, "uplift", agent, nan, nan, inf, text)]
    uplifts = run.pricing_rules.set_index("rule")["lost_opportunity"]
    return [
        Objection(
            Ground.PRICES,
            "uplift",
            "",
            run.uplift,
            less,
            (run.uplift - less) / allowed,
            f"{rule} prices need less uplift than its own",
        )
        for rule, less in uplifts[uplifts < run.uplift - allowed].items()
    ]


def uplift_note(run: Run) -> str:
    most = run.regrets["agent"][run.regrets["regret"].idxmax()]
    return f"its prices do not clear the market: uplift of {run.uplift:,.6g} is due, most to {most}"
