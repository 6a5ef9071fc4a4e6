"""`pricing`: the default against the paper variant, and on random lossy markets."""

from common import random_welfare, run_one, table

import gridclear as gc


def rounds_to_balance(variant: str) -> list[str]:
    study = gc.load_study("ieee14-transcos", options={"pricing": {"variant": variant}})
    run = study.run().runs["pricing"]
    near = run.history.query("mismatch <= 1e-3")["round"]
    reached = f"{near.min():,}" if len(near) else f"over {run.rounds:,}"
    return [
        variant,
        reached,
        f"{run.rounds:,}",
        f"{run.objective_gap:.0e}",
        f"{run.price_error:.0e}",
    ]


def random_markets(name: str) -> list[str]:
    model = random_welfare(name, network="lossy-dc")
    runs = [run_one(model, "pricing", regions=count) for count in (2, 3, 4)]
    return [name, *(f"{run.rounds}, gap {run.objective_gap:.0e}" for run in runs)]


if __name__ == "__main__":
    headings = ["Case", "2 TransCos", "3", "4"]
    table(
        "Rounds on random markets", headings, map(random_markets, ("case30", "case57", "case118"))
    )
    headings = ["Variant", "Rounds to 1e-3 p.u.", "To stop", "Gap", "Price error"]
    table("ieee14-transcos", headings, map(rounds_to_balance, ("default", "paper")))
