"""Does a solution match the reference? Its cost, each quantity and each price must."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..decompositions.splitting.problem import Problem
from ..solvers.base import Point, Reason, Status
from .central import Central
from .checks.objections import Ground, Objection
from .checks.optimum import Held, Optimum
from .checks.readings import Place, Readings, What
from .checks.tolerances import Tolerances
from .integers.pricing_rules import PricingRules
from .integers.schedules import (
    BY_UPLIFT,
    hold_to_a_rule,
    is_as_cheap,
    other_integers,
    with_own_integers,
)


@dataclass
class Match:
    """`undecided`: it differs only where the reference cannot tell. `may_beat`: the reference
    should be solved again from here."""

    fields: dict[str, Any] = field(default_factory=dict)  # of the run
    objections: list[Objection] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    coarse: list[Place] = field(default_factory=list)
    undecided: bool = False
    beats: bool = False
    may_beat: bool = False
    rule: str | None = None  # with integers, the pricing rule that its prices were held to
    duals: np.ndarray | None = None  # the optimal ones nearest to its prices

    def add(self, held: Held) -> None:
        self.objections += held.objections
        self.coarse += held.coarse
        self.undecided |= held.undecided


@dataclass(frozen=True)
class Claim:
    """A solution to be judged: an algorithm's last point, or numbers from elsewhere."""

    problem: Problem
    facts: dict[str, Any]  # the run's fields that need no judge, such as its label and counts
    status: Status
    message: str
    point: Point | None
    # Numbers from elsewhere, by reading; NaN where none was given. None: those of the point.
    quantities: np.ndarray | None = None
    prices: np.ndarray | None = None
    reason: Reason | None = None
    rough: bool = False  # it stopped by the user's own tolerance
    faults: bool = False
    rule: str | None = None  # with integers, the pricing rule that it claims to follow

    def reported(self, tolerances: Tolerances) -> list[tuple[np.ndarray, np.ndarray]]:
        """Its quantities and its prices, each with marks on those to be judged."""
        assert self.point is not None
        found = []
        for readings, given, vector in (
            (tolerances.quantities, self.quantities, self.point.x),
            (tolerances.prices, self.prices, self.point.duals),
        ):
            if given is None:
                found.append((readings.at(vector), np.isfinite(readings.offset)))
            else:
                found.append((given, ~np.isnan(given)))
        return found

    def completed(self, found: Match | None, tolerances: Tolerances) -> Point:
        """Its point. Duals that were not given are the optimal ones that suit those that were."""
        assert self.point is not None
        if self.prices is None or found is None or found.duals is None:
            return self.point
        duals = np.zeros(len(self.point.duals))
        given = tolerances.prices.rows[~np.isnan(self.prices)]
        count = min(len(duals), len(found.duals))
        duals[:count], duals[given] = found.duals[:count], self.point.duals[given]
        return Point(self.point.x, duals)


def match(central: Central, claim: Claim, rules: PricingRules | None, feasible: bool) -> Match:
    """Ties are looked for only where the run claims to have converged, since that takes solves."""
    tolerances, problem, reference = central.tolerances, claim.problem, central.optimum
    assert tolerances is not None and claim.point is not None
    program, x, prove = problem.compiled.program, claim.point.x, claim.status is Status.CONVERGED
    quantities, prices = claim.reported(tolerances)
    found, discrete = _match_cost(central, program.objective(x)), program.integer.any()
    if problem is not central.problem:
        reference = reference.with_rows_of(program, problem.security_rows)
    own = with_own_integers(tolerances, problem, reference, x) if discrete and prove else reference
    as_cheap = own is not None and is_as_cheap(tolerances, own, reference, central.bound)
    held = (own if own and as_cheap else reference).hold_quantities(*quantities, x, prove)
    found.add(held)
    if not (as_cheap or held.objections):
        found.objections += other_integers(problem, x, reference.point.x)

    if rules is None or not prices[1].any():
        _add_prices(found, (own or reference).hold_prices(*prices, prove))
    elif prove:
        own = own or reference
        schedule = x if feasible else own.point.x
        found.rule, best = hold_to_a_rule(
            tolerances, problem, rules, own, schedule, prices, claim.rule
        )
        if best is not None and found.rule:
            _add_prices(found, best)
            found.notes += [] if claim.rule else [f"its prices are held to the {found.rule} rule"]
        else:
            found.duals, found.undecided = best.nearest if best else None, True
            found.notes.append(BY_UPLIFT)
    if rules is None or claim.prices is not None:
        found.fields["price_error"] = _price_error(tolerances.prices, problem, reference, *prices)
    excess = program.objective(x) - reference.cost
    unproven = central.found.local and bool(found.objections) and excess <= tolerances.money
    beats = excess < -10 * tolerances.rounding if discrete else found.beats
    found.may_beat = prove and feasible and (beats or unproven)
    return found


def _add_prices(found: Match, held: Held) -> None:
    found.add(held)
    found.duals = held.nearest


def _match_cost(central: Central, cost: float) -> Match:
    """With integers, any cost from the proven bound up to the reference's is as good."""
    tolerances, compiled, result = central.tolerances, central.problem.compiled, central.result
    assert tolerances is not None
    allowed, excess, found = tolerances.money, cost - central.optimum.cost, Match()
    got, found.beats = compiled.model_objective(cost), excess < -allowed
    if compiled.program.integer.any():
        excess = max(excess, 0.0)
        found.undecided = not (result.succeeded or cost - central.bound <= allowed)
        if cost < central.bound - allowed:
            severity = (central.bound - cost) / allowed
            found.objections.append(
                Objection(Ground.BOUND, "objective", "", got, result.bound, severity)
            )
            excess = cost - central.bound
    difference = compiled.program.cost_unit * abs(excess)
    gap = difference / max(abs(result.objective), 1.0)
    found.fields = {"objective_gap": gap, "turnover_gap": difference / result.turnover}
    if not (abs(excess) <= allowed or found.objections):
        words = f"its schedule is {gap:.2%} off the reference's" * bool(
            compiled.program.integer.any()
        )
        found.objections.append(
            Objection(
                Ground.OBJECTIVE,
                "objective",
                "",
                got,
                result.objective,
                abs(excess) / allowed,
                words,
            )
        )
    return found


def _price_error(
    readings: Readings, problem: Problem, reference: Optimum, got: np.ndarray, given: np.ndarray
) -> float:
    """Over a market's own products, which share their measure; else over the coupling duals."""
    shown = given & ~(readings.are(What.DUAL, What.CONTRACT_PREMIUM) & (problem.market is not None))
    return float(abs(got - readings.at(reference.point.duals))[shown].max(initial=0.0))
