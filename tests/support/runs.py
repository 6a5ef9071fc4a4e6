"""Each algorithm and variant of docs/algorithms.md, on a small market that suits it."""

import re
from pathlib import Path

import gridclear as gc

PAGE = (Path(__file__).parents[2] / "docs" / "algorithms.md").read_text()
TABLE = re.search(r"^\| Run \| Agents.*?\n\n", PAGE, re.MULTILINE | re.DOTALL)[0]
REVEALED = {
    run: set(re.findall(r"`(\w+)`", cells[3] + cells[4]))
    for cells in (line.split("|") for line in TABLE.splitlines()[2:-1])
    for run in re.findall(r"`([^`]+)`", cells[1])
}
SETTINGS = {
    "cast": {"model": "ac-opf", "regions": {"ring": [1, 2, 4, 5, 6, 7, 8, 9], "spur": [3]}},
    "hull": {"model": "unit-commitment", "generators": [{"name": 3, "committable": True}]},
    "newton": {"storage": [{"name": "cell", "bus": 5, "power": 10, "energy": 20}]},
    "hedging": {"random_scenarios": 3},
}


def study_for(run, **more):
    name, *options = run.split()
    settings = {"random_market": 1, "periods": 2, "regions": 2} | SETTINGS.get(name, {})
    if options:  # the variants of newton need strictly convex costs
        settings.pop("storage", None)
    source = "ieee14-transcos" if name == "pricing" else "case9"
    settings = {} if name == "pricing" else settings
    chosen = {name: dict(option.split("=") for option in options)}
    return gc.load_study(
        source, algorithms=[name], options=chosen, max_rounds=25, **settings, **more
    )
