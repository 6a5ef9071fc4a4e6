"""The verdict on a solution: is it feasible, an equilibrium, and the reference's optimum?"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import nan, sqrt
from time import perf_counter
from typing import Any

import numpy as np

from ..clock import TimeUp, stage
from ..controls import Controls
from ..decompositions.splitting.problem import Problem
from ..errors import some
from ..solvers.base import INTERRUPTED, TIME_LIMIT, Point, Reason, Status
from .central import Central, input_warnings, unfinished, with_solution, without_solution
from .checks.equilibrium import check_equilibrium
from .checks.objections import Ground, Objection, as_table, in_words
from .checks.tolerances import Tolerances
from .checks.violation import WHOLE, Slacks, slacks_at
from .checks.yardstick import yardstick
from .infeasibility import Diagnosis
from .integers.pricing_rules import PricingRules, can_be_priced
from .integers.schedules import needless_uplift, uplift_fields, uplift_note
from .matching import Claim, Match, match
from .records import Result, Run
from .reference import Reference, improved_from

_CONTRADICTED = "the final check contradicts its claim to have converged"


class Judge:
    """Without a reference that passed its check, each run is measured by its own sizes."""

    def __init__(self, problem: Problem, controls: Controls) -> None:
        self._problem, self._tol, self._limit = problem, controls.match_tol, controls.time_limit
        self.diagnosis = Diagnosis(problem)
        self.central: Central | None = None
        self._cut_short: Result | None = None

    @property
    def reference(self) -> Result | None:
        """It changes if a run beats it."""
        return self.central.result if self.central else self._cut_short

    def find_reference(
        self, find: Callable[[], tuple[Problem, Diagnosis, Reference]], spent: float
    ) -> None:
        """`spent` is the time that compiling took."""
        # A search uses all its time, and its best schedule must then be checked.
        searches = self._problem.compiled.program.integer.any()
        began, extra = perf_counter(), (self._limit or 0.0) * searches
        try:
            with stage("centralized: solving and checking", self._limit, extra):
                problem, diagnosis, found = find()
                self.central = Central(problem, found, diagnosis, self._tol, spent)
            self.central.price_the_schedule(self._limit)
        except (TimeUp, KeyboardInterrupt) as cut:
            self.central = None
            self._cut_short = unfinished(
                cut, "solving and checking", spent + perf_counter() - began
            )

    def verdict(self, claim: Claim, annotate: Callable[[Run], None] = lambda run: None) -> Run:
        """`annotate` may add to a run that has a solution.

        A check that is cut short leaves the run's counts and history, and no verdict.
        """
        try:
            with stage(f"{claim.facts['label']}: judging", self._limit):
                run = self._judged(claim)
                if run._solved:
                    annotate(run)
                return run
        except (TimeUp, KeyboardInterrupt) as cut:
            message = INTERRUPTED
            if isinstance(cut, TimeUp):
                message = f"{claim.message}; {TIME_LIMIT} while judging it"
            return Run(**self._facts(replace(claim, reason=Reason.of(cut)), Status.LIMIT, message))

    def _facts(self, claim: Claim, status: Status, message: str) -> dict[str, Any]:
        reference, diagnosis = self.reference, self.diagnosis
        if self.central and self.central.result.status is Status.INFEASIBLE:
            diagnosis = self.central.diagnosis
        elif claim.problem is not self._problem:
            diagnosis = Diagnosis(claim.problem)
        return {
            **without_solution(diagnosis, status, message),
            "matches": False if reference and reference.succeeded else None,
            "reason": claim.reason,
            "warnings": input_warnings(self._problem),
            **claim.facts,
        }

    def _judged(self, claim: Claim) -> Run:
        reference, status, problem = self.reference, claim.status, claim.problem
        hopeless = reference is not None and reference.status is Status.INFEASIBLE
        if hopeless and status is not Status.CONVERGED and claim.reason is not Reason.INTERRUPT:
            status = Status.INFEASIBLE
        fields = self._facts(claim, status, claim.message)
        if claim.point is None or status is Status.INFEASIBLE:
            return Run(**fields)
        compiled, (x, duals) = problem.compiled, claim.point
        if not np.isfinite(x).all():
            if status is Status.CONVERGED:
                fields |= {"status": Status.FAILED, "message": "its solution is not a number"}
            return Run(**fields)
        # Rounded, so that no big M can live on what is left of an integer.
        x = np.where(compiled.program.integer & (abs(x - x.round()) <= WHOLE), x.round(), x)
        claim = replace(claim, point=Point(x, duals))

        tolerances = self._tolerances(problem, Point(x, duals))
        slacks = slacks_at(compiled, x)
        objections = slacks.objections(tolerances.for_limits(problem, x))
        feasible, rules = not objections, self._rules(problem)
        found = self._match(claim, rules, feasible)
        tolerances, point = (
            self._tolerances(problem, Point(x, duals)),
            claim.completed(found, tolerances),
        )
        with compiled.loaded(x):
            fields |= with_solution(problem, point, tolerances.sizes)
        run = Run(**fields | (found.fields if found else {}), violation=slacks.violation)
        if problem.market:
            run.true_cost = run.true_cost if feasible else nan
            run.first_best = self.reference.first_best if self.reference else nan
        objections += found.objections if found else []
        if rules:
            run, more = self._with_uplift(run, claim, rules, tolerances, found, feasible)
        else:
            run, more = self._with_equilibrium(run, claim, tolerances, slacks, feasible)
        return self._concluded(run, claim, found, objections + more, discrete=rules is not None)

    def _tolerances(self, problem: Problem, point: Point) -> Tolerances:
        if self.central and self.central.tolerances:
            return self.central.tolerances
        point = Point(point.x, np.nan_to_num(point.duals, posinf=0.0, neginf=0.0))
        return Tolerances(problem, self._tol, point, yardstick(problem, point))

    def _rules(self, problem: Problem) -> PricingRules | None:
        if self.central and self.central.rules and problem is self.central.problem:
            return self.central.rules
        return PricingRules(problem) if can_be_priced(problem) else None

    def _match(self, claim: Claim, rules: PricingRules | None, feasible: bool) -> Match | None:
        """Where the reference is not proven best, a run may lead to a better one."""
        central = self.central
        if central is None or central.tolerances is None:
            return None
        found = match(central, claim, rules, feasible)
        if not found.may_beat:
            return found
        assert claim.point is not None
        program, first = central.problem.compiled.program, central.result.objective
        secured = central.problem.market and central.problem.market.security
        again = None if secured else improved_from(central.problem, central.found, claim.point.x)
        if again is not None and again.point is not None:
            other = Central(central.problem, again, central.diagnosis, self._tol, central.spent)
            gain = central.optimum.cost - program.objective(again.point.x)
            if gain > central.tolerances.rounding:
                self.central = other
                other.price_the_schedule(self._limit)
                found = match(other, claim, rules, feasible)
                found.notes.append(
                    f"it beats the reference's first answer, {first:,.6g}, "
                    "so that was solved again from here"
                )
                return found
            if gain >= -central.tolerances.rounding:  # another optimum, as good as the first
                there = match(other, claim, rules, feasible)
                return min(found, there, key=lambda each: len(each.objections))
        if found.beats and (central.found.local or program.integer.any()):
            found.notes.append("it beats the reference, which could not be solved again from here")
        return found

    def _with_equilibrium(
        self, run: Run, claim: Claim, tolerances: Tolerances, slacks: Slacks, feasible: bool
    ) -> tuple[Run, list[Objection]]:
        if claim.reason is Reason.INTERRUPT:
            return run, []
        late = claim.reason is Reason.TIME  # its time is spent, so only a quick check is made
        with suppress(*[TimeUp] * late), stage(f"{run.label}: judging", 0.0 if late else None):
            fields, objections = check_equilibrium(
                tolerances, claim.problem, run._solution()[1], slacks, feasible
            )
            return replace(run, **fields), objections
        return run, []

    def _with_uplift(
        self,
        run: Run,
        claim: Claim,
        rules: PricingRules,
        tolerances: Tolerances,
        found: Match | None,
        feasible: bool,
    ) -> tuple[Run, list[Objection]]:
        """Prices that claim to be the convex hull's, or fit no other rule, must need the least."""
        unpriced = claim.prices is not None and np.isnan(claim.prices).all()
        if not feasible or unpriced or claim.reason is Reason.INTERRUPT:
            return run, []
        try:
            fields = uplift_fields(
                rules, tolerances, run.algorithm, run._solution()[1], run.settlement
            )
        except TimeUp:  # the schedule is worth keeping without its uplift
            message = f"{run.message}; {TIME_LIMIT} while pricing"
            return replace(run, status=Status.LIMIT, message=message, reason=Reason.TIME), []
        run = replace(run, **fields)
        if rules.note:
            run.notes.append(rules.note)
        if found and found.rule and not claim.rule and np.isfinite(run.uplift):
            return run, []
        return run, needless_uplift(
            run, tolerances.money * claim.problem.compiled.program.cost_unit
        )

    def _concluded(
        self,
        run: Run,
        claim: Claim,
        found: Match | None,
        objections: list[Objection],
        discrete: bool,
    ) -> Run:
        """Fill in `objections`, `matches`, and the message and status that follow from them."""
        grounds, converged = {each.ground for each in objections}, run.status is Status.CONVERGED
        run.objections = as_table(objections)
        if found is not None:
            wrong = not converged or bool(grounds - {Ground.UNREST})
            run.matches = False if wrong else None if found.undecided else True
            run.notes += found.notes
            if found.coarse:
                items = some([f"the {at.what} of {at.where}" for at in found.coarse], 2)
                run.notes.append(f"the reference is too coarse to judge {items}")
        if converged and objections:
            run.message += f", but {in_words(objections)}"
        if converged and not discrete and not run.in_equilibrium:
            run.message += ", so it ends outside equilibrium"
        if converged and _is_contradicted(run, claim, grounds, discrete, self._tol):
            run.status, run.message = Status.FAILED, f"{_CONTRADICTED} ({run.message})"
        elif converged and discrete and not run.in_equilibrium and run.uplift > 0:
            run.notes.insert(0, uplift_note(run))
        run.message = "; ".join([run.message, *run.notes * (run.reason is not Reason.INTERRUPT)])
        return run


def _is_contradicted(
    run: Run, claim: Claim, grounds: set[Ground], discrete: bool, tol: float
) -> bool:
    """A user's own tolerance may ask for a rough answer. But under faults a coordinator may be
    fooled, so nothing is taken on trust."""
    if Ground.VIOLATION in grounds and (claim.faults or discrete or not claim.rough):
        return True
    if discrete:
        return Ground.PRICES in grounds and not claim.rough
    if run.matches is None:
        return claim.faults and not run.regret <= sqrt(tol) * run.turnover
    return claim.faults and not run.matches
