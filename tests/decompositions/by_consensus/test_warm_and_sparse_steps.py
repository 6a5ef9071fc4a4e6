"""The machinery for large grids, on small ones: warm subproblems, sparse steps, learnt models."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import gridclear as gc
from gridclear.decompositions.by_prices import newton_step
from gridclear.solvers.backends.clarabel import Clarabel
from gridclear.solvers.base import Point
from gridclear.solvers.methods.active_set import WarmClarabel
from gridclear.solvers.methods.warm_interior import WarmInterior
from gridclear.solvers.methods.working_set import WorkingSystem
from gridclear.solvers.program import Program

SEEDS = st.integers(0, 10**6)
FOUR_BUSES = """function mpc = four
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;   2 2 40 10 0 0 1 1 0 230 1 1.1 0.9;
  3 1 120 30 0 0 1 1 0 230 1 1.1 0.9;   4 1 30 5 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 200 -200 1 100 1 250 0; 2 0 0 200 -200 1 100 1 150 0];
mpc.branch = [
  1 2 0.01 0.1 0 0 0 0 0 0 1 -360 360;   1 3 0.01 0.1 0 80 0 0 0 0 1 -360 360;
  2 3 0.01 0.1 0 0 0 0 0 0 1 -360 360;   3 4 0.01 0.05 0 0 0 0 0 0 1 -360 360;
  2 4 0.01 0.2 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 3 {} 10 0; 2 0 0 3 {} 25 0];
"""


def pglib(name):
    return gc.load_case(f"pglib_opf_case{name}")


@settings(max_examples=20)
@given(SEEDS)
def test_a_working_system_solves_as_the_dense_matrix_does(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(60, 60)) * (random.random((60, 60)) < 0.1) + 8 * np.eye(60)
    system = WorkingSystem(sparse.csr_array(matrix))
    for row in random.integers(60, size=120):
        system.toggle(int(row))
        right, dense = random.normal(size=60), np.where(system.held[:, None], np.eye(60), matrix)
        assert system.solve(right) == pytest.approx(np.linalg.solve(dense, right), abs=1e-9)


def degenerate_program(random):
    """Flat costs, a fixed column, and rows that repeat each other."""
    matrix = random.normal(size=(12, 30)) * (random.random((12, 30)) < 0.3)
    matrix[[3, 11]] = matrix[[2, 10]]
    inside, room = random.uniform(-0.5, 0.5, 30), np.repeat([0.0, 0.3], [5, 7])
    lower, upper = np.append(inside[0], -np.ones(29)), np.append(inside[0], np.ones(29))
    return Program.of(
        random.integers(-3, 4, 30).astype(float),
        matrix,
        quadratic=sparse.diags_array(1.0 * (random.random(30) < 0.3)),
        lower=lower,
        upper=upper,
        row_lower=matrix @ inside - room,
        row_upper=matrix @ inside + room,
    )


@settings(max_examples=25)
@given(SEEDS)
def test_warm_solutions_are_optimal_and_rarely_need_a_cold_solve(seed):
    random = np.random.default_rng(seed)
    program, cold_solves = degenerate_program(random), []
    warm = WarmClarabel(program)
    start_from = warm._start_from
    warm._start_from = lambda *arguments: (cold_solves.append(1), start_from(*arguments))
    linear = np.zeros(30)
    for turn in range(12):
        linear = linear + random.normal(size=30) * 0.3
        curvature = (np.arange(30) < 8) * 2.0 ** (turn // 4)
        found, best = warm.solve(linear, curvature), Clarabel(program).solve(linear, curvature).x
        x, duals = found.x, found.duals
        costs = [program.objective(z) + z @ (linear + curvature * z / 2) for z in (x, best)]
        assert costs[0] == pytest.approx(costs[1], abs=1e-6)
        assert abs(program.excess(x)).max() < 1e-8
        reduced = program.gradient(x) + linear + curvature * x - duals @ program.matrix
        assert x == pytest.approx(np.clip(x - reduced, program.lower, program.upper), abs=1e-4)
    assert len(cold_solves) <= 3


@settings(max_examples=10)
@given(SEEDS)
def test_the_interior_method_goes_from_one_optimum_to_the_next(seed):
    random = np.random.default_rng(seed)
    program, curvature = degenerate_program(random), 1.0 * (np.arange(30) < 8)
    first, linear = Clarabel(program).solve(None, curvature), 3 * random.normal(size=30)
    last = Point(first.x, first.duals)
    x, duals = WarmInterior(program, 2.0).solve(last, curvature * last.x, linear, curvature, 0.0)
    assert x == pytest.approx(Clarabel(program).solve(linear, curvature).x, abs=1e-4)
    reduced = program.gradient(x) + linear + curvature * x - duals @ program.matrix
    assert x == pytest.approx(np.clip(x - reduced, program.lower, program.upper), abs=1e-4)


def test_clarabel_takes_over_where_the_interior_method_fails(monkeypatch):
    monkeypatch.setattr("gridclear.solvers.methods.warm_interior._MOST_STEPS", 1)
    size, tries = 1000, []
    limits = {"lower": np.zeros(size), "upper": np.ones(size), "row_upper": np.array([2.0 * size])}
    warm = WarmClarabel(Program.of(np.zeros(size), np.ones((1, size)), **limits))
    solve = WarmInterior.solve
    monkeypatch.setattr(WarmInterior, "solve", lambda *given: tries.append(1) or solve(*given))
    for wanted in np.random.default_rng(0).choice([-1, 0.3, 2], (6, size)):
        assert warm.solve(-wanted, np.ones(size)).x == pytest.approx(wanted.clip(0, 1), abs=1e-6)
    assert len(tries) == 3


def test_admm_clears_a_day_with_a_battery_in_few_rounds():
    case, shape = pglib("39_epri"), tuple(0.82 - 0.18 * np.cos(np.arange(24) * np.pi / 12))
    loads = [replace(load, profile=shape) for load in case.loads]
    cell = gc.cases.Storage(name="cell", bus=8, power=200, energy=800, efficiency=0.9)
    model = gc.models.dc_opf(case.replace(periods=24, loads=loads, storage=[cell]))
    assert gc.compare(model, ["admm"], max_rounds=150).succeeded


@pytest.mark.parametrize("forced", ["_WORK_OF_CLEARING", "_WORK_OF_SPARSE_LU"])
@pytest.mark.parametrize("periods", [1, 3])
def test_newtons_sparse_steps_are_its_dense_ones(forced, periods, monkeypatch):
    case = pglib("118_ieee__api")
    market = gc.random_market(pglib("39_epri"), 1, periods)
    model = gc.models.dc_opf(case) if periods == 1 else gc.models.social_welfare(market)
    dense = gc.compare(model, ["newton"]).runs["newton"]
    monkeypatch.setattr(newton_step, forced, 0.0)
    monkeypatch.setattr(newton_step, "_PASSES_FIRST", 0)
    run = gc.compare(model, ["newton"]).runs["newton"]
    assert run.succeeded and run.objective_gap < 1e-8 and run.flows["congested"].any()
    assert run.rounds == pytest.approx(dense.rounds, rel=0.3)


def test_newton_is_not_stalled_by_the_last_digits_of_its_prices():
    run = gc.compare(gc.models.dc_opf(pglib("2737sop_k")), ["newton"], max_rounds=100).runs
    assert run["newton"].succeeded


def test_clarabel_solves_a_grid_with_very_short_lines():
    model = gc.models.dc_opf(pglib("3022_goc"), dc_convention="powermodels")
    result = gc.solve(model, solver="clarabel", time_limit=20)
    # PGLib's BASELINE.md
    assert result.message == "solved by clarabel"
    assert result.objective == pytest.approx(5.9922e5, rel=1e-4)


@pytest.mark.parametrize(("squares", "optimum"), [((0.02, 0), 3309.7603), ((0, 0.05), 3320.3660)])
def test_admm_where_voltages_are_worth_little(squares, optimum, write):
    # The optima are MATPOWER 8.1's.
    model = gc.models.ac_opf(gc.load_case(write("four.m", FOUR_BUSES.format(*squares))))
    run = gc.compare(model, ["admm"], max_rounds=100).runs["admm"]
    assert run.succeeded and run.objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("algorithm", ["admm", "aladin"])
def test_linear_costs_in_eight_regions_take_few_rounds(algorithm):
    comparison = gc.compare(gc.models.dc_opf(pglib("588_sdet")), [algorithm], max_rounds=130)
    assert comparison.succeeded


def test_newton_crosses_a_long_range_of_prices_in_which_nobody_responds():
    assert gc.compare(gc.models.dc_opf(pglib("197_snem")), ["newton"], max_rounds=100).succeeded
