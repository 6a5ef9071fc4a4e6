"""`barrier` on large AC grids. Arguments choose among large, largest, workers, survey, typical.

A number limits the buses, as in `barrier.py large 3000`.
"""

import sys
from collections.abc import Iterable, Iterator
from itertools import chain, tee
from typing import Any

from common import binding, in_fresh_process, pglib, published_optima, run_one, short, table

import gridclear as gc

LARGE = {
    "1354_pegase": 8,
    "1888_rte": 12,
    "2869_pegase": 12,
    "4661_sdet": 14,
    "9241_pegase": 18,
    "13659_pegase": 10,
}


def ac(name: str) -> Any:
    return gc.models.ac_opf(gc.load_case(name))


def measure(name: str, regions: int | None = None) -> dict[str, Any]:
    comparison = gc.compare(ac(name), ["barrier"], regions=regions)
    run, central = comparison.runs["barrier"], comparison.centralized
    facts = {
        "Case": short(name),
        "Regions": run.details["agents"],
        "Binding limits": binding(run),
        "Rounds": run.rounds,
        "Steps": run.details["steps"],
        "Gap": f"{run.objective_gap:.0e}" if run.matches is not None else "no reference",
        "Matches": "yes" if run.succeeded and run.matches else f"**no**: {run.message}",
        "Seconds": f"{run.seconds:.1f}",
        "Over centralized": f"{run.seconds / central.seconds:.2f}",
    }
    if regions:  # the price of decentralization: the same method, undivided
        alone = run_one(ac(name), "barrier", regions=1, reference=False)
        facts["Over one region"] = f"{run.seconds / alone.seconds:.2f}" if alone.succeeded else ""
    return facts


def print_rows(title: str, rows: Iterator[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each as soon as it is measured."""
    first = next(rows)
    shown, kept = tee(chain([first], rows))
    table(title, first, (row.values() for row in shown))
    return list(kept)


def large(most_buses: int) -> None:
    def rows() -> Iterator[dict[str, Any]]:
        for name, regions in LARGE.items():
            if int(name.split("_")[0]) <= most_buses:
                row, peak = in_fresh_process(measure, f"pglib_opf_case{name}", regions)
                yield row | {"Peak MB": f"{peak:.0f}"}

    print_rows("`barrier` on large AC grids", rows())


def unjudged(name: str) -> list[Any]:
    run = run_one(ac(name), "barrier", reference=False)
    costs = (f"{run.objective:.4e}", published_optima()[name])
    return [short(name), run.details["agents"], run.status, run.rounds, *costs, round(run.seconds)]


def largest(most_buses: int) -> None:
    """In the default regions, and against PGLib's cost in place of a reference."""
    names = [name for name in pglib(most_buses) if name.endswith(("30000_goc", "78484_epigrids"))]
    runs = (in_fresh_process(unjudged, name) for name in names)
    headings = ["Case", "Regions", "Status", "Rounds", "Cost", "PGLib's", "Seconds", "Peak MB"]
    table("`barrier` on the largest AC grids", headings, ([*row, round(mb)] for row, mb in runs))


def workers(_: int) -> None:
    """Three pairs of runs, since one differs from the next by several percent."""
    model, settings = ac("pglib_opf_case9241_pegase"), {"regions": 18, "reference": False}

    def pair(_: int) -> list[str]:
        one, two = (run_one(model, "barrier", workers=count, **settings) for count in (None, 2))
        assert one.succeeded and one.history["objective"].equals(two.history["objective"])
        stepping = [run.seconds - run.history["seconds"][0] for run in (one, two)]
        ratios = (one.seconds / two.seconds, stepping[0] / stepping[1])
        return [f"{each:.2f}" for each in (one.seconds, two.seconds, *ratios)]

    headings = ["Seconds in one process", "On two workers", "Ratio", "After the first round"]
    table("pglib 9241_pegase", headings, map(pair, range(3)))


def survey(most_buses: int) -> None:
    """In the default regions."""
    most_buses = min(most_buses, 3000)
    pairs = zip(pglib(most_buses, "__api"), pglib(most_buses, "__sad"), strict=True)
    count_matches("`barrier` on congested and small-angle cases", chain(*pairs))


def typical(most_buses: int) -> None:
    """Beyond the survey's size, in the default regions."""
    names = pglib(min(most_buses, 10_500))[len(pglib(3000)) :]
    count_matches("`barrier` on typical cases above 3,000 buses", names)


def count_matches(title: str, names: Iterable[str]) -> None:
    rows = print_rows(title, map(measure, names))
    print(f"\n{sum(row['Matches'] == 'yes' for row in rows)} of {len(rows)} match.")


if __name__ == "__main__":
    parts = {
        "large": large,
        "largest": largest,
        "workers": workers,
        "survey": survey,
        "typical": typical,
    }
    limit = min((int(word) for word in sys.argv[1:] if word.isdigit()), default=10**6)
    for part in [word for word in sys.argv[1:] if not word.isdigit()] or parts:
        parts[part](limit)
