"""One algorithm's run in a comparison: set up, driven to its end, and handed to the judge."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from time import perf_counter
from typing import Any

from pyomo.common.gc_manager import PauseGC

from ..decompositions.algorithm import Algorithm
from ..decompositions.hosts.in_process import Host
from ..decompositions.loop import Outcome, Record, drive
from ..decompositions.memory import Memory, memory_of, recalled
from ..decompositions.messaging.faults import Faults, PhysicalTamper, Tamper
from ..decompositions.messaging.session import Session
from ..decompositions.registry import algorithm_class, algorithm_names, suited_to
from ..decompositions.splitting.problem import Problem
from ..errors import InputError, NotApplicable, some, unknown
from ..models.tables import table
from ..solvers.base import Status
from ..verdicts.matching import Claim
from ..verdicts.records import Findings, Run
from ..verdicts.trajectory import Tracker
from .setting import Setting

Choice = str | type[Algorithm]
Choices = Choice | Sequence[Choice] | Mapping[str, Choice]


class Runner:
    """Making one splits the problem, so that a refusal comes before any work."""

    def __init__(
        self,
        setting: Setting,
        label: str,
        kind: type[Algorithm],
        options: Mapping[str, Any],
        tamper: Tamper | None,
    ) -> None:
        controls, settings = setting.controls, kind.Options.parse(options, label)
        tol, max_rounds = kind.limits(settings)
        if isinstance(tamper, PhysicalTamper) and not (
            kind.measures_messages or getattr(kind, "physical_units", False)
        ):
            raise NotApplicable("its messages are in typical units only; give a plain tamper")
        if (
            (market := setting.problem.market)
            and market.policies
            and not kind.takes_policies(settings)
        ):
            raise NotApplicable(
                f"it asks for more than quantities, which the policy of {min(market.policies)} "
                "cannot answer; subgradient and newton.variant=paper do not"
            )
        faults = (controls.loss, controls.stale, controls.noise, controls.delay, tamper)
        session = Session(
            tol=controls.tol or tol,
            own_tol=controls.tol is not None,
            max_rounds=controls.max_rounds or max_rounds,
            solver=controls.solver,
            seed=controls.seed,
            faults=Faults(*faults, {each.ends: each for each in controls.channels}),
            graph=controls.graph,
        )

        def set_up(problem: Problem) -> Algorithm:
            return kind(
                problem if kind.typical_units else problem.in_base_units(), settings, session
            )

        self._setting, self.label, self._set_up, began = setting, label, set_up, perf_counter()
        self._algorithm = set_up(setting.problem)
        self.algorithm, self.bearable_error = kind.name, kind.bearable_error
        self.again = partial(Runner, label=label, kind=kind, options=options, tamper=tamper)
        self._notes: list[str] = []
        self._spent = setting.compiling + perf_counter() - began

    def start_from(self, memory: Memory, shift: int | None = None) -> None:
        algorithm = self._algorithm
        if not algorithm.warm_starts or getattr(algorithm.options, "variant", "") == "paper":
            self._notes = ["it has no warm start, so it began cold"]
        elif not memory:
            self._notes = ["the start holds no run to go on from, so it began cold"]
        else:
            began = perf_counter()
            algorithm.start = recalled(memory, algorithm.problem.compiled, algorithm.name, shift)
            self._notes = (
                [] if algorithm.start else ["the start is another market, so it began cold"]
            )
            self._spent += perf_counter() - began

    def run(self, host: Host, watch: Callable[[Record], None]) -> None:
        setting, problem = self._setting, self._setting.problem
        controls, self._algorithm.session.host = setting.controls, host
        tracker = Tracker(problem, controls.track) if controls.track else None
        driver = partial(
            drive, label=self.label, time_limit=controls.time_limit, watch=watch, tracker=tracker
        )

        def attempt(spent: float) -> tuple[Algorithm, Outcome, Problem]:
            if setting.securing is None:
                return self._algorithm, driver(self._algorithm, spent), setting.problem
            return setting.securing.run(self._algorithm, self._set_up, driver, spent)

        is_warm = self._algorithm.start is not None
        self._algorithm, outcome, problem = attempt(self._spent)
        if is_warm and outcome.status in (Status.FAILED, Status.INFEASIBLE):
            self._notes = [f"from its warm start it ended with: {outcome.message}; it began again"]
            self._algorithm, warm = self._set_up(setting.problem), outcome
            self._algorithm, outcome, problem = attempt(warm.seconds)
            outcome.history = warm.history + outcome.history
            outcome.iterations += warm.iterations
        self._claim = self._claim_of(outcome, problem)
        if tracker is not None:
            self._claim.facts["trajectory"] = tracker.table()

    def verdict(self) -> Run:
        """By the judge's present reference."""
        with PauseGC():
            return self._setting.judge.verdict(self._claim, self._annotate)

    def _annotate(self, run: Run) -> None:
        notes = [*self._notes, *self._unheeded(run)]
        run.notes += notes
        run.message = "; ".join([run.message, *notes])
        run.details = run.details | self._algorithm.findings(run)
        if (reference := self._setting.judge.reference) and reference.succeeded:
            self._algorithm.beside_reference(run.details, reference)

    def _unheeded(self, run: Run) -> Iterator[str]:
        """One comparison may run algorithms whose agents and graphs differ."""
        controls = self._setting.controls
        if controls.graph is not None and getattr(self._algorithm, "graph", None) is None:
            yield "it keeps its own graph"
        for channel in controls.channels:
            used = run.traffic[["sender", "receiver"]].to_numpy()
            if not any(channel.ends <= set(ends) for ends in used):
                where, parties = " and ".join(sorted(channel.ends)), sorted(set(used.flat))
                yield f"no message took the channel of {where} (its parties are {some(parties)})"

    def _claim_of(self, outcome: Outcome, problem: Problem) -> Claim:
        algorithm, session, point = self._algorithm, self._algorithm.session, outcome.point
        latency = self._setting.controls.latency
        facts = {
            "label": self.label,
            "algorithm": algorithm.name,
            "options": algorithm.options.model_dump(mode="json", fallback=repr),
            "seconds": outcome.seconds,
            "iterations": outcome.iterations,
            "rounds": session.rounds,
            "numbers_sent": session.numbers_sent,
            "history": table("history", outcome.history),
            "details": outcome.details,
            "traffic": session.post.traffic(),
            "parallel_seconds": session.stopwatch.seconds + latency * session.rounds,
        }
        if point is not None and outcome.status in (Status.CONVERGED, Status.LIMIT):
            compiled = algorithm.problem.compiled
            facts["memory"] = memory_of(compiled, point, algorithm.name, outcome.learnt)
        return Claim(
            problem,
            facts,
            outcome.status,
            outcome.message,
            point and problem.compiled.converted(point, algorithm.problem.compiled.program),
            reason=outcome.reason,
            rough=session.own_tol,
            faults=bool(session.faults),
            rule=algorithm.pricing_rule,
        )


def plan_runs(
    setting: Setting,
    algorithms: Choices | None,
    options: Mapping[str, Mapping[str, Any]],
    tamper: Tamper | None,
) -> list[Runner]:
    """Of the default algorithms, those that do not apply are left out."""
    chosen = labelled(suited_to(setting.problem) if algorithms is None else algorithms)
    for label in options.keys() - chosen.keys():
        if label in algorithm_names():
            raise InputError(f"options are set for {label}, which is not among the algorithms run")
        raise InputError(unknown("algorithm", label, {*chosen, *algorithm_names()}))
    runners, refusals = [], []
    for label, kind in chosen.items():
        try:
            runners.append(Runner(setting, label, kind, options.get(label, {}), tamper))
        except NotApplicable as refusal:
            refusals.append(f"{label} does not apply: {refusal}")
            if algorithms is not None or label in options:
                raise NotApplicable(refusals[-1]) from None
    if refusals and not runners:
        raise NotApplicable("; ".join(refusals))
    return runners


def memory_for(start: Findings, runner: Runner) -> Memory:
    """That of the run with its label, else of its algorithm, else of any. Never the reference's."""
    runs = [run for run in start.runs.values() if run.memory]
    ranks = [(r.label == runner.label, r.algorithm == runner.algorithm, r.succeeded) for r in runs]
    return runs[ranks.index(max(ranks))].memory if runs else {}


def labelled(algorithms: Choices) -> dict[str, type[Algorithm]]:
    def resolve(choice: Choice) -> type[Algorithm]:
        is_class = isinstance(choice, type) and issubclass(choice, Algorithm)
        return choice if is_class else algorithm_class(str(choice))  # type: ignore[return-value]

    if isinstance(algorithms, Mapping):
        if "centralized" in algorithms:
            raise InputError("the label 'centralized' is kept for the reference")
        return {label: resolve(choice) for label, choice in algorithms.items()}
    listed = [algorithms] if isinstance(algorithms, str | type) else algorithms
    return {kind.name: kind for kind in map(resolve, listed)}
