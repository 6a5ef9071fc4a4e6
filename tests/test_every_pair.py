"""The table of docs/algorithms.md, cell by cell."""

import re
from pathlib import Path

import pytest

import gridclear as gc
from gridclear.decompositions.registry import algorithm_names

PAGE = (Path(__file__).parent.parent / "docs" / "algorithms.md").read_text()
COLUMNS = re.findall(r"`([^`]+)`", re.search(r"^\| Algorithm \| `.*", PAGE, re.MULTILINE)[0])
TABLE = {
    name: dict(zip(COLUMNS, re.findall(r"yes|no", cells), strict=True))
    for name, cells in re.findall(r"^\| \[`(\w+)`\]\S* (\|.*)", PAGE, re.MULTILINE)
}


def test_the_table_lists_every_algorithm_and_model():
    assert set(TABLE) == set(algorithm_names())
    assert set(gc.models.problems.MODELS) <= set(COLUMNS)


@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize("algorithm", TABLE)
def test_matches_or_refuses(algorithm, column):
    settings = {"network": column.split()[1]} if " " in column else {"model": column}
    if column == "stochastic-dispatch":
        settings["random_scenarios"] = 3
    regions = {"ring": [1, 2, 4, 5, 6, 7, 8, 9], "spur": [3]} if algorithm == "cast" else 2
    regions = None if column == "peer-to-peer" else regions
    study = gc.load_study(
        "case9", random_market=1, regions=regions, algorithms=[algorithm], **settings
    )
    if TABLE[algorithm][column] == "yes":
        assert study.run().succeeded
    else:
        with pytest.raises(gc.NotApplicable, match=f"{algorithm} does not apply: it needs"):
            study.run()
