"""A long horizon in blocks gives what the whole model gives."""

import weakref

import pandas as pd
import pytest

import gridclear as gc
from gridclear.controls import Controls
from gridclear.studies import horizons

DAY = """
case = "case5"
loads = [{ name = "*", profile = [0.5, 1, 0.7, 1.1, 0.9, 0.6, LAST] }]
"""


@pytest.fixture
def solved(write, monkeypatch):
    """In blocks of two periods where it can be, and whole."""
    monkeypatch.setattr(horizons, "_BLOCK", 10)

    def solve(more="", last=0.8, **settings):
        path = write("day.toml", DAY.replace("LAST", str(last)) + more)
        study = gc.load_study(path, algorithms=[], **settings)
        return study.run().centralized, gc.solve(study.build())

    return solve


@pytest.mark.parametrize("more", ["", 'constraints = [{ name = "cap", expr = "p[5] <= 400" }]'])
@pytest.mark.parametrize("model", ["dc-opf", "ac-opf"])
def test_blocks_give_the_same_tables(solved, more, model):
    blocks, whole = solved(more, model=model)
    assert blocks._solved is None and blocks.objective == pytest.approx(whole.objective)
    assert blocks.turnover == pytest.approx(whole.turnover, rel=1e-6)
    for name in ("prices", "flows", "settlement", "constraints"):
        ours, theirs = getattr(blocks, name), getattr(whole, name)
        pd.testing.assert_frame_equal(ours, theirs, atol=0.01, rtol=1e-4, check_dtype=False)


@pytest.mark.parametrize(
    "more",
    [
        "generators = [{ name = 5, ramp = 50 }]",
        "storage = [{ name = 1, bus = 4, power = 50, energy = 90 }]",
        'constraints = [{ name = "late", expr = "p[5, 7] <= 100" }]',
        'constraints = [{ name = "fuel", expr = "sum(p[5, t] for t in periods) <= 2000" }]',
    ],
)
def test_periods_that_are_joined_stay_together(solved, more):
    blocks, whole = solved(more)
    assert blocks._solved is not None and blocks.objective == pytest.approx(whole.objective)


def test_an_infeasible_block_names_its_period(solved):
    blocks, _ = solved(last=9)
    assert blocks.status == "infeasible" and "periods 7 to 7" in blocks.message


@pytest.mark.xdist_group("cluster")
def test_blocks_on_workers(solved):
    blocks, whole = solved(workers=1)
    assert blocks._solved is None and blocks.objective == pytest.approx(whole.objective)


def test_blocks_share_a_model_until_their_length_changes(write):
    """The one before is freed first."""
    models, alive = [], []

    def build(case):
        alive.append(sum(earlier() is not None for earlier in models))
        models.append(weakref.ref(model := gc.models.dc_opf(case)))
        return model

    case = gc.load_study(write("day.toml", DAY.replace("LAST", "1"))).load_case()
    spans = [(1, 2), (3, 4), (5, 6), (7, 7)]
    assert horizons.solve_in_blocks(case, build, spans, Controls()).succeeded
    assert alive == [0, 0]
