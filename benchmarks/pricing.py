"""`pricing`: the default against the paper variant, and on random lossy markets."""

from collections.abc import Iterator
from itertools import chain

from common import binding, congested_welfare, random_welfare, rounds_and_gap, run_one, table

import gridclear as gc


def rounds_to_balance(variant: str) -> list[str]:
    limit = {"tol": 1e-3} if variant == "paper" else {}
    study = gc.load_study("ieee14-transcos", options={"pricing": {"variant": variant}}, **limit)
    run = study.run().runs["pricing"]
    near = run.history.query("mismatch <= 1e-3")["round"]
    reached = f"{near.min():,}" if len(near) else f"over {run.rounds:,}"
    return [
        variant,
        binding(run),
        reached,
        f"{run.rounds:,}",
        f"{run.objective_gap:.0e}",
        f"{run.price_error:.0e}",
    ]


def random_markets(name: str) -> Iterator[list[str]]:
    for label, build in (("", random_welfare), (", congested", congested_welfare)):
        model = build(name, network="lossy-dc")
        runs = [run_one(model, "pricing", regions=count) for count in (2, 3, 4)]
        yield [name + label, binding(*runs), *map(rounds_and_gap, runs)]


if __name__ == "__main__":
    rows = chain(*map(random_markets, ("case30", "case57", "case118")))
    table("Rounds on random markets", ["Case", "Binding limits", "2 TransCos", "3", "4"], rows)
    headings = ["Variant", "Binding limits", "Rounds to 1e-3 p.u.", "To stop", "Gap", "Price error"]
    table("ieee14-transcos", headings, map(rounds_to_balance, ("default", "paper")))
