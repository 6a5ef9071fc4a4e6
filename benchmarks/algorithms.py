"""`atc`, `app` and `aladin` against published rounds, and every algorithm on one grid."""

import sys

from common import OPF, PUBLISHED, rounds_to_criterion, run_one, table

import gridclear as gc
from gridclear.decompositions.registry import algorithm_names


def against_published(name: str) -> list[str]:
    regions, published = PUBLISHED[name]
    cells = [name]
    for column, algorithm in ((1, "atc"), (2, "app")):
        for kind, build in OPF.items():
            model, theirs = build(gc.load_case(f"pglib_opf_case{name}")), published[kind][column]
            # A loose tolerance ends the run soon after the criterion is met.
            comparison = gc.compare(
                model, [algorithm], regions=regions, max_rounds=2 * theirs, tol=1e-3
            )
            ours = rounds_to_criterion(comparison.runs[algorithm], comparison.centralized.objective)
            cells.append(f"{ours or 'missed'} ({theirs})")
    return cells


def aladin(name: str) -> list[str]:
    model = gc.models.ac_opf(gc.load_case(name))
    runs = [run_one(model, "aladin", regions=count) for count in (2, 3, 4)]
    return [name, *(f"{run.rounds}, gap {run.objective_gap:.0e}" for run in runs)]


def on_one_grid(algorithm: str) -> list[str]:
    cells = [f"`{algorithm}`"]
    for settings in ({}, {"model": "ac-opf"}, {"random_scenarios": 10}):
        study = gc.load_study("case39", random_market=1, algorithms=[algorithm], **settings)
        try:
            run = study.run().runs[algorithm]
        except gc.NotApplicable:
            cells.append("")
            continue
        text = f"{run.rounds:,} · {run.numbers_sent:,} · {run.seconds:.2f} s"
        cells.append(text if run.matches else f"{text} (no match)")
    return cells


if __name__ == "__main__":
    parts = sys.argv[1:] or ["published", "grid"]
    if "published" in parts:
        table(
            "aladin: rounds",
            ["Case", "2 regions", "3", "4"],
            map(aladin, ("case14", "case30", "case118")),
        )
        headings = ["Case", "`atc`, AC", "`atc`, DC", "`app`, AC", "`app`, DC"]
        table("Rounds to the criterion (published)", headings, map(against_published, PUBLISHED))
    if "grid" in parts:
        headings = ["", "`dc-opf`", "`ac-opf`", "10 scenarios"]
        table("case39: rounds · numbers · time", headings, map(on_one_grid, algorithm_names()))
