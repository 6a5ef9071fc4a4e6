"""The main job: solve a model centrally and by each algorithm, and set the results side by side."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from time import perf_counter
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ..cases.regions import RegionChoice
from ..clock import TimeUp, rename_stage, stage
from ..controls import Controls, controls_of, with_controls
from ..decompositions.hosts.in_process import Host, InProcess
from ..decompositions.hosts.on_dask import DaskHost, dask_client
from ..decompositions.loop import Record
from ..decompositions.messaging.faults import Tamper
from ..decompositions.splitting.problem import Owners
from ..errors import InputError
from ..solvers.base import Status
from ..verdicts.central import unfinished
from ..verdicts.records import Result
from .lower_bound import bound_from, relaxation_of
from .runs import Choices, Runner, plan_runs
from .saved import Comparison
from .setting import Setting, blank_for

# Called with a result's name as its work begins, and with a record after each round.
Watcher = Callable[[str, Record | None], None]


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
        **controls
    """
    return compared(
        model, algorithms, controls_of("compare", controls), owners, regions, options, tamper, watch
    )


def compared(
    model: pyo.ConcreteModel,
    algorithms: Choices | None,
    controls: Controls,
    owners: Owners | None = None,
    regions: RegionChoice = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    tamper: Tamper | None = None,
    watch: Watcher | None = None,
) -> Comparison:
    comparison, began = blank_for(model, controls), perf_counter()
    if tamper is not None:
        if not callable(tamper):
            raise InputError("tamper must be a function of a message")
        comparison.provenance["tamper"] = getattr(tamper, "__name__", type(tamper).__name__)
    try:
        with stage("compiling the model", controls.time_limit), PauseGC():
            setting = Setting(model, controls, owners, regions)
            rename_stage("splitting the model")
            runners = plan_runs(setting, algorithms, options or {}, tamper)
            relaxed = relaxation_of(setting.problem) if controls.lower_bound else None
    except TimeUp as cut:
        comparison.centralized = unfinished(cut, "compiling the model", perf_counter() - began)
        return comparison
    _run_all(comparison, setting, runners, watch or (lambda *_: None), algorithms is not None)
    if relaxed is not None and (central := comparison.centralized) and central.succeeded:
        central.network |= bound_from(solve(relaxed, time_limit=controls.time_limit), central)
    if setting.securing is not None:
        for result in comparison.results.values():
            result.network["islanding_outages"] = setting.securing.screen.islanding
    comparison.regions = setting.problem.regions_used
    return comparison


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
