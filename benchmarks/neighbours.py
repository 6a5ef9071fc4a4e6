"""`peers` among regions and among prosumers, and trading in small groups."""

from statistics import median

from common import binding, pglib, run_one, short, table

import gridclear as gc


def among_regions(loss: float) -> list[str]:
    models = {name: gc.models.dc_opf(gc.load_case(name)) for name in pglib(300)}
    runs = {name: run_one(model, "peers", loss=loss) for name, model in models.items()}
    rounds = [run.rounds for run in runs.values() if run.succeeded]
    missed = ", ".join(short(name) for name, run in runs.items() if not run.succeeded)
    spread = f"{min(rounds)} to {max(rounds):,}, median {median(rounds):g}"
    return [f"{loss:.0%}", binding(*runs.values()), f"{len(rounds)} of {len(runs)}", spread, missed]


def effort(run: gc.Run) -> list[str]:
    verdict = "" if run.succeeded else " (no match)"
    return [
        binding(run),
        f"{run.rounds:,}{verdict}",
        f"{run.numbers_sent:,}",
        f"{run.seconds:.2g} s",
    ]


def in_groups(name: str, groups: str) -> list[str]:
    run = run_one(gc.models.dc_opf(gc.load_case(name)), "trading", {"groups": groups})
    return [short(name), f"`{groups}`", str(run.details["largest_group"]), *effort(run)]


if __name__ == "__main__":
    costs = ["Binding limits", "Rounds", "Numbers sent", "Time"]
    names = ("pglib_opf_case39_epri", "pglib_opf_case118_ieee")
    rows = (in_groups(name, groups) for name in names for groups in ("everyone", "small"))
    table("trading", ["Case", "Groups", "Largest pool", *costs], rows)
    runs = gc.load_study("prosumers", algorithms=["peers", "admm"]).run().runs
    table("prosumers", ["", *costs], ([f"`{name}`", *effort(run)] for name, run in runs.items()))
    headings = ["Loss", "Binding limits", "Match", "Rounds", "Missed"]
    table("peers on PGLib up to 300 buses, DC", headings, map(among_regions, (0, 0.1)))
