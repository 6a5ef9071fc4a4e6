"""A model that is moved to other numbers clears as one that is built for them."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridclear as gc
from gridclear.cases import PiecewiseLinear, Polynomial, Scenario
from gridclear.controls import Controls
from gridclear.solvers.backends.highs import Highs
from gridclear.solvers.base import Solution
from gridclear.studies.setting import Clearing

FIVE = gc.load_case("case5")


def drawn(seed, ratings=True, wind=None):
    """Two periods, in which every kind of profile that a model can follow is random."""
    random = np.random.default_rng(seed)

    def profile(low, high):
        return tuple(random.uniform(low, high, 2).tolist())

    units = [
        replace(g, p_min=5, min_profile=profile(0, 2), availability=profile(0.9, 1.2))
        for g in FIVE.generators
    ]
    units[:2] = [replace(g, extra_cost=profile(-5, 30)) for g in units[:2]]
    units[-1] = replace(units[-1], **wind or {})
    loads = [replace(load, profile=profile(0.3, 0.9)) for load in FIVE.loads]
    loads[0] = replace(
        loads[0], utility=Polynomial((0, 40, -0.05)), utility_profile=profile(0.5, 2)
    )
    lines = [replace(b, rating_profile=profile(0.8, 1.1) if ratings else ()) for b in FIVE.branches]
    return FIVE.replace(periods=2, generators=units, loads=loads, branches=lines)


def builds_needed(build, cases):
    built = []
    clearing = Clearing(lambda case: built.append(1) or build(case), Controls())
    for case in cases:
        moved, fresh = clearing.set_to(case).judge.reference, gc.solve(build(case))
        assert moved.objective == pytest.approx(fresh.objective, rel=1e-6)
        for name in ("prices", "price_parts", "flows", "settlement"):
            ours, theirs = getattr(moved, name), getattr(fresh, name)
            pd.testing.assert_frame_equal(ours, theirs, atol=0.1, rtol=1e-3)
    return len(built)


@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from([gc.models.dc_opf, gc.models.social_welfare]))
def test_profiles_need_no_new_model(seed, build):
    assert builds_needed(build, [drawn(seed), drawn(seed + 1), drawn(seed + 2)]) == 1


def test_reactive_loads_and_scenarios_follow_too():
    ac = partial(gc.models.social_welfare, network="ac")
    assert builds_needed(ac, [drawn(seed, ratings=False) for seed in (1, 2)]) == 1
    futures = [
        Scenario(name="calm", probability=0.4, availability={5: 0.5}),
        Scenario(name="cold", probability=0.6, load={4: 1.1}, outages=(2,)),
    ]
    cases = [drawn(seed).replace(scenarios=futures) for seed in (1, 2)]
    assert builds_needed(gc.models.stochastic_dispatch, cases) == 1


def with_constraint(text, case):
    gc.models.add_constraint(model := gc.models.dc_opf(case), "own", text)
    return model


@pytest.mark.parametrize(
    ("build", "wind"),
    [
        (gc.models.ac_opf, {}),  # whose ratings are rows
        (gc.models.dc_opf, {"cost": PiecewiseLinear(((0, 0), (200, 1000), (600, 4000)))}),
        (partial(with_constraint, "p[5] <= 0.5 * p_max[5]"), {}),
        (partial(with_constraint, "p[5] <= d[4]"), {}),
    ],
)
def test_a_number_that_shapes_other_rows_needs_a_new_model(build, wind):
    assert builds_needed(build, [drawn(1, wind=wind), drawn(2, wind=wind)]) == 2


def test_a_revised_solve_is_checked(monkeypatch):
    clearing = Clearing(gc.models.dc_opf, Controls())
    clearing.set_to(drawn(1))
    wanted, solve, calls = gc.solve(gc.models.dc_opf(drawn(2))), Highs._run, []

    def wrong_at_first(self, highs):
        found = solve(self, highs)
        calls.append(1)
        return Solution(found.status, "highs", found.x * (1 + (len(calls) == 1) / 100), found.duals)

    monkeypatch.setattr(Highs, "_run", wrong_at_first)
    found = clearing.set_to(drawn(2)).judge.reference
    assert "fails the check" in found.message and found.objective == pytest.approx(wanted.objective)
