"""Clearing with outages: solve, add the limits that the solution breaks, and solve again.

The reference and each run do this apart, so that no run learns from the reference which matter.
"""

from collections.abc import Callable
from time import perf_counter

from ..controls import Controls
from ..decompositions.algorithm import Algorithm
from ..decompositions.loop import Outcome
from ..decompositions.sensitivities.lodf import Screen
from ..decompositions.splitting.problem import Problem
from ..models.designs.security import Limit, security_rows
from ..solvers.base import Reason, Status
from ..solvers.compiler.from_pyomo import compile_model
from ..verdicts.infeasibility import Diagnosis
from ..verdicts.mending import Mended
from ..verdicts.reference import Reference, find_reference


class Securing:
    def __init__(self, problem: Problem) -> None:
        self._plain, self.screen = problem, Screen(problem.compiled)

    def reference(self, controls: Controls) -> tuple[Problem, Diagnosis, Reference]:
        """The problem with limits enough that its optimum breaks no other, or that it has none.

        The reference's time is that of all its solves, with the screening between them.
        """
        problem, seconds = self._plain, 0.0
        limits: list[Limit] = []
        while True:
            diagnosis = Diagnosis(problem)
            found = find_reference(problem, diagnosis, controls)
            began = perf_counter()
            if more := found.point and self.screen.broken(found.point.x, limits):
                limits += more
                problem = self.with_limits(limits)
            seconds += found.seconds + perf_counter() - began
            if not more:
                break
        # A limit that is just reached changes no optimum, but leaves its prices open.
        if found.point and (reached := self.screen.binding(limits, found.point.x)):
            solved, problem = problem.compiled.program, self.with_limits(limits + reached)
            found = found._replace(point=problem.compiled.converted(found.point, solved))
        return problem, diagnosis, found._replace(seconds=seconds)

    def run(
        self,
        algorithm: Algorithm,
        again: Callable[[Problem], Algorithm],
        drive: Callable[[Algorithm, float], Outcome],
        spent: float,
    ) -> tuple[Algorithm, Outcome, Problem]:
        """Clear afresh, in the same session, until nothing is broken. All passes count.

        Returns the last pass with all the history, and the problem to judge it on. That holds
        every branch's worst broken limit, even if the run ended before it could meet them.
        """
        began, problem, earlier = perf_counter() - spent, self._plain, Outcome()
        limits: list[Limit] = []
        while True:
            outcome = drive(algorithm, perf_counter() - began)
            outcome.history = earlier.history + outcome.history
            outcome.iterations += earlier.iterations
            if outcome.point is None or outcome.reason is Reason.INTERRUPT:
                return algorithm, outcome, problem
            seen = algorithm.problem.compiled.program
            more = self.screen.broken(problem.compiled.converted(outcome.point, seen).x, limits)
            outcome.seconds = perf_counter() - began
            outcome.details |= {"security_limits": len(limits)}
            if not more:
                return algorithm, outcome, problem
            limits += more
            problem = self.with_limits(limits)
            if outcome.status is not Status.CONVERGED:
                return algorithm, outcome, problem
            if algorithm.session.rounds >= algorithm.session.max_rounds:
                outcome.status, outcome.message = Status.LIMIT, "out of rounds, and not yet secure"
                return algorithm, outcome, problem
            algorithm, earlier = again(problem), outcome

    def mended(self, mend: Callable[[Problem], Mended | None]) -> tuple[Problem, Mended | None]:
        """Mend a dispatch, with more limits each time, until it breaks none."""
        problem, limits = self._plain, list[Limit]()
        while (found := mend(problem)) and (more := self.screen.broken(found[0], limits)):
            problem = self.with_limits(limits := limits + more)
        return problem, found

    def with_limits(self, limits: list[Limit]) -> Problem:
        model = self._plain.compiled.model
        return self._plain.recompiled(compile_model(model, security_rows(model, limits)))
