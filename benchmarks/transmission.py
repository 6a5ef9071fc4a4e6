"""The default algorithms on PGLib's typical DC cases, each in its default regions.

Arguments choose parts: `plain` is plain `compare` up to 3,000 buses, `newton` is that algorithm
alone from there to 30,000, and `round` times the rounds of `admm` on 1354_pegase.
"""

import sys

from common import binding, pglib, rounds_and_gap, short, table

import gridclear as gc


def compared(name: str, algorithms: list[str] | None) -> list[str]:
    comparison = gc.compare(gc.models.dc_opf(gc.load_case(name)), algorithms)
    central = comparison.centralized
    cells = [short(name), binding(central) if central.succeeded else central.status.value]
    cells.append(f"{central.seconds:.1f} s")
    for run in comparison.runs.values():
        cells.append(rounds_and_gap(run) if central.succeeded else f"{run.rounds}, {run.status}")
        cells.append(f"{run.seconds:.1f} s")
    return cells


def time_a_round() -> None:
    model = gc.models.dc_opf(gc.load_case("pglib_opf_case1354_pegase"))
    central, run = gc.compare(model, ["admm"]).results.values()
    seconds = run.history["seconds"]
    each = (seconds.iloc[-1] - seconds.iloc[0]) / (len(seconds) - 1)
    print(f"\n1354_pegase, {binding(central)} binding: {run.rounds} rounds of {1e3 * each:.1f} ms")


if __name__ == "__main__":
    headings = ["Case", "Binding", "Centralized", "`newton`, rounds", "Time"]
    for part in sys.argv[1:] or ["plain", "newton", "round"]:
        if part == "plain":
            rows = (compared(name, None) for name in pglib(3000))
            table("Plain `compare`", [*headings, "`admm`, rounds", "Time"], rows)
        elif part == "newton":
            large = pglib(30_000)[len(pglib(3000)) :]
            table("`newton`", headings, (compared(name, ["newton"]) for name in large))
        else:
            time_a_round()
