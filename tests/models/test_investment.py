"""Capacities that their owners choose, against peak-load pricing and the zero-profit rule."""

from dataclasses import replace
from math import inf

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridclear as gc
from gridclear.cases import Bus, Case, Generator, Load, Polynomial

MARKET = """
model = "stochastic-dispatch"
periods = 4
buses = [{ name = 1 }, { name = 2 }, { name = 3 }, { name = 4 }]
branches = [
  { name = "a", from_bus = 1, to_bus = 2, x = 0.1, extendable = true, capital_cost = 9 },
  { name = "b", from_bus = 2, to_bus = 3, x = 0.1, rating = 500 },
]
loads = [
  { name = "city", bus = 3, p = 100, profile = [0.4, 1.0, 0.6, 0.9] },
  { name = "isle", bus = 4, p = 30 },
]
scenarios = [
  { name = "calm", probability = 0.4, availability = { wind = 0.5 }, load = { city = 1.2 } },
  { name = "gusty", probability = 0.6 },
]
[[generators]]
name = "wind"
bus = 1
p_max = 1000
cost_linear = 0
availability = [0.9, 0.2, 0.8, 0.4]
extendable = true
capital_cost = 40
[[generators]]
name = "gas"
bus = 3
p_max = 1000
cost_linear = 30
extendable = true
capital_cost = 25
[[generators]]
name = "diesel"
bus = 4
p_max = 50
cost_linear = 20
cost_quadratic = 0.5
[[storage]]
name = "cell"
bus = 2
power = 1
energy = 2
efficiency = 0.9
extendable = true
capital_cost = 20
[[links]]
name = "cable"
from_bus = 3
to_bus = 4
p_max = 1000
loss_share = 0.02
extendable = true
capital_cost = 15
"""


@pytest.fixture
def market(write):
    return gc.load_study(write("market.toml", MARKET)).build()


def plants(loads, **prices):
    """One bus, and for each plant a capital and a running cost."""
    units = [
        Generator(
            name=name,
            bus=1,
            p_max=1000,
            cost=Polynomial((0, running)),
            extendable=True,
            capital_cost=capital,
        )
        for name, (capital, running) in prices.items()
    ]
    town = Load(name="town", bus=1, p=1.0, profile=tuple(loads))
    return Case(name="bus", buses=[Bus(name=1)], generators=units, loads=[town], periods=len(loads))


def built(result):
    return dict(zip(result.capacities["name"], result.capacities["capacity"], strict=True))


def test_peak_load_pricing():
    """Base load costs 60 more to build and saves 25 an hour, so it serves what runs 3 hours."""
    result = gc.solve(gc.models.dc_opf(plants([100, 80, 60, 30], base=(90, 10), peak=(30, 35))))
    assert built(result) == pytest.approx({"base": 60, "peak": 40})
    assert list(result.prices["price"]) == pytest.approx([65, 35, 20, 10])
    assert result.objective == pytest.approx(90 * 60 + 30 * 40 + 10 * 210 + 35 * 60)
    assert result.settlement["cost"].sum() == pytest.approx(result.objective)


@settings(max_examples=8)
@given(st.lists(st.integers(5, 200), min_size=2, max_size=6), st.integers(31, 150))
def test_the_loads_pay_for_all_that_is_built(loads, capital):
    result = gc.solve(gc.models.dc_opf(plants(loads, base=(capital, 10), peak=(30, 35))))
    assert result.prices["price"] @ loads == pytest.approx(result.objective)


def test_an_investor_at_its_limit_earns_a_rent_and_modules_are_whole():
    case = plants([100, 80, 60, 30], base=(90, 10), peak=(30, 35))
    base, peak = case.generators
    result = gc.solve(gc.models.dc_opf(case.replace(generators=[replace(base, p_max=50), peak])))
    # Its last MW runs for three hours, in which the price is 35 and once 30 more.
    assert result.settlement.set_index("name").loc["base", "surplus"] == pytest.approx(50 * 15)
    lumpy = case.replace(generators=[replace(base, module=45.0, max_capacity=inf), peak])
    assert built(gc.solve(gc.models.dc_opf(lumpy))) == pytest.approx({"base": 45, "peak": 55})


@pytest.mark.parametrize("algorithm", ["newton", "admm", "hedging"])
def test_with_scenarios_algorithms_match_and_investors_earn_nothing(market, algorithm):
    comparison = gc.compare(market, [algorithm])
    run = comparison.runs[algorithm]
    assert run.matches, run.message
    assert all(1 < size < 999 for size in built(comparison.centralized).values())
    assert built(run) == pytest.approx(built(comparison.centralized), rel=1e-2)
    for result, error in ((comparison.centralized, 1e-6), (run, 1e-3)):
        surplus = result.settlement.set_index("name")["surplus"]
        investors = surplus[["wind", "gas", "storage cell", "link cable", "operator"]]
        assert list(investors) == pytest.approx([0] * 5, abs=error * result.objective)


def test_a_capacity_that_is_too_large_is_no_optimum():
    model = gc.models.dc_opf(plants([100, 80], base=(90, 10), peak=(30, 35)))
    right = gc.solve(model)
    tables = {"dispatch": right.dispatch, "prices": right.prices}
    assert gc.judge(model, **tables).matches
    sizes = {"generators_capacity[base]": 5.0, "generators_capacity[peak]": 100.0}
    wrong = gc.judge(model, **tables, values=sizes)
    assert not wrong.matches and "capacity" in set(wrong.objections["what"])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("capital_cost = 25", "min_capacity = 2000", "gas has min_capacity 2000"),
        ("capital_cost = 25", "committable = true", "gas cannot both be extendable"),
        ("power = 1\n", "power = 0\n", "grow in proportion to its power"),
    ],
)
def test_bad_input(write, old, new, cause):
    with pytest.raises(gc.InputError, match=cause):
        gc.load_study(write("market.toml", MARKET.replace(old, new))).load_case()
