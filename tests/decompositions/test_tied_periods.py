"""Stores and ramps cost each algorithm in proportion to the periods."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import gridclear as gc
from gridclear.cases import Storage
from gridclear.decompositions.splitting.problem import Problem
from gridclear.solvers.compiler.from_pyomo import compile_model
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


@pytest.mark.parametrize("name", ["newton", "barrier"])
def test_it_matches_with_messages_in_proportion_to_the_periods(name):
    short, long = (gc.compare(days(n), [name], regions=2).runs[name] for n in (40, 80))
    assert short.matches and long.matches
    assert long.numbers_sent / long.rounds < 2.2 * short.numbers_sent / short.rounds


def test_a_budget_and_a_capacity_cost_barrier_in_proportion_too():
    def limited(periods):
        case = days(periods).market.case
        units = [replace(unit, ramp=np.inf) for unit in case.generators]
        units[2] = replace(units[2], extendable=True, capital_cost=periods)
        model = gc.models.dc_opf(case.replace(generators=units, storage=()))
        gc.models.add_constraint(model, "fuel", f"sum(p[5, t] for t in periods) <= {300 * periods}")
        return model

    short, long = (gc.compare(limited(n), ["barrier"], regions=2).runs["barrier"] for n in (25, 50))
    assert short.matches and long.matches and long.constraints["shadow_price"][0] > 1
    assert long.numbers_sent / long.rounds < 2.1 * short.numbers_sent / short.rounds
    assert gc.compare(limited(50), ["newton"]).runs["newton"].matches


def test_admm_needs_fewer_rounds_with_a_model_for_each_period(monkeypatch):
    case, shape = gc.load_case("pglib_opf_case57_ieee"), tuple(np.linspace(0.65, 1, 8))
    loads = [replace(load, profile=shape) for load in case.loads]
    model = gc.models.dc_opf(case.replace(periods=8, loads=loads))
    by_period = gc.compare(model, ["admm"]).runs["admm"]
    monkeypatch.setattr("gridclear.decompositions.by_consensus.admm._WIDE", 10_000)
    assert by_period.matches and by_period.rounds < gc.compare(model, ["admm"]).runs["admm"].rounds


def test_the_stages_are_the_periods():
    problem = Problem(compile_model(model := days(5)))
    for variable in (model.p, model.flow, model.charge):
        stages = problem.stages.of_column[problem.compiled.columns(variable.values())]
        periods = [key[-1] for key in variable]
        assert len(set(zip(stages, periods, strict=True))) == len(set(stages)) == 5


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


# At the first prices, a battery that starts half full would earn without bound.
UNLIMITED_INVESTOR = """
hours = [0.25, 1, 4, 3]
buses = [{ name = 1 }]
loads = [{ name = "town", bus = 1, p = 3000, profile = [0.7, 0.6, 0.85, 0.65] }]
generators = [
  { name = "shed", bus = 1, p_max = 20000, cost_linear = 3000 },
  { name = "wind", bus = 1, p_max = 9000, cost_linear = 0, availability = [0.2, 0.3, 0.2, 0.6] },
]
[[storage]]
name = "cell"
bus = 1
power = 2000
energy = 9000
ending = "free"
extendable = true
capital_cost = 7
"""
# With a lossy link, contracts and balances nearly repeat each other, and amplify the pull.
CONTRACTS_AND_A_LINK = """
case = "case9"
model = "peer-to-peer"
hours = [1, 2, 0.5, 3]
generators = [
  { name = "sun", bus = 5, p_max = 400, cost_linear = 0, availability = [0.1, 0.9, 0.6, 0] },
  { name = "peak", bus = 7, p_max = 300, cost_linear = 15, ramp = 100 },
]
loads = [{ name = "*", profile = [0.7, 1.0, 1.1, 1.3] }]
storage = [{ name = "cell", bus = 5, power = 256, energy = 768, efficiency = 0.9 }]
links = [{ name = "cable", from_bus = 5, to_bus = 9, p_max = 100, loss_share = 0.02 }]
branches = [{ name = 3, rating = 20 }, { name = 2, rating = 30 }]
"""


@pytest.mark.parametrize("text", [UNLIMITED_INVESTOR, CONTRACTS_AND_A_LINK], ids=["invest", "link"])
def test_prices_that_the_pull_makes_do_not_run_away(write, text):
    study = gc.load_study(write("study.toml", text), algorithms=["newton"], max_rounds=600)
    assert study.run().runs["newton"].matches
