"""Warm starts and rolling windows. Arguments choose among warm, week and loss."""

import sys
from dataclasses import replace
from statistics import median
from time import process_time

from common import in_fresh_process, pglib, table
from storage import with_batteries

import gridclear as gc
from gridclear.cases.periods import in_periods

ALGORITHMS, SECONDS = ("newton", "admm", "barrier", "peers"), 10


def warm() -> None:
    """After all loads have risen by 0.5%. A case counts if its cold run matches in time."""

    def rounds(name: str, algorithm: str) -> tuple[int, float] | None:
        case = gc.load_case(name)
        first = gc.compare(gc.models.dc_opf(case), [algorithm], time_limit=SECONDS)
        loads = [replace(load, p=1.005 * load.p) for load in case.loads]
        later = gc.models.dc_opf(case.replace(loads=loads))
        cold, again = (
            gc.compare(later, [algorithm], start=start, time_limit=SECONDS).runs[algorithm]
            for start in (None, first)
        )
        found = cold.rounds, again.rounds if again.matches else float("inf")
        return found if cold.matches else None

    def row(algorithm: str) -> list[str]:
        found = list(filter(None, (rounds(name, algorithm) for name in pglib(600))))
        shares = [again / cold for cold, again in found]
        middles = (f"{median(each):g}" for each in zip(*found, strict=True))
        return [
            f"`{algorithm}`",
            f"{len(found)}",
            *middles,
            f"{median(shares):.2f}",
            f"{max(shares):.2f}",
        ]

    headings = ["", "Cases", "Cold rounds", "Warm", "Median share", "Worst"]
    table("DC-OPF on the typical cases up to 600 buses", headings, map(row, ALGORITHMS))


def rolled(hours: int, reference: bool) -> tuple[float, float]:
    model, began = gc.models.dc_opf(with_batteries("118_ieee", hours, False)), process_time()
    run = gc.compare(model, ["newton"], window=24, reference=reference).runs["newton"]
    assert run.succeeded, run.message
    return process_time() - began, run.rounds / hours


def separately(reference: bool) -> float:
    """Every thirteenth window of the week stands for all, and so also those of the shorter end."""
    case, firsts = with_batteries("118_ieee", 168, False), range(7, 169, 13)
    began = process_time()
    for first in firsts:
        model = gc.models.dc_opf(in_periods(case, first, min(first + 23, 168)))
        assert gc.compare(model, ["newton"], reference=reference).succeeded
    return (process_time() - began) * 168 / len(firsts)


def week() -> None:
    def row(reference: bool) -> list[str]:
        (seconds, rounds), peak = in_fresh_process(rolled, 168, reference)
        cold, _ = in_fresh_process(separately, reference)
        times = (f"{seconds:.0f} s", f"{cold:.0f} s", f"{seconds / cold:.2f}")
        return ["yes" if reference else "no", f"{rounds:.1f}", *times, f"{peak:.0f}"]

    headings = ["Judged", "Rounds a window", "Rolling", "Separate runs", "Ratio", "Peak MB"]
    table("118_ieee with batteries, 168 windows of 24 hours", headings, map(row, (True, False)))


def loss() -> None:
    def row(most: int) -> list[str]:
        found = gc.load_study("rolling-day", max_rounds=most).run()
        cells = (
            f"{r.welfare_loss:.2f} ({r.windows['mended_mwh'].sum():.1f})"
            for r in found.runs.values()
        )
        return [str(most), *cells, f"{found.centralized.welfare_loss:.2f}"]

    names = (f"`{name}`" for name in gc.load_study("rolling-day").algorithms)
    table("rolling-day", ["Rounds a window", *names, "Centralized"], map(row, (3, 5, 10, 20, 50)))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("warm", "week", "loss"):
        {"warm": warm, "week": week, "loss": loss}[part]()
