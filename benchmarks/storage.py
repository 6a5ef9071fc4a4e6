"""Days with batteries: each algorithm's time over the centralized solve's, on one core."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

from common import in_fresh_process, run_one, table

import gridclear as gc
from gridclear.cases import Storage

DAY = (
    *(70, 66, 64, 64, 66, 72, 80, 88, 92, 94, 95, 95),
    *(94, 93, 93, 94, 97, 100, 100, 97, 92, 86, 80, 74),
)
GRIDS, SECONDS = ("39_epri", "118_ieee", "300_ieee"), 60
ALGORITHMS = ["newton", "barrier", "admm"]


def with_batteries(grid: str, hours: int, ramps: bool, count: int = 10) -> gc.Case:
    """Each of the largest loads has a battery of 30% of itself, for four hours. Days differ by
    up to 4%, and a ramp is 15% of the capacity in an hour."""
    case = gc.load_case(f"pglib_opf_case{grid}")
    shape = tuple(DAY[t % 24] / 100 * (1 - t // 24 * 3 % 5 / 100) for t in range(hours))
    largest = sorted(case.loads, key=lambda load: -load.p)[:count]
    sizes = {load.bus: 0.3 * load.p for load in largest}
    return case.replace(
        periods=hours,
        loads=[replace(load, profile=shape) for load in case.loads],
        storage=[
            Storage(name=bus, bus=bus, power=mw, energy=4 * mw, efficiency=0.9)
            for bus, mw in sizes.items()
        ],
        generators=[
            replace(unit, ramp=0.15 * unit.p_max) if ramps and unit.p_max > 0 else unit
            for unit in case.generators
        ],
    )


def fastest(model: Any, first: gc.Result) -> tuple[float, str]:
    """The seconds and the name of the fastest centralized solver."""
    found = [(first.seconds, first.message.split()[2].strip(","))] if first.succeeded else []
    if model.market.traits.linear:
        limit = min(first.seconds, SECONDS) if first.succeeded else SECONDS
        other = gc.solve(model, solver="clarabel", time_limit=2 * limit)
        found += [(other.seconds, "clarabel")] * other.succeeded
    return min(found, default=(inf, "none"))


def cell(run: gc.Run, seconds: float) -> str:
    verdict = {True: "", False: ", no match", None: ", no reference"}[run.matches]
    verdict = ", unfinished" if run.status == "limit" else verdict
    return f"{run.seconds / seconds:.1f} ({run.rounds}){verdict}"


def ratios(build: Any, hours: int, algorithms: list[str], grids: Iterable[str] = GRIDS) -> None:
    def row(grid: str, ramps: bool) -> list[str]:
        model = build(with_batteries(grid, hours, ramps))
        found = gc.compare(model, algorithms, time_limit=SECONDS)
        seconds, solver = fastest(model, found.centralized)
        cells = [cell(run, seconds) for run in found.runs.values()]
        return [f"pglib {grid}", "yes" if ramps else "no", f"{seconds:.2f} s, {solver}", *cells]

    headings = ["Grid", "Ramps", "Centralized", *(f"`{each}`" for each in algorithms)]
    rows = (row(grid, ramps) for grid in grids for ramps in (False, True))
    table(f"{build.__name__}, {hours} hours", headings, rows)


def alone(algorithm: str, grid: str, hours: int, ramps: bool) -> tuple[float, int]:
    run = run_one(gc.models.dc_opf(with_batteries(grid, hours, ramps)), algorithm, reference=False)
    assert run.succeeded, run.message
    return run.seconds, run.rounds


def growth() -> None:
    """Each in a fresh process, whose memory with one hour is taken off."""

    def row(algorithm: str, ramps: bool) -> list[str]:
        (_, idle), (day, small), (ten, large) = (
            in_fresh_process(alone, algorithm, "118_ieee", hours, ramps) for hours in (1, 24, 240)
        )
        grown = (ten[0] / day[0], (large - idle) / (small - idle))
        rounds = f"{day[1]} to {ten[1]}"
        return [f"`{algorithm}`", "yes" if ramps else "no", rounds, *(f"{x:.1f}" for x in grown)]

    rows = (row(name, ramps) for name in ALGORITHMS for ramps in (False, True))
    table("118_ieee, from 24 to 240 hours", ["", "Ramps", "Rounds", "Time", "Memory"], rows)


def large_day() -> list[str]:
    found = gc.compare(gc.models.ac_opf(with_batteries("1354_pegase", 24, False, 50)), ["barrier"])
    seconds = found.centralized.seconds
    return [f"{seconds:.0f} s", cell(found.runs["barrier"], seconds)]


def large() -> None:
    cells, peak = in_fresh_process(large_day)
    headings = ["Centralized", "`barrier`", "Peak MB"]
    table("AC 1354_pegase, 24 hours, 50 batteries", headings, [[*cells, f"{peak:.0f}"]])


if __name__ == "__main__":
    parts = {
        "day": partial(ratios, gc.models.dc_opf, 24, ALGORITHMS),
        "week": partial(ratios, gc.models.dc_opf, 168, ALGORITHMS),
        "ac": partial(ratios, gc.models.ac_opf, 24, ["barrier"]),
        "growth": growth,
        "large": large,
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
