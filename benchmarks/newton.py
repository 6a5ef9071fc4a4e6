"""Rounds of `newton` on random markets, beside the paper's counts, and on PGLib's own costs."""

from collections.abc import Iterator
from itertools import chain
from statistics import mean, median

from common import (
    binding,
    congested_welfare,
    in_fresh_process,
    pglib,
    random_welfare,
    run_one,
    short,
    table,
)

import gridclear as gc

# Raghunathan et al.: (iterations, function evaluations). Their random costs are unpublished.
TABLE_1_2 = {
    9: (5.4, 28.7), 14: (5.7, 59.0), 30: (5.2, 26.5), 39: (10.0, 109.7),
    57: (6.8, 33.1), 118: (6.2, 42.0), 300: (7.2, 28.7),
}  # fmt: skip
TABLE_1_3 = {9: 5.0, 14: 1000, 30: 901.4, 39: 8.0, 57: 1000, 118: 1000, 300: 24.1}
PERIODS = (2, 4, 8, 16, 32)
TABLES_1_5_AND_1_6 = {
    9: ((5, 36), (5, 76), (5, 156), (5, 316), (5, 636)),
    14: ((6, 94), (6, 142), (6, 238), (5, 367), (5, 687)),
    30: ((5, 41), (5, 81), (5, 161), (4, 258), (4, 514)),
    39: ((10, 154), (10, 234), (10, 394), (10, 714), (10, 1354)),
    57: ((4, 29), (4, 61), (4, 125), (4, 253), (4, 509)),
    118: ((5, 49), (5, 89), (5, 169), (5, 329), (5, 649)),
    300: ((7, 74), (6, 115), (6, 211), (6, 403), (6, 787)),
}
PAPER = {"variant": "paper"}
MARKETS = {"": random_welfare, ", congested": congested_welfare}


def counts(runs: list[gc.Run]) -> str:
    missed = sum(not run.succeeded for run in runs)
    text = f"{mean(run.iterations for run in runs):.3g} / {mean(run.rounds for run in runs):.4g}"
    return f"{text} ({missed} missed)" if missed else text


def one_period(size: int) -> Iterator[list[str]]:
    for label, build in MARKETS.items():
        models = [build(f"case{size}", seed) for seed in range(10)]
        default, paper, pure = (
            [run_one(model, "newton", options) for model in models]
            for options in ({}, PAPER, PAPER | {"line_search": False})
        )
        printed = ["", ""] if label else ["{} / {}".format(*TABLE_1_2[size]), TABLE_1_3[size]]
        ours = [binding(*default), counts(default), counts(paper)]
        yield [f"case{size}{label}", *ours, printed[0], counts(pure), printed[1]]


def many_periods(size: int) -> Iterator[list[str]]:
    for label, build in MARKETS.items():
        cells, defaults = [], []
        for periods, printed in zip(PERIODS, TABLES_1_5_AND_1_6[size], strict=True):
            model = build(f"case{size}", periods=periods)
            runs = [run_one(model, "newton", options, time_limit=60) for options in ({}, PAPER)]
            theirs = [] if label else ["{} / {}".format(*printed)]
            cells.append(" · ".join([*(counts([run]) for run in runs), *theirs]))
            defaults.append(runs[0])
        yield [f"case{size}{label}", binding(*defaults), *cells]


def against_centralized(name: str) -> list[float]:
    comparison = gc.compare(random_welfare(name, periods=32), ["newton"])
    assert comparison.succeeded
    return [result.seconds for result in comparison.results.values()]


def main() -> None:
    headings = ["Case", "Binding", "default", "`paper`", "Table 1.2", "no line search", "Table 1.3"]
    table(
        "One period: iterations / rounds, mean of ten", headings, chain(*map(one_period, TABLE_1_2))
    )
    headings = ["Case", "Binding", *(f"T = {periods}" for periods in PERIODS)]
    table("default · `paper` · Tables 1.5 and 1.6", headings, chain(*map(many_periods, TABLE_1_2)))

    (central, newton), peak = in_fresh_process(against_centralized, "case300")
    print(f"\ncase300, 32 periods: {newton / central:.2f} of the centralized time, {peak:.0f} MB")
    runs = {name: run_one(gc.models.dc_opf(gc.load_case(name)), "newton") for name in pglib(3000)}
    missed = [
        short(name) for name, r in runs.items() if not (r.succeeded and r.objective_gap < 1e-6)
    ]
    rounds = [run.rounds for run in runs.values()]
    print(
        f"PGLib, own costs: {len(runs) - len(missed)} of {len(runs)} within 1e-6 {missed or ''}; "
        f"{binding(*runs.values())} binding limits; "
        f"largest gap {max(run.objective_gap for run in runs.values()):.0e}; "
        f"rounds {min(rounds)} to {max(rounds)}, median {median(rounds):g}"
    )


if __name__ == "__main__":
    main()
