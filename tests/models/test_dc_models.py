import math
from dataclasses import replace
from itertools import pairwise

import pyomo.environ as pyo
import pytest
from grids import TWO_BUS, one_bus, unit
from hypothesis import given
from hypothesis import strategies as st

import gridclear as gc
from gridclear.cases import Branch, Bus, Load, PiecewiseLinear, Polynomial


@pytest.fixture
def two_bus(write):
    return gc.load_case(write("two_bus.m", TWO_BUS))


@pytest.mark.parametrize(
    ("name", "cost"),
    [  # MATPOWER 8.1's rundcopf
        ("case9", 5216.026608),
        ("case30pwl", 5732.8),
        ("case33bw", 74.3),
        ("case145", 10555491.82),
        ("case300", 706292.3242),
        ("case2383wp", 1796340.101),
        ("pglib_opf_case300_ieee", 517585.5349),
        ("pglib_opf_case118_ieee__api", 234168.6344),
    ],
)
def test_cost_matches_matpower(name, cost):
    assert gc.solve(gc.models.dc_opf(gc.load_case(name))).objective == pytest.approx(cost, rel=1e-8)


def test_prices_match_matpower():
    prices = gc.solve(gc.models.dc_opf(gc.load_case("case5"))).prices["price"]
    assert prices[:3].tolist() == pytest.approx([16.97735882, 26.38445952, 30], abs=1e-6)


def test_powermodels_convention_matches_pglib_baseline():
    model = gc.models.dc_opf(gc.load_case("pglib_opf_case30_ieee"), dc_convention="powermodels")
    assert gc.solve(model).objective == pytest.approx(7472.8, abs=0.05)


def test_settlement_by_hand(two_bus):
    result = gc.solve(gc.models.dc_opf(two_bus))
    money = result.settlement.set_index("name")
    assert result.objective == pytest.approx(2060)
    assert money["payment"].to_dict() == pytest.approx(
        {1: 960, 2: 1360, "load 2": -3400, "operator": 1080}
    )
    assert money["surplus"][[1, 2]].tolist() == pytest.approx([180, 80])
    assert result.flows["congested"].tolist() == [True]


def test_angle_limit_binds_before_the_rating(two_bus):
    line = replace(two_bus.branches[0], angle_max=math.degrees(0.05))
    result = gc.solve(gc.models.dc_opf(two_bus.replace(branches=[line])))
    assert result.flows["p_mw"][0] == pytest.approx(50)


def test_zero_reactance_is_a_closed_switch(two_bus):
    switch = Branch(name=2, from_bus=1, to_bus=2, x=0)
    model = gc.models.dc_opf(two_bus.replace(branches=[*two_bus.branches, switch]))
    for result in gc.compare(model, ["newton"]).results.values():
        assert result.flows["p_mw"].tolist() == pytest.approx([0, 100], abs=1e-5)


def test_islands_clear_on_their_own(two_bus):
    case = two_bus.replace(
        buses=[*two_bus.buses, Bus(name=3), Bus(name=4)],
        generators=[*two_bus.generators, unit(3, 0, 77, bus=3)],
        loads=[*two_bus.loads, Load(name=3, bus=3, p=5)],
    )
    for result in gc.compare(gc.models.dc_opf(case), ["newton"]).results.values():
        assert result.prices["price"][:3].tolist() == pytest.approx([16, 34, 77], abs=1e-5)


def test_ramp_limit_shifts_prices():
    # The cheap unit can follow only 20 of the 50 MW rise. One more MW in period 1 lets it
    # replace a dear MW in period 2, so that price is 10 - (50 - 10).
    case = one_bus(
        [unit(1, 0, 10, ramp=20), unit(2, 0, 50)], [Load(name=1, bus=1, p=50, profile=(1, 2))], 2
    )
    for result in gc.compare(gc.models.dc_opf(case), ["newton"]).results.values():
        assert result.dispatch["p_mw"].tolist() == pytest.approx([50, 0, 70, 30], abs=1e-5)
        assert result.prices["price"].tolist() == pytest.approx([-30, 50], abs=1e-5)


@pytest.mark.parametrize(
    ("utility", "demand"),
    [(Polynomial((0, 40, -0.1)), 100), (PiecewiseLinear(((0, 0), (70, 3500), (90, 3600))), 70)],
)
def test_elastic_load_responds_only_in_social_welfare(utility, demand):
    case = one_bus([unit(1, 0, 10, 0.05)], [Load(name=1, bus=1, p=50, p_max=150, utility=utility)])
    welfare = gc.solve(gc.models.social_welfare(case))
    assert welfare.dispatch["p_mw"].tolist() == pytest.approx([demand, -demand])
    assert gc.solve(gc.models.dc_opf(case)).dispatch["p_mw"].tolist() == pytest.approx([50])


def test_deferrable_load_fills_the_valley():
    loads = [
        Load(name="base", bus=1, p=40, profile=(1, 2)),
        Load(name="cars", bus=1, p=30, p_max=100, energy=60),
    ]
    result = gc.solve(gc.models.social_welfare(one_bus([unit(1, 0, 10, 0.05)], loads, 2)))
    assert result.dispatch.query("kind == 'load'")["p_mw"].tolist() == pytest.approx([-50, -10])


def test_cubic_cost():
    # 0.003 p² = 30 at p = 100
    case = one_bus([unit(1, 0, 0, 0, 0.001), unit(2, 0, 30)], [Load(name=1, bus=1, p=150)])
    for result in gc.compare(gc.models.dc_opf(case), ["newton"]).results.values():
        assert result.dispatch["p_mw"].tolist() == pytest.approx([100, 50], abs=1e-4)


@given(st.lists(st.integers(-50, 50), min_size=2, max_size=6), st.integers(-30, 90))
def test_piecewise_cost_is_the_highest_line(heights, demand):
    points = tuple((10.0 * k, float(height)) for k, height in enumerate(heights))
    lines = [y0 + (y1 - y0) * (demand - x0) / 10 for (x0, y0), (_, y1) in pairwise(points)]
    generator = unit(1, cost=PiecewiseLinear(points), p_min=-30, p_max=90)
    result = gc.solve(gc.models.dc_opf(one_bus([generator], [Load(name=1, bus=1, p=demand)])))
    assert result.objective == pytest.approx(max(lines), abs=1e-7)


@pytest.mark.parametrize("name", ["case14", "case39", "case300", "pglib_opf_case118_ieee"])
@pytest.mark.parametrize("periods", [1, 4])
def test_most_of_a_random_market_ends_inside_its_limits(name, periods):
    model = gc.models.social_welfare(gc.random_market(gc.load_case(name), 3, periods))
    gc.solve(model).write_to_model()
    movable = [v for v in [*model.p.values(), *model.d.values()] if v.lb < v.ub]
    assert sum(v.lb + 1e-4 < v.value < v.ub - 1e-4 for v in movable) > 0.75 * len(movable)


def test_random_market_has_the_papers_limits():
    case = gc.load_case("case9")
    market = gc.random_market(case, 1, periods=4)
    load, generator = market.loads[0], market.generators[0]
    assert (load.p_min, load.p_max, load.energy) == pytest.approx((72, 108, 360))
    assert generator.ramp == 0.25 * (250 - 10)
    assert market == gc.random_market(case, 1, periods=4) != gc.random_market(case, 2, periods=4)


def test_prices_keep_their_sign_when_welfare_is_maximized(two_bus):
    model = gc.models.dc_opf(two_bus)
    model.objective.deactivate()
    model.welfare = pyo.Objective(expr=-model.objective.expr, sense=pyo.maximize)
    for result in gc.compare(model, ["newton"]).results.values():
        assert result.objective == pytest.approx(-2060)
        assert result.prices["price"].tolist() == pytest.approx([16, 34], abs=1e-5)


def test_concave_costs_do_not_stop_at_the_peak():
    # Sharing 140 MW evenly is stationary, and costs the most. One unit alone costs 3220.
    case = one_bus([unit(1, 0, 30, -0.05), unit(2, 0, 30, -0.05)], [Load(name=1, bus=1, p=140)])
    result = gc.solve(gc.models.dc_opf(case))
    assert result.objective == pytest.approx(3220) and "only local" in result.message


def test_an_added_variable_is_scaled_like_power():
    model = gc.models.dc_opf(gc.load_case("case30"))
    model.total = pyo.Var()
    model.define = pyo.Constraint(expr=model.total == model.p[1, 1] + model.p[2, 1])
    comparison = gc.compare(model, ["newton", "admm", "aladin"])
    assert comparison.succeeded and comparison.runs["aladin"].rounds < 30
