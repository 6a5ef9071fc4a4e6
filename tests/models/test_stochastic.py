from dataclasses import replace

import pytest

import gridclear as gc
from gridclear.cases import Branch, Scenario

METHODS = ["trading", "newton", "hedging", "admm"]


@pytest.fixture
def wind():
    return gc.load_study("two-bus-wind").load_case()


def everyone(case):
    comparison = gc.compare(gc.models.stochastic_dispatch(case), METHODS)
    assert comparison.succeeded, comparison
    return comparison.results.values()


def test_the_papers_example(wind):
    for result in everyone(wind):
        assert result.objective == pytest.approx(5000, rel=1e-4)
        assert result.prices["price"].tolist() == pytest.approx([30, 80, 80, 80], abs=0.05)
        assert result.dispatch["p_mw"].tolist() == pytest.approx(
            [20, 100, 30, 20, 50, 80], abs=0.05
        )
        assert all(getattr(result, "equilibrium", {}).values())


def test_subjective_probabilities(wind):
    # Gas is sure of the breezy day, so it values its output there alone. Then 80 > 50, and
    # coal runs at 100 MW, leaving gas the 30 MW that the line cannot carry: coal 70, gas 30.
    coal, farm, gas = wind.generators
    case = wind.replace(generators=[coal, farm, replace(gas, beliefs={"breezy": 1.0})])
    for result in everyone(case):
        assert result.objective == pytest.approx(50 * 70 + 80 * 30, rel=1e-4)


def test_scenarios_change_loads_costs_and_lines(wind):
    # With the second line out in "cut", 120 MW flow and gas makes 60 MW at twice its cost.
    case = wind.replace(
        branches=[*wind.branches, Branch(name=2, from_bus=1, to_bus=2, x=0.1, rating=120)],
        generators=[replace(unit, day_ahead=False) for unit in wind.generators],
        scenarios=[
            Scenario(name="fine", probability=0.5),
            Scenario(name="cut", probability=0.5, outages=(2,), load={2: 1.2}, cost={"G3": 2}),
        ],
    )
    for result in everyone(case):
        assert result.objective == pytest.approx((50 * 50 + 20 * 50 + 60 * 160) / 2, rel=1e-4)
        assert len(result.flows) == 3


def test_periods_ramps_and_elastic_loads():
    case = gc.random_scenarios(gc.random_market(gc.load_case("case9"), 1, periods=3), 3)
    ahead = [unit.name for unit in case.generators if unit.day_ahead]
    for result in everyone(case):
        plans = result.dispatch[result.dispatch["name"].isin(ahead)]
        assert len(plans) == 9 * len(ahead) > 0
        assert plans.groupby(["name", "period"])["p_mw"].nunique().max() == 1


@pytest.mark.parametrize("name", ["pglib_opf_case5_pjm", "pglib_opf_case39_epri"])
def test_random_scenarios_need_no_tuning(name):
    study = gc.load_study(name, random_scenarios=10)
    runs = study.run().runs
    assert list(runs) == ["newton", "trading", "hedging"] and all(r.matches for r in runs.values())
    assert max(runs["newton"].objective_gap, runs["trading"].objective_gap) < 1e-5


def test_hedging_on_the_ac_network():
    study = gc.load_study("case9", random_scenarios=3, network="ac", algorithms=["hedging"])
    assert study.run().succeeded


@pytest.mark.parametrize(
    ("chances", "cause"),
    [
        ((1.2, -0.2), "scenario a has probability 1.2"),
        ((0.9, -0.2), "scenario b has probability -0.2"),
        ((0.5, 0.4), r"sum to 0.9, not 1 \(a 0.5, b 0.4\)"),
    ],
)
def test_bad_probabilities_are_refused_by_name(wind, chances, cause):
    with pytest.raises(gc.InputError, match=cause):
        wind.replace(
            scenarios=[Scenario(name=n, probability=p) for n, p in zip("ab", chances, strict=True)]
        )


def test_scenarios_from_a_table(write):
    table = "scenario,probability,kind,name,factor\n"
    table += "low,0.25,load,*,0.5\nhigh,0.75,,,\nhigh,,outage,2,\n"
    write("futures.csv", table)
    study = write("s.toml", 'case = "case9"\nscenarios = "futures.csv"')
    low, high = gc.load_study(study).load_case().scenarios
    assert (low.load, high.outages) == ({5: 0.5, 7: 0.5, 9: 0.5}, (2,))
    write("futures.csv", table.replace("outage,2", "outage,77"))
    with pytest.raises(gc.InputError, match=r"futures.csv, line 3: scenario high .* branch 77"):
        gc.load_study(study).load_case()


def test_an_outage_that_isolates_a_bus(wind):
    # Cut off, the load has only gas, and coal must be scheduled at nothing.
    case = wind.replace(
        loads=[replace(wind.loads[0], p=90)],
        scenarios=[
            Scenario(name="a", probability=0.5),
            Scenario(name="b", probability=0.5, outages=(1,)),
        ],
    )
    central, trading, *_ = everyone(case)
    assert central.objective == pytest.approx(0.5 * 80 * 90)
    trades = trading.details["trade_entries"].groupby(["trade", "scenario"])["accepted_mw"].sum()
    assert trades.abs().max() < 1e-6


def test_a_single_certain_scenario(wind):
    for result in everyone(wind.replace(scenarios=[Scenario(name="a", probability=1)])):
        assert result.objective == pytest.approx(20 * 50 + 30 * 80, rel=1e-4)
