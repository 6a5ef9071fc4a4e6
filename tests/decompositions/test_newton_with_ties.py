"""Stores and ramps cost `newton` in proportion to the periods, and its replies are right."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import gridclear as gc
from gridclear.cases import Storage
from gridclear.solvers.methods.smoothed_qps import SmoothedQPs
from gridclear.solvers.program import Program
from gridclear.solvers.registry import prepare


def days(periods):
    case = gc.load_case("case5")
    shape = tuple(0.75 + 0.25 * np.sin(np.arange(periods) / 2))
    return gc.models.dc_opf(
        case.replace(
            periods=periods,
            loads=[replace(load, profile=shape) for load in case.loads],
            generators=[replace(unit, ramp=0.2 * unit.p_max) for unit in case.generators],
            storage=[Storage(name="cell", bus=4, power=60, energy=240, efficiency=0.9)],
        )
    )


def test_it_matches_with_messages_in_proportion_to_the_periods():
    short, long = (gc.compare(days(n), ["newton"]).runs["newton"] for n in (12, 60))
    assert short.matches and long.matches
    assert long.numbers_sent / long.rounds < 5.5 * short.numbers_sent / short.rounds


def test_a_store_that_cannot_meet_its_own_limits_is_named():
    model = days(12)
    model.stored["cell", 1].setlb(230)  # it starts at 120 and takes 60 MW
    run = gc.compare(model, ["newton"], reference=False).runs["newton"]
    assert run.status == "infeasible" and "storage cell" in run.message


@settings(max_examples=10)
@given(st.integers(0, 10_000))
def test_a_barely_smoothed_reply_is_the_optimum_from_any_earlier_one(seed):
    random, size = np.random.default_rng(seed), 12
    steps = sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size)
    reach = random.uniform(0, 0.4, size - 1) * (random.random(size - 1) > 0.2)
    limits = {"lower": np.zeros(size), "upper": np.ones(size), "row_lower": -reach}
    program = Program.of(np.zeros(size), steps, row_upper=reach, **limits)
    smoothed, bend = SmoothedQPs(program, np.ones(size), np.full(size, 0.5)), np.full(size, 3.0)
    for _ in range(3):
        cost = random.normal(-1, 5, size)
        wanted = prepare(program, "clarabel").solve(cost, bend).x
        assert smoothed.solve(cost, bend, 1e-12).x == pytest.approx(wanted, abs=1e-5)
