"""The verdict on a run: is it an equilibrium, and does it match the checked reference?"""

from contextlib import suppress
from math import nan, sqrt
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from ..clock import TimeUp, stage
from ..decompositions.algorithm import Algorithm
from ..decompositions.loop import INTERRUPTED, Outcome, Record
from ..decompositions.problem import Problem
from ..decompositions.session import OUT_OF_TIME
from ..decompositions.split import COUPLING
from ..models.ownership import OPERATOR
from ..solvers.base import TIME_LIMIT, Point, Status
from .infeasibility import Diagnosis
from .lumpy import place_in_interval, settle, uplift_note
from .pricing_rules import PricingRules, can_be_priced
from .records import Result, Run
from .reference import find_reference
from .regret import measure_regrets
from .tables import empty_tables, places_of, read_tables
from .violation import Slacks
from .yardstick import Yardstick, yardstick

_VIOLATION_ALLOWANCE = 10.0  # times `match_tol`, in typical units
_CONTRADICTED = "the final check contradicts its claim to have converged"


def unfinished(cut: BaseException, doing: str, seconds: float) -> Result:
    """In place of a centralized result, where Ctrl-C or the time limit cut the work short."""
    message = f"{TIME_LIMIT} while {doing}" if isinstance(cut, TimeUp) else INTERRUPTED
    return Result(
        status=Status.LIMIT, message=message, objective=nan, seconds=seconds, **empty_tables()
    )


class Judge:
    """Without a reference that passed its check, each run is measured by its own turnover."""

    def __init__(self, problem: Problem, match_tol: float, mip_gap: float | None = None) -> None:
        self._problem, self._compiled, self._tol = problem, problem.compiled, match_tol
        self._mip_gap = mip_gap
        self._rules = PricingRules(problem) if can_be_priced(problem) else None
        self._diagnosis = Diagnosis(problem)
        self._reference: Result | None = None
        self._sizes: Yardstick | None = None

    def on(self, problem: Problem) -> "Judge":
        """With the same reference, for the same model with other limits after outages."""
        twin = Judge(problem, self._tol, self._mip_gap)
        twin._reference, twin._sizes = self._reference, self._sizes
        if self._reference is not None and self._reference.status is Status.INFEASIBLE:
            twin._diagnosis = self._diagnosis
        return twin

    def centralized(self, solver: str, time_limit: float | None, spent: float) -> Result:
        """Find the reference for the runs that follow. `spent` is the time that compiling took."""
        began, allowed = perf_counter(), time_limit
        if time_limit is not None and self._compiled.program.integer.any():
            allowed = 2 * time_limit  # a search uses all its time, and its best is then checked
        try:
            with stage("centralized: solving and checking", allowed):
                self._reference, self._sizes = self._centralized(solver, time_limit, spent)
            with suppress(TimeUp), stage("centralized: pricing the schedule", time_limit):
                self._price(self._reference)
        except (TimeUp, KeyboardInterrupt) as cut:
            self._reference = unfinished(
                cut, "solving and checking", spent + perf_counter() - began
            )
        return self._reference

    def run(
        self, label: str, algorithm: Algorithm, outcome: Outcome, time_limit: float | None
    ) -> Run:
        """A check that is cut short leaves the run's counts and history, and no verdict."""
        try:
            with stage(f"{label}: judging", time_limit):
                return self._judged(label, algorithm, outcome)
        except (TimeUp, KeyboardInterrupt) as cut:
            message = INTERRUPTED
            if isinstance(cut, TimeUp):
                message = f"{outcome.message}; {TIME_LIMIT} while judging it"
            return Run(**self._facts(label, algorithm, outcome, Status.LIMIT, message))

    def _price(self, result: Result) -> None:
        if self._rules and result._solved:
            x, duals = result._solved[1]
            rules = self._rules.standard_duals(x, duals)
            vars(result).update(self._rules.tables(x, rules, result.settlement))
            result.message += self._rules.note

    def _centralized(
        self, solver: str, time_limit: float | None, spent: float
    ) -> tuple[Result, Yardstick | None]:
        found = find_reference(self._problem, self._diagnosis, solver, time_limit, self._mip_gap)
        fields = self._without_solution(found.status, found.message)
        if found.point is not None and found.yardstick is not None:
            with self._compiled.loaded(found.point.x):
                fields |= self._solution(found.point, found.yardstick)
            bound = np.minimum(found.bound, self._compiled.program.objective(found.point.x))
            if self._compiled.program.integer.any():
                fields["bound"] = float(self._compiled.model_objective(bound))
        if found.open_prices is not None:
            fields["open_prices"] = places_of(self._problem, found.open_prices)
        return Result(**fields, seconds=spent + found.seconds), found.yardstick

    def _facts(
        self, label: str, algorithm: Algorithm, outcome: Outcome, status: Status, message: str
    ) -> dict[str, Any]:
        reference, session = self._reference, algorithm.session
        return self._without_solution(status, message) | {
            "seconds": outcome.seconds,
            "label": label,
            "algorithm": algorithm.name,
            "options": algorithm.options.model_dump(mode="json", fallback=repr),
            "iterations": outcome.iterations,
            "rounds": session.rounds,
            "numbers_sent": session.numbers_sent,
            "matches": False if reference and reference.succeeded else None,
            "history": pd.DataFrame(outcome.history, columns=Record._fields),
            "regrets": pd.DataFrame(columns=["agent", "regret"]),
            "details": outcome.details,
            "traffic": session.post.traffic(),
        }

    def _judged(self, label: str, algorithm: Algorithm, outcome: Outcome) -> Run:
        reference, session, status = self._reference, algorithm.session, outcome.status
        hopeless = reference is not None and reference.status is Status.INFEASIBLE
        if hopeless and status is not Status.CONVERGED and outcome.message != INTERRUPTED:
            status = Status.INFEASIBLE
        fields = self._facts(label, algorithm, outcome, status, outcome.message)
        if outcome.point is None or status is Status.INFEASIBLE:
            return Run(**fields)
        point = self._compiled.converted(outcome.point, algorithm.problem.compiled.program)
        if not np.isfinite(point.x).all():
            if status is Status.CONVERGED:
                fields |= {"status": Status.FAILED, "message": "its solution is not a number"}
            return Run(**fields)

        sizes = self._sizes or yardstick(self._problem, point)
        with self._compiled.loaded(point.x):
            slacks = Slacks(self._compiled)
            run = Run(**fields | self._solution(point, sizes), violation=slacks.violation)
        run.details |= algorithm.findings(run)
        feasible = slacks.breach <= _VIOLATION_ALLOWANCE * self._tol * sizes.quantity
        objections = [] if feasible else [f"constraints are violated ({slacks.worst()})"]
        if self._rules:
            return self._judged_lumpy(run, self._rules, objections, sizes, session.own_tol)
        unrest = ["it was not checked"]
        if outcome.message == OUT_OF_TIME:  # its time is spent, so only a quick check is made
            with suppress(TimeUp), stage(f"{label}: judging", 0.0):
                unrest = self._check_equilibrium(run, slacks, feasible, sizes)
        elif outcome.message != INTERRUPTED:
            unrest = self._check_equilibrium(run, slacks, feasible, sizes)
        if reference and reference.succeeded:
            objections += self._compare(run, reference, prices_hold=not unrest)
            run.matches = run.status is Status.CONVERGED and not objections
            type(algorithm).beside_reference(run.details, reference)
        if run.status is Status.CONVERGED:
            if unrest:
                objections.append(", and ".join(unrest))
            if objections:
                run.message += f", but {'; '.join(objections)}"
            if not run.in_equilibrium:
                run.message += ", so it ends outside equilibrium"
            if self._contradicted(run, feasible, bool(session.faults), session.own_tol):
                run.status = Status.FAILED
                run.message = f"{_CONTRADICTED} ({run.message})"
        return run

    def _judged_lumpy(
        self, run: Run, rules: PricingRules, objections: list[str], sizes: Yardstick, own_tol: bool
    ) -> Run:
        """Its schedule is held against the reference's interval, and its prices by their uplift."""
        reference, feasible = self._reference, not objections
        turnover = sizes.money * self._compiled.program.cost_unit
        allowed = self._tol * turnover
        if feasible and run.message != INTERRUPTED:
            with suppress(TimeUp):  # the schedule is worth keeping without its uplift
                objections += settle(run, rules, allowed, turnover)
            if run.pricing_rules.empty:
                run.status, run.message = Status.LIMIT, f"{run.message}; {TIME_LIMIT} while pricing"
        contradicted = bool(objections) and not (feasible and own_tol)
        if reference and reference._solved:
            near = place_in_interval(run, reference, self._compiled.sense, allowed)
            run.matches = run.status is Status.CONVERGED and not objections and near
            if near is False:
                objections.append(f"its schedule is {run.objective_gap:.2%} off the reference's")
        if run.status is Status.CONVERGED:
            if objections:
                run.message += f", but {'; '.join(objections)}"
            if contradicted:
                run.status, run.message = Status.FAILED, f"{_CONTRADICTED} ({run.message})"
            elif not run.in_equilibrium and run.uplift > 0:
                run.message += f"; {uplift_note(run)}"
        if not run.pricing_rules.empty:
            run.message += rules.note
        return run

    def _check_equilibrium(
        self, run: Run, slacks: Slacks, feasible: bool, sizes: Yardstick
    ) -> list[str]:
        """Fill in the run's regrets and equilibrium, and say what is amiss besides violations."""
        split, (compiled, point) = self._problem.by_participant, run._solution()
        money, allowed = compiled.program.cost_unit, self._tol * sizes.money
        regrets = measure_regrets(split, point, sizes.money, allowed)
        run.regrets = pd.DataFrame({"agent": split.owners, "regret": money * regrets})
        run.regret = float(money * regrets.max(initial=0.0))
        prices = np.where(split.row_owner == COUPLING, point.duals, 0.0)
        unearned = slacks.unearned(prices, compiled.program.reach(point.x))
        unearned[compiled.program.row_lower == compiled.program.row_upper] = 0.0
        binding = bool(unearned.sum() <= allowed)
        content, operator = regrets <= allowed, np.array(split.owners) == OPERATOR
        run.equilibrium = {
            "participants_optimal": bool(content[~operator].all()),
            "operator_optimal": bool(content[operator].all()),
            "market_clears": feasible and binding,
        }
        unrest = []
        if not content.all():
            agent = split.owners[np.argmax(regrets)]
            gain = f"would gain {run.regret:.3g} by deviating"
            unrest.append(f"{agent} {'has no known best reply' if np.isnan(run.regret) else gain}")
        if not binding:
            unrest.append(f"{slacks.name(int(np.argmax(unearned)))} has a price but does not bind")
        return unrest

    def _compare(self, run: Run, reference: Result, prices_hold: bool) -> list[str]:
        """Fill in the run's distances from the reference, and say which are too large."""
        program = self._compiled.program
        ours, theirs = (program.objective(each._solution()[1].x) for each in (run, reference))
        difference = program.cost_unit * abs(ours - theirs)
        run.objective_gap = difference / max(abs(reference.objective), 1.0)
        run.turnover_gap = difference / reference.turnover

        prices = self._prices(reference)
        known = np.isfinite(prices)
        errors, levels = abs(self._prices(run) - prices)[known], abs(prices[known])
        run.price_error = float(errors.max(initial=0.0))
        # A spike elsewhere must not excuse an error here, and a price of zero needs some room.
        if known.any():
            levels = np.minimum(np.maximum(levels, np.median(levels)), levels.mean())
        # The cost is second order in a price error, so prices get the root of its tolerance.
        same_prices = bool(np.all(errors <= sqrt(self._tol) * levels))
        objections = []
        if not run.turnover_gap <= self._tol:
            objections.append("the objective differs")
        if not (same_prices or prices_hold):
            objections.append("its prices are no equilibrium")
        return objections

    def _contradicted(self, run: Run, feasible: bool, faults: bool, own_tol: bool) -> bool:
        """A user's own tolerance may ask for a rough answer. But under faults a coordinator may
        be fooled, so nothing is taken on trust."""
        if not feasible and (faults or not own_tol):
            return True
        if run.matches is None:
            return faults and not run.regret <= sqrt(self._tol) * run.turnover
        return faults and not run.matches

    def _prices(self, result: Result) -> np.ndarray:
        """Nodal prices; in a model that is no market, the duals of what couples the owners."""
        if self._problem.market:
            return result.prices["price"].to_numpy(dtype=float)
        duals = self._compiled.program.measured_duals(result._solution()[1].duals)
        return duals[self._problem.by_participant.coupling_rows]

    def _without_solution(self, status: Status, message: str) -> dict[str, Any]:
        if status is Status.INFEASIBLE and self._diagnosis.has_solution:
            status, message = Status.FAILED, f"{message}, though the problem has a solution"
        elif status is Status.INFEASIBLE and self._diagnosis.cause:
            message = f"infeasible: {self._diagnosis.cause} [{message}]"
        return {"status": status, "message": message, "objective": nan, **empty_tables()}

    def _solution(self, point: Point, sizes: Yardstick) -> dict[str, Any]:
        """The point must be loaded into the model."""
        compiled = self._compiled
        return {
            **read_tables(self._problem, point),
            "objective": compiled.model_objective(compiled.program.objective(point.x)),
            "turnover": compiled.program.cost_unit * sizes.money,
            "_solved": (compiled, point),
        }
