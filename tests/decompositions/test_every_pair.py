"""The table of docs/algorithms.md, cell by cell."""

import re
from pathlib import Path

import pytest

import gridclear as gc
from gridclear.decompositions.registry import algorithm_names

PAGE = (Path(__file__).parents[2] / "docs" / "algorithms.md").read_text()
COLUMNS = re.findall(r"`([^`]+)`", re.search(r"^\| Algorithm \| `.*", PAGE, re.MULTILINE)[0])
TABLE = {
    name: dict(zip(COLUMNS, re.findall(r"yes|no", cells), strict=True))
    for name, cells in re.findall(r"^\| \[`(\w+)`\]\S* (\|.*)", PAGE, re.MULTILINE)
}
FEEDER = """
regions = 2
buses = [{ name = 1, reference = true }, { name = 2 }, { name = 3 }, { name = 4 }]
branches = [
    { name = 1, from_bus = 1, to_bus = 2, r = 0.02, x = 0.04 },
    { name = 2, from_bus = 2, to_bus = 3, r = 0.02, x = 0.04, rating = 40 },
    { name = 3, from_bus = 3, to_bus = 4, r = 0.02, x = 0.04 },
]
generators = [
    { name = 1, bus = 1, p_max = 200, kappa = 0.4, cost_linear = 10, cost_quadratic = 0.05 },
    { name = 2, bus = 4, p_max = 200, kappa = 0.4, cost_linear = 20, cost_quadratic = 0.1 },
]
loads = [{ name = 1, bus = 2, p = 30, q = 10 }, { name = 2, bus = 3, p = 80, q = 20 }]
"""


def test_the_table_lists_every_algorithm_and_model():
    assert set(TABLE) == set(algorithm_names())
    assert set(gc.models.problems.MODELS) <= set(COLUMNS)


@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize("algorithm", TABLE)
def test_matches_or_refuses(algorithm, column, write):
    key, value = column.removeprefix("--").split() if " " in column else ("model", column)
    settings = {key: value}
    if key == "outages":
        settings["emergency_rating"] = 0.8
    if column == "stochastic-dispatch":
        settings["random_scenarios"] = 3
    if column == "unit-commitment":
        settings["generators"] = [{"name": "*", "committable": True, "initially_on": True}]
    regions = {"ring": [1, 2, 4, 5, 6, 7, 8, 9], "spur": [3]} if algorithm == "cast" else 2
    regions = None if column == "peer-to-peer" else regions
    if value in ("soc", "lindistflow"):
        study = gc.load_study(write("feeder.toml", FEEDER), algorithms=[algorithm], **settings)
    else:
        study = gc.load_study(
            "case9", random_market=1, regions=regions, algorithms=[algorithm], **settings
        )
    if TABLE[algorithm][column] == "yes":
        comparison = study.run()
        assert comparison.succeeded and (key != "outages" or len(comparison.centralized.security))
    else:
        with pytest.raises(gc.NotApplicable, match=f"{algorithm} does not apply: it needs"):
            study.run()
