"""The main job: solve a model centrally and by each algorithm, and set the results side by side."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from time import perf_counter
from typing import Any, cast

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ..cases.case import Case
from ..cases.regions import RegionChoice
from ..cases.windows import Windows
from ..clock import TimeUp, rename_stage, stage
from ..controls import Controls, controls_of, with_controls
from ..decompositions.hosts.in_process import Host, InProcess
from ..decompositions.hosts.on_dask import DaskHost, dask_client
from ..decompositions.loop import Record
from ..decompositions.messaging.faults import Tamper
from ..decompositions.splitting.problem import Owners
from ..errors import InputError, InputWarning
from ..models.market import market_of
from ..solvers.base import Status
from ..solvers.compiler.from_pyomo import compile_model
from ..verdicts.central import unfinished
from ..verdicts.records import Findings, Result, Run
from .first_best import appraise, appraised, set_first_best
from .horizons import independent_blocks, solve_in_blocks
from .lower_bound import bound_from, relaxation_of
from .rolling import RollingRun, centrally, roll
from .runs import Choices, Runner, memory_for, plan_runs
from .saved import Comparison, load_result
from .setting import Builder, Clearing, Setting, blank_for

# Called with a result's name as its work begins, and with a record after each round.
Watcher = Callable[[str, Record | None], None]
Earlier = Findings | str | os.PathLike[str]
_NO_ZONES = "windows need a nodal market, since a zonal one is redispatched as a whole"


@with_controls
def solve(model: pyo.ConcreteModel, **controls: Any) -> Result:
    """Solve a model centrally, and check the optimum.

    Args:
        model: A market from `gridclear.models`, or any Pyomo model. It is left as it was.
        **controls
    """
    result = compared(model, [], controls_of("solve", controls)).centralized
    assert result is not None
    return result


@with_controls
def compare(
    model: pyo.ConcreteModel,
    algorithms: Choices | None = None,
    *,
    owners: Owners | None = None,
    regions: RegionChoice = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    tamper: Tamper | None = None,
    watch: Watcher | None = None,
    start: Earlier | None = None,
    **controls: Any,
) -> Comparison:
    """Run decentralized algorithms on a model, and judge them by its centralized optimum.

    Ctrl-C ends the comparison, and returns what it has so far.

    Args:
        model: A market from `gridclear.models`, or any Pyomo model. It is left as it was.
        algorithms: Names or `Algorithm` classes; by default, those suited to the model. A mapping
            gives each run a label, so that one algorithm can run twice.
        owners: A function from a variable to its owner's name, or a mapping from variables,
            blocks or their names to owners. A market has companies and an operator by default.
        regions: "area", "zone", a number for METIS, a file, or a mapping of buses to regions.
        options: Each run's own options, under its label.
        tamper: A function that is given each `Message`, and may return another value for it.
        watch: A function that is given a result's label as it begins, and each round's record.
        start: An earlier comparison, or the path of a saved one, for the runs to go on from.
        **controls
    """
    given = controls_of("compare", controls)
    return compared(model, algorithms, given, owners, regions, options, tamper, watch, start)


def compared(
    model: pyo.ConcreteModel,
    algorithms: Choices | None,
    controls: Controls,
    owners: Owners | None = None,
    regions: RegionChoice = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    tamper: Tamper | None = None,
    watch: Watcher | None = None,
    start: Earlier | None = None,
) -> Comparison:
    if controls.window:
        case, build = _rebuildable(model)
        given = (owners, regions, options, tamper, watch, start)
        return rolled(case, None, build, algorithms, controls, *given)
    comparison, began, earlier = blank_for(model, controls), perf_counter(), _opened(start)
    _record_given(comparison, tamper, earlier)
    try:
        with stage("compiling the model", controls.time_limit), PauseGC():
            setting = Setting(model, controls, owners, regions)
            rename_stage("splitting the model")
            runners = plan_runs(setting, algorithms, options or {}, tamper)
            if earlier is not None:
                for runner in runners:
                    runner.start_from(memory_for(earlier, runner))
            relaxed = relaxation_of(setting.problem) if controls.lower_bound else None
    except TimeUp as cut:
        comparison.centralized = unfinished(cut, "compiling the model", perf_counter() - began)
        return comparison
    _run_all(comparison, setting, runners, watch or _unwatched, algorithms is not None)
    appraise(setting, comparison.results.values())
    if relaxed is not None and (central := comparison.centralized) and central.succeeded:
        central.network |= bound_from(solve(relaxed, time_limit=controls.time_limit), central)
    if setting.securing is not None:
        for result in comparison.results.values():
            result.network["islanding_outages"] = setting.securing.screen.islanding
    comparison.regions = setting.problem.regions_used
    return comparison


def rolled(
    case: Case,
    expected: Case | None,
    build: Builder,
    algorithms: Choices | None,
    controls: Controls,
    owners: Owners | None = None,
    regions: RegionChoice = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    tamper: Tamper | None = None,
    watch: Watcher | None = None,
    start: Earlier | None = None,
) -> Comparison:
    """A comparison in rolling windows. `expected` is the case with its forecasts."""
    assert controls.window is not None
    windows = partial(Windows, case, expected, controls.window, controls.step or 1)
    clearing = partial(Clearing, build, controls, owners, regions)
    trial = Setting(model := build(windows().now()), controls, owners, regions)
    if model.market.zones:
        raise InputError(f"{case.place()}: {_NO_ZONES}")
    if model.market.scenarios:
        raise InputError(f"{case.place()}: windows need one future, and not scenarios")
    comparison, earlier, watch = blank_for(model, controls), _opened(start), watch or _unwatched
    _record_given(comparison, tamper, earlier)
    runners = plan_runs(trial, algorithms, options or {}, tamper)
    comparison.regions = trial.problem.regions_used
    with _host(controls, needed=bool(runners)) as host, _each_warning_once():
        if controls.reference:
            watch("centralized", None)
            comparison.centralized = roll(windows(), clearing(), centrally)
        for runner in runners:
            if comparison.interrupted:
                return comparison
            watch(runner.label, None)
            memory = memory_for(earlier, runner) if earlier else None
            clear = RollingRun(runner.again, host, partial(watch, runner.label), memory)
            comparison.runs[runner.label] = cast(
                Run, roll(windows(), clearing(), clear, runner.bearable_error)
            )
        if controls.reference and not comparison.interrupted:
            whole = controls.model_copy(update={"window": None, "step": None})
            best = centralized(case, build, whole)
            for result in comparison.results.values():
                set_first_best(result, best)
    return comparison


def centralized(case: Case, build: Builder, controls: Controls) -> Result:
    """In blocks, if its periods are independent."""
    if spans := independent_blocks(case, build):
        return solve_in_blocks(case, build, spans, controls)
    return appraised(Clearing(build, controls).set_to(case))


def _each_warning_once() -> Any:
    """The first window's model has given them."""
    return warnings.catch_warnings(action="ignore", category=InputWarning)


def _rebuildable(model: pyo.ConcreteModel) -> tuple[Case, Builder]:
    """Each window needs a model of its own periods, so the model must be as it was built."""
    market = market_of(model)
    if market is None or market.rebuild is None:
        raise InputError("windows need a market that gridclear built")
    if market.zones:
        raise InputError(_NO_ZONES)
    with _each_warning_once():
        twin = market.rebuild(market.whole_case)
    designed = market.security or market.strategic
    if designed or not compile_model(model).program.equals(compile_model(twin).program):
        raise InputError(
            "this model was changed after it was built, and windows would lose that; "
            "give its constraints, outages and conduct in a study"
        )
    return market.whole_case, market.rebuild


def _opened(start: Earlier | None) -> Findings | None:
    if isinstance(start, str | os.PathLike):
        return load_result(start)
    if not (start is None or isinstance(start, Findings)):
        kind = type(start).__name__
        raise InputError(f"start must be a comparison or the path of a saved one, not a {kind}")
    return start


def _record_given(comparison: Comparison, tamper: Tamper | None, start: Findings | None) -> None:
    if tamper is not None:
        if not callable(tamper):
            raise InputError("tamper must be a function of a message")
        function = getattr(tamper, "function", tamper)
        comparison.provenance["tamper"] = getattr(function, "__name__", type(function).__name__)
    if start is not None:
        comparison.provenance["start"] = f"{start.case}, {start.model}"


def _unwatched(label: str, record: Record | None) -> None:
    return


def _run_all(
    comparison: Comparison, setting: Setting, runners: list[Runner], watch: Watcher, by_name: bool
) -> None:
    """An infeasible market has nothing to find, so only what was asked for `by_name` runs."""
    with _host(setting.controls, needed=bool(runners)) as host:
        if setting.controls.reference:
            watch("centralized", None)
            setting.solve_centrally()
            comparison.centralized = central = setting.judge.reference
            if central and central.status is Status.INFEASIBLE and not by_name:
                return
        for count, runner in enumerate(runners):
            if comparison.interrupted:
                return
            watch(runner.label, None)
            runner.run(host, partial(watch, runner.label))
            comparison.runs[runner.label] = runner.verdict()
            if setting.judge.reference is not comparison.centralized:  # this run beat it
                comparison.centralized = setting.judge.reference
                comparison.runs |= {each.label: each.verdict() for each in runners[:count]}


@contextmanager
def _host(controls: Controls, needed: bool) -> Iterator[Host]:
    if not (needed and (controls.workers or controls.scheduler)):
        yield InProcess()
        return
    with (
        dask_client(controls.workers, controls.scheduler) as client,
        closing(DaskHost(client)) as host,
    ):
        yield host
