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
from gridclear.studies.papers.printed import PERIODS, TABLE_1_2, TABLE_1_3, TABLES_1_5_AND_1_6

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
