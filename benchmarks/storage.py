"""Days with batteries: each algorithm's time over the centralized solve's, on one core."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from common import table

import gridclear as gc
from gridclear.cases import Storage

DAY = (
    *(70, 66, 64, 64, 66, 72, 80, 88, 92, 94, 95, 95),
    *(94, 93, 93, 94, 97, 100, 100, 97, 92, 86, 80, 74),
)
GRIDS, SECONDS = ("39_epri", "118_ieee", "300_ieee"), 40


def with_batteries(grid: str, hours: int, ramps: bool) -> gc.Case:
    """Each of the ten largest loads has a battery of 30% of itself, for four hours. Days differ by
    up to 4%, and a ramp is 15% of the capacity in an hour."""
    case = gc.load_case(f"pglib_opf_case{grid}")
    shape = tuple(DAY[t % 24] / 100 * (1 - t // 24 * 3 % 5 / 100) for t in range(hours))
    largest = sorted(case.loads, key=lambda load: -load.p)[:10]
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


def rows(build: Any, hours: int, algorithms: list[str]) -> Iterator[list[str]]:
    for grid in GRIDS:
        for ramps in (False, True):
            found = gc.compare(
                build(with_batteries(grid, hours, ramps)), algorithms, time_limit=SECONDS
            )
            central = found.centralized
            if not central.succeeded:
                yield [grid, "yes" if ramps else "no", central.status, *[""] * len(algorithms)]
                continue
            cells = [
                f"{run.seconds / central.seconds:.1f} ({run.rounds})"
                + ("" if run.matches else ", no match" if run.status != "limit" else ", unfinished")
                for run in found.runs.values()
            ]
            yield [grid, "yes" if ramps else "no", f"{central.seconds:.2f} s", *cells]


if __name__ == "__main__":
    runs = {
        "day": (gc.models.dc_opf, 24, ["newton", "barrier", "admm"]),
        "week": (gc.models.dc_opf, 168, ["newton", "barrier"]),
        "ac": (gc.models.ac_opf, 24, ["barrier"]),
    }
    for name in sys.argv[1:] or runs:
        build, hours, algorithms = runs[name]
        headings = ["Grid", "Ramps", "Centralized", *(f"`{each}`" for each in algorithms)]
        table(f"{build.__name__}, {hours} hours", headings, rows(build, hours, algorithms))
