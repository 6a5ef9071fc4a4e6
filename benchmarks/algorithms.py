"""`atc`, `app` and `aladin` against published rounds, and every algorithm on one grid."""

import sys
from itertools import chain

from common import (
    OPF,
    PUBLISHED,
    against,
    binding,
    published_problem,
    rounds_and_gap,
    rounds_to_criterion,
    run_one,
    table,
)

import gridclear as gc
from gridclear.decompositions.registry import algorithm_names

ON_ONE_GRID = ({}, {"model": "ac-opf"}, {"random_scenarios": 10})


def against_published(name: str) -> list[str]:
    cells, limits = [], {}
    for column, algorithm in ((1, "atc"), (2, "app")):
        for kind in OPF:
            (model, regions), theirs = (
                published_problem(name, kind),
                PUBLISHED[name][1][kind][column],
            )
            # A loose tolerance ends the run soon after the criterion is met.
            central, run = gc.compare(
                model, [algorithm], regions=regions, max_rounds=max(2 * theirs, 200), tol=1e-3
            ).results.values()
            cells.append(against(rounds_to_criterion(run, central.objective), theirs))
            limits[kind] = binding(central)
    return [name, ", ".join(limits.values()), *cells]


def aladin(name: str) -> list[str]:
    model = gc.models.ac_opf(gc.load_case(name))
    runs = [run_one(model, "aladin", regions=count) for count in (2, 3, 4)]
    return [name, binding(*runs), *map(rounds_and_gap, runs)]


def on_one_grid(algorithm: str) -> list[str]:
    cells = [f"`{algorithm}`"]
    for settings in ON_ONE_GRID:
        study = gc.load_study("case39", random_market=1, algorithms=[algorithm], **settings)
        try:
            run = study.run().runs[algorithm]
        except gc.NotApplicable:
            cells.append("")
            continue
        text = f"{run.rounds:,} · {run.numbers_sent:,} · {run.seconds:.2f} s"
        cells.append(text if run.succeeded else f"{text} (no match)")
    return cells


if __name__ == "__main__":
    parts = sys.argv[1:] or ["published", "grid"]
    if "published" in parts:
        table(
            "aladin: rounds",
            ["Case", "Binding limits", "2 regions", "3", "4"],
            map(aladin, ("case14", "case30", "case118")),
        )
        headings = [
            "Case",
            "Binding, AC and DC",
            "`atc`, AC",
            "`atc`, DC",
            "`app`, AC",
            "`app`, DC",
        ]
        table("Rounds to the criterion (published)", headings, map(against_published, PUBLISHED))
    if "grid" in parts:
        headings = ["", "`dc-opf`", "`ac-opf`", "10 scenarios"]
        models = (gc.load_study("case39", random_market=1, **each).build() for each in ON_ONE_GRID)
        limits = ["Binding limits", *(binding(gc.solve(model)) for model in models)]
        rows = chain([limits], map(on_one_grid, algorithm_names()))
        table("case39: rounds · numbers · time", headings, rows)
