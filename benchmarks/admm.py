"""`admm` with its defaults: against tuned published rounds, and over PGLib with METIS regions.

Arguments choose parts: `table`, `dc`, `ac`. The last takes about a quarter of an hour.
"""

import sys
from statistics import median

from common import (
    OPF,
    PUBLISHED,
    against,
    binding,
    pglib,
    published_problem,
    rounds_to_criterion,
    short,
    table,
)

import gridclear as gc


def against_published(name: str) -> list[str]:
    cells = [name]
    for kind in OPF:
        model, regions = published_problem(name, kind)
        central, run = gc.compare(model, ["admm"], regions=regions, max_rounds=500).results.values()
        close = run.price_error < 0.01 * central.prices["price"].mean()
        cells += [
            binding(central),
            against(rounds_to_criterion(run, central.objective), min(PUBLISHED[name][1][kind])),
            f"{run.rounds}" + ("" if run.succeeded and close else " (missed)"),
        ]
    return cells


def over_pglib(kind: str) -> None:
    rounds, missed, references = [], [], []
    for name in pglib(600) + pglib(600, "__api") + pglib(600, "__sad"):
        case = gc.load_case(name)
        model = OPF[kind](case)
        if not (central := gc.solve(model)).succeeded:
            continue
        references.append(central)
        count = 2 + len(case.buses) // 150
        run = gc.compare(model, ["admm"], regions=count, max_rounds=500).runs["admm"]
        print(short(name), run.rounds, run.message, f"{run.seconds:.0f} s", file=sys.stderr)
        if run.succeeded:
            rounds.append(run.rounds)
        else:
            missed.append(f"{short(name)} ({run.message})")
    print(
        f"\n{kind}: {len(rounds)} of {len(rounds) + len(missed)} feasible cases match, "
        f"with {binding(*references)} binding limits, "
        f"median {median(rounds):g} rounds. Missed: {', '.join(missed) or 'none'}"
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["table", "dc", "ac"]:
        if part == "table":
            columns = ("binding", "to criterion", "to stop")
            headings = ["Case", *(f"{kind.upper()}, {each}" for kind in OPF for each in columns)]
            table("Rounds (best published)", headings, map(against_published, PUBLISHED))
        else:
            over_pglib(part)
