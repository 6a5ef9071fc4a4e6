"""Long horizons whose periods are independent: solved and checked a block at a time."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from gc import collect
from itertools import islice
from math import ceil, fsum
from time import perf_counter
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ..cases.case import Case
from ..cases.periods import in_periods
from ..clock import rename_stage
from ..controls import Controls
from ..decompositions.hosts.on_dask import dask_client, results_of
from ..errors import InputWarning
from ..models.tables import ResultTables
from ..solvers.base import Reason
from ..solvers.compiler.from_pyomo import compile_model
from ..verdicts.records import Result
from ..verdicts.tables.joined import Pieces, in_the_horizon
from .first_best import appraised
from .setting import Builder, Clearing

_BLOCK = 3000  # buses × periods × scenarios
_LEAST_BLOCKS, _DAY = 3, 24
_BLOCKS_IN_A_JOB = 50  # a worker builds one model for them
_SUMMED = ("objective", "true_cost", "first_best", "redispatch_cost", "seconds", "turnover")
_TRIALS = ((1, 1), (2, 2), (1, 2))

Job = Callable[[], Iterator[Result]]
Span = tuple[int, int]


def independent_blocks(case: Case, build: Builder) -> list[Span]:
    """None if the horizon is short, or anything joins periods, as ramps and storage do.

    The model itself tells: two independent periods fall into twice the parts of one.
    """
    length = max(_BLOCK // (len(case.buses) * max(len(case.scenarios), 1)), 1)
    if length > _DAY:  # the last basis then comes from the same hours of the day
        length -= length % _DAY
    if case.periods < _LEAST_BLOCKS * length or case.has_commitment or case.has_investment:
        return []
    delayed = any(end.delays for link in case.links for end in link.outlets)
    if delayed or not all(limit.each_period for limit in case.limits):
        return []
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        first, second, both = (_parts(build(in_periods(case, *span))) for span in _TRIALS)
    if both != first + second:
        return []
    return [(t, min(t + length - 1, case.periods)) for t in range(1, case.periods + 1, length)]


def solve_in_blocks(case: Case, build: Builder, spans: list[Span], controls: Controls) -> Result:
    """The first block without a solution ends the work, and is the result."""
    began, found, pieces = perf_counter(), [], Pieces()
    blank = vars(ResultTables())
    for (first, last), result in zip(spans, _results(case, build, spans, controls), strict=True):
        message = _about(result, first, last)
        if not result.cleared:
            return replace(result, message=message, seconds=perf_counter() - began)
        pieces.add(vars(result), first)
        notes = [in_the_horizon(note, first) for note in result.notes]
        found.append(replace(result, message=message, notes=notes, **blank))
        rename_stage(f"centralized: {last:,} of {case.periods:,} periods")
    return _joined(found, pieces.tables())


def _parts(model: pyo.ConcreteModel) -> int:
    return len(set(compile_model(model).program.blocks()[0].tolist()))


def _results(case: Case, build: Builder, spans: list[Span], controls: Controls) -> Iterator[Result]:
    plain = Controls(solver=controls.solver)
    if not (controls.workers or controls.scheduler):
        yield from _solved(case, build, spans, plain)
        return
    with dask_client(controls.workers, controls.scheduler) as client:
        workers = len(client.nthreads())
        length = min(_BLOCKS_IN_A_JOB, ceil(len(spans) / workers))
        # Wrapped, so that Dask does not search the case for its own tasks.
        jobs = (
            _job(case, build, spans[k : k + length], plain) for k in range(0, len(spans), length)
        )
        futures = (client.submit(_call, job, pure=False) for job in jobs)
        under_way = list(islice(futures, 2 * workers))
        while under_way:
            (done,) = results_of(client, [under_way.pop(0)])
            under_way += islice(futures, 1)
            yield from done.result()


def _job(case: Case, build: Builder, spans: list[Span], controls: Controls) -> Job:
    """It carries only its own periods."""
    before = spans[0][0] - 1
    own = [(first - before, last - before) for first, last in spans]
    return partial(_solved, in_periods(case, before + 1, spans[-1][1]), build, own, controls)


def _call(job: Job) -> list[Result]:
    return list(job())


def _solved(case: Case, build: Builder, spans: list[Span], controls: Controls) -> Iterator[Result]:
    """Without their model, which moves on. The first without a solution is the last."""
    clearing = Clearing(build, controls)
    for span in spans:
        # Pyomo's parts refer to each other, so only the collector frees them. With it paused they
        # all stay young, and it need not search the results so far, which would take ever longer.
        with PauseGC():
            result = replace(appraised(clearing.set_to(in_periods(case, *span))), _solved=None)
            collect(0)
        yield result
        if not result.cleared:
            return


def _about(result: Result, first: int, last: int) -> str:
    """Its message, in the periods of the whole horizon. A plain success needs no place."""
    message = result.message
    if result.reason is Reason.INTERRUPT or (result.succeeded and not result.notes):
        return message
    return f"{in_the_horizon(message, first)} (in the block of periods {first} to {last})"


def _joined(results: list[Result], tables: dict[str, Any]) -> Result:
    totals: dict[str, Any] = {
        name: fsum(getattr(each, name) for each in results) for name in _SUMMED
    }
    message = max(results, key=lambda each: (each.reason is not None, len(each.notes))).message
    if (stuck := sum(each.reason is Reason.OVERLOAD for each in results)) > 1:
        message += f"; {stuck} of {len(results)} blocks have none, which the notes list"
    return Result(
        status=results[0].status,
        reason=next(filter(None, (each.reason for each in results)), None),
        message=message,
        notes=list(dict.fromkeys(note for each in results for note in each.notes)),
        warnings=results[0].warnings,
        **totals,
        network=max(
            (each.network for each in results),
            key=lambda found: (not found.get("exact"), found.get("cone_gap", 0)),
        ),
        **tables,
    )
