"""`admm` with its defaults: against tuned published rounds, and over PGLib with METIS regions.

Arguments choose parts: `table`, `dc`, `ac`. The last takes about a quarter of an hour.
"""

import sys
from statistics import median

from common import OPF, PUBLISHED, pglib, rounds_to_criterion, short, table

import gridclear as gc


def against_published(name: str) -> list[str]:
    regions, rounds = PUBLISHED[name]
    cells = [name]
    for kind, build in OPF.items():
        model = build(gc.load_case(f"pglib_opf_case{name}"))
        central, run = gc.compare(model, ["admm"], regions=regions, max_rounds=500).results.values()
        close = run.price_error < 0.01 * central.prices["price"].mean()
        cells += [
            f"{rounds_to_criterion(run, central.objective)} ({min(rounds[kind])})",
            f"{run.rounds}" + ("" if run.matches and close else " (missed)"),
        ]
    return cells


def over_pglib(kind: str) -> None:
    rounds, missed = [], []
    for name in pglib(600) + pglib(600, "__api") + pglib(600, "__sad"):
        case = gc.load_case(name)
        model = OPF[kind](case)
        if not gc.solve(model).succeeded:
            continue
        count = 2 + len(case.buses) // 150
        run = gc.compare(model, ["admm"], regions=count, max_rounds=500).runs["admm"]
        print(short(name), run.rounds, run.message, f"{run.seconds:.0f} s", file=sys.stderr)
        if run.matches:
            rounds.append(run.rounds)
        else:
            missed.append(f"{short(name)} ({run.message})")
    print(
        f"\n{kind}: {len(rounds)} of {len(rounds) + len(missed)} feasible cases match, "
        f"median {median(rounds):g} rounds. Missed: {', '.join(missed) or 'none'}"
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["table", "dc", "ac"]:
        if part == "table":
            headings = [
                "Case",
                "AC, to criterion",
                "AC, to stop",
                "DC, to criterion",
                "DC, to stop",
            ]
            table("Rounds (best published)", headings, map(against_published, PUBLISHED))
        else:
            over_pglib(part)
