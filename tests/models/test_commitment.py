"""Unit commitment: the model, its inputs, its reference and the pricing rules."""

import json
from dataclasses import replace
from math import isfinite

import numpy as np
import pyomo.environ as pyo
import pytest
from fleets import by_enumeration, random_fleet
from hypothesis import given, settings
from hypothesis import strategies as st

import gridclear as gc
from gridclear.cases import Bus, Generator, Load, Polynomial
from gridclear.cases.catalog import locate
from gridclear.cases.periods import in_periods

SUMMER = "pglib_uc_rts_gmlc_2020-07-06"


def unit(name, p_max, slope, fixed=0.0, **more):
    cost = Polynomial((fixed, slope))
    return Generator(name=name, bus=1, p_max=p_max, cost=cost, **{"committable": True} | more)


def day(units, demand, **more):
    loads = [Load(name=1, bus=1, p=1, profile=tuple(demand))]
    return gc.Case(
        name="day", buses=[Bus(name=1)], generators=units, loads=loads, periods=len(demand), **more
    )


def energy_prices(result, rule):
    return result.rule_prices.query("rule == @rule and product == 'energy'")["price"].tolist()


@pytest.mark.parametrize(
    ("number", "cost", "fixed", "hull", "bound", "uplift"),
    [(1, 1850, [50], [12], 420, 1430), (2, 20960, [60] * 3, [60, 60, 65.6], 20792, 168)],
)
def test_hua_and_baldick(number, cost, fixed, hull, bound, uplift):
    comparison = gc.load_study(f"hua-baldick-{number}").run()
    central, run = comparison.centralized, comparison.runs["hull"]
    assert [central.objective, central.bound, run.objective] == pytest.approx([cost] * 3)
    for prices in (central.prices["price"].tolist(), energy_prices(run, "fixed")):
        assert prices == pytest.approx(fixed)
    for prices in (run.prices["price"].tolist(), energy_prices(run, "hull")):
        assert prices == pytest.approx(hull)
    assert [run.bound, run.details["dual_bound"]] == pytest.approx([bound] * 2)
    assert [run.uplift, run.details["uplift"]] == pytest.approx([uplift] * 2)
    assert run.succeeded and run.matches and not run.equilibrium["market_clears"]
    assert "do not clear the market" in run.message


def test_each_participants_uplift_by_rule(tmp_path):
    """At 50, unit 1 loses its start, and unit 2 forgoes 50 (50 - 10) - 100. At 12, unit 1 loses
    35 (50 - 12) + 100."""
    gc.load_study("hua-baldick-1").run().save(tmp_path)
    owed = gc.load_result(tmp_path).runs["hull"].uplifts.set_index(["rule", "participant"])
    amounts = owed[["make_whole", "lost_opportunity"]]
    assert amounts.loc["fixed"].to_numpy().ravel() == pytest.approx([100, 100, 0, 1900, 0, 0])
    assert amounts.loc["hull"].to_numpy().ravel() == pytest.approx([1430, 1430, 0, 0, 0, 0])
    assert "Who must be paid to comply" in (tmp_path / "report.html").read_text()
    assert "hull,fixed,generator 2" in (tmp_path / "uplifts.csv").read_text()


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_small_fleets_against_enumeration(seed):
    case = random_fleet(seed)
    optimum, hull = by_enumeration(case)
    comparison = gc.compare(gc.models.unit_commitment(case), ["hull"])
    central, run = comparison.centralized, comparison.runs["hull"]
    if optimum is None:
        assert central.status == run.status == "infeasible"
        return
    close = {"abs": 3e-6 * optimum}
    assert central.objective == pytest.approx(optimum, **close)
    assert run.details["dual_bound"] == pytest.approx(hull, **close)
    assert run.status == "converged" and run.violation < 1e-5
    lost = run.uplifts.groupby("rule")["lost_opportunity"].sum()
    assert lost["hull"] == pytest.approx(run.objective - hull, **close)
    assert lost["hull"] <= lost.min() + close["abs"]


def test_a_market_that_has_an_equilibrium_clears():
    units = [
        unit("base", 50, 10, p_min=20, start_cost=100),
        unit("peak", 50, 30, committable=False),
    ]
    run = gc.compare(gc.models.unit_commitment(day(units, [70]))).runs["hull"]
    assert (
        run.in_equilibrium and run.objective == pytest.approx(1200) and "uplift" not in run.message
    )


def test_reserve_is_priced_and_paid():
    """Only the cheap unit can hold reserve, and each MW of it forgoes 30 - 10."""
    units = [unit("cheap", 100, 10, must_run=True), unit("dear", 100, 30, committable=False)]
    result = gc.solve(gc.models.unit_commitment(day(units, [120], reserve=(15.0,))))
    assert result.reserves.iloc[0].tolist() == pytest.approx([1, 15, 15, 20])
    assert result.settlement["payment"][0] == pytest.approx(85 * 30 + 15 * 20)


def test_half_hours_cost_what_hours_do():
    units = [
        unit("slow", 100, 10, 500, p_min=10, start_cost=((0, 50), (2, 400)), min_up=2, min_down=1),
        unit("peak", 100, 30, committable=False),
    ]
    demand = [80, 15, 0, 90, 90, 0, 0, 70]
    # Three starts, the second of them warm, and five hours on.
    expected = 400 + 50 + 400 + 5 * 500 + 10 * sum(demand)
    for case in (day(units, demand), day(units, np.repeat(demand, 2).tolist(), hours=0.5)):
        assert gc.solve(gc.models.unit_commitment(case)).objective == pytest.approx(expected)


def test_study_files_and_tables_take_the_keys(write):
    write(
        "units.csv",
        "name,bus,p_min,p_max,cost_linear,committable,start_cost,min_down,initial_hours\n"
        "a,1,10,50,10,yes,1:100 3:700,2,1\nb,1,0,50,90,no,,,\n",
    )
    text = 'buses = [{name = 1}]\nloads = [{name = 1, bus = 1, p = 20}]\ngenerators = "units.csv"\n'
    result = gc.load_study(write("day.toml", text + "reserve = [0, 5]")).run().centralized
    assert result.commitment["on"].tolist() == [0, 1]
    assert result.objective == pytest.approx(20 * 90 + 100 + 20 * 10)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"must_run": True, "min_down": 4, "initial_hours": 1}, "must run, but has been off"),
        ({"must_run": True, "start_ramp": 5}, "must run, but cannot start"),
        ({"initial_p": 20}, "is initially off, yet"),
        ({"initially_on": True, "initial_p": 5}, "has initial_p 5, outside its limits"),
        (
            {"initially_on": True, "initial_p": 50, "ramp": 5, "availability": (1, 0.5)},
            "cannot be off or below 40 MW in period 2",
        ),
        ({"start_cost": ((1, 9), (2, 5))}, "has a start_cost whose"),
        ({"committable": False, "min_up": 3}, "has min_up, but is not committable"),
    ],
)
def test_impossible_units_are_named(keys, cause):
    with pytest.raises(gc.InputError, match=f"generator coal {cause}"):
        day([unit("coal", 50, 10, p_min=10, **keys)], [20, 20])


@pytest.mark.parametrize(
    ("demand", "reserve", "cause"),
    [
        ([40, 60], (), "a shortfall of 10 MW, at bus 1 in period 2"),
        ([40, 5], (), "a shortfall of 5 MW, at bus 1 in period 2"),  # a blend could serve it
        ([40, 45], (0, 8), "too little reserve in period 2 (3 MW)"),
    ],
)
def test_a_day_that_cannot_be_served_is_named(demand, reserve, cause):
    model = gc.models.unit_commitment(day([unit(1, 50, 10, p_min=30)], demand, reserve=reserve))
    for result in gc.compare(model, ["hull"]).results.values():
        assert result.status == "infeasible" and cause in result.message


def test_other_models_warn_and_other_algorithms_point_to_hull():
    case = gc.load_study("hua-baldick-2").load_case()
    with pytest.warns(gc.InputWarning, match="keeps every unit on"):
        gc.models.dc_opf(case)
    for name in set(gc.decompositions.registry.algorithm_names()) - {"hull"}:
        with pytest.raises(gc.NotApplicable, match="try hull"):
            gc.compare(gc.models.unit_commitment(case), [name])


def test_binaries_with_quadratic_costs():
    """All units stay on, so the cost is MATPOWER's for the DC problem."""
    model = gc.models.dc_opf(gc.load_case("case30"))
    model.u = pyo.Var(list(model.p), within=pyo.Binary)
    model.on = pyo.Constraint(
        list(model.p), rule=lambda m, *key: m.p[key] <= m.p[key].ub * m.u[key]
    )
    result = gc.solve(model)
    assert "scip" in result.message and result.objective == pytest.approx(565.205966, rel=1e-6)


def test_hull_prices_with_quadratic_costs():
    """The average of 100 + p² is least at p = 10, where it is 20."""
    units = [replace(unit(k, 50, 0), cost=Polynomial((100, 0, 1))) for k in (1, 2)]
    run = gc.compare(gc.models.unit_commitment(day(units, [12]))).runs["hull"]
    assert run.matches and run.objective == pytest.approx(244, rel=1e-5)
    assert [run.bound, run.prices["price"][0]] == pytest.approx([240, 20], rel=1e-4)


def test_pglib_uc_by_name_and_by_path(write):
    text = locate(SUMMER).read_text()
    named, by_path = gc.load_case(SUMMER), gc.load_study(write("mine.json", text)).load_case()
    assert named.name == SUMMER and named.generators == by_path.generators
    stored = json.loads(text)
    assert list(by_path.reserve) == stored["reserves"] and by_path.periods == 48
    for each in named.generators[73:]:
        given = stored["renewable_generators"][each.name]
        limits = np.array([given["power_output_minimum"], given["power_output_maximum"]])
        assert pytest.approx(limits) == np.array([each.limits(t) for t in range(1, 49)]).T
    stored["thermal_generators"]["215_CT_5"]["time_up_minimum"] = "long"
    with pytest.raises(gc.InputError, match=r"bad.json, thermal_generators.215_CT_5.time_up_min"):
        gc.load_case(write("bad.json", json.dumps(stored)))


def test_the_relaxation_lies_between_the_librarys_and_the_hull():
    """Those are 3,720,622.00 and 3,722,477, from pglib-uc's own model."""
    model = gc.models.unit_commitment(gc.load_case(SUMMER))
    for switch in (model.on, model.start, model.stop):
        switch.domain = pyo.Reals
    assert 3_721_500 < gc.solve(model).objective < 3_722_478


def test_the_networked_day():
    case = gc.load_study("rts-gmlc-day").load_case()
    assert len(case.buses) == 73 and case.generators[0].bus == 215
    assert sum(load.p * load.profile[0] for load in case.loads) == pytest.approx(4382.13)
    comparison = gc.compare(
        gc.models.unit_commitment(in_periods(case, 1, 2)),
        options={"hull": {"effort": 30}},
        match_tol=5e-3,
    )
    assert (
        comparison.succeeded and comparison.runs["hull"].bound <= comparison.centralized.objective
    )


def test_a_time_limit_keeps_the_best_solution_and_its_bound():
    """A market split problem: any choice is feasible, and no search ends soon."""
    sizes, model = np.random.default_rng(0).integers(0, 100, (6, 50)), pyo.ConcreteModel()
    model.x = pyo.Var(range(50), within=pyo.Binary)
    model.miss = pyo.Var(range(6), (-1, 1), bounds=(0, None))
    model.split = pyo.Constraint(
        range(6),
        rule=lambda m, i: (
            sum(int(a) * m.x[j] for j, a in enumerate(sizes[i])) + m.miss[i, 1] - m.miss[i, -1]
            == int(sizes[i].sum()) // 2
        ),
    )
    model.base = pyo.Var(bounds=(1000, 2000))
    model.cost = pyo.Objective(expr=pyo.quicksum(model.miss.values()) + model.base)
    for solver in ("highs", "scip"):
        cut = gc.solve(model, time_limit=0.7, solver=solver)
        assert cut.status == "limit" and isfinite(cut.objective) and cut.bound < cut.objective
        loose = gc.solve(model, mip_gap=0.2, solver=solver)
        assert loose.status == "optimal" and 0 < loose.mip_gap <= 0.2
