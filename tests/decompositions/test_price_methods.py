from dataclasses import replace

import pyomo.environ as pyo
import pytest
from grids import TWO_BUS, one_bus, random_grid, unit
from hypothesis import given
from hypothesis import strategies as st

import gridclear as gc
from gridclear.cases import Load


def market(name, seed=1, periods=1):
    return gc.models.social_welfare(gc.random_market(gc.load_case(name), seed, periods))


def newton(model, **more):
    return gc.compare(model, ["newton"], **more).runs["newton"]


@pytest.mark.parametrize("size", [9, 14, 30, 39, 57, 118, 300])
def test_random_markets_clear_in_few_rounds(size):
    runs = [newton(market(f"case{size}", seed)) for seed in range(3)]
    assert all(run.matches and run.violation <= 1e-6 and run.rounds <= 25 for run in runs)


def test_rounds_do_not_grow_with_periods():
    run = newton(market("case57", periods=32))
    assert run.matches and run.rounds <= 30


@pytest.mark.parametrize(
    ("name", "cost"),
    [  # MATPOWER 8.1's rundcopf
        ("case30pwl", 5732.8),
        ("pglib_opf_case5_pjm", 17479.89693),
        ("pglib_opf_case300_ieee", 517585.5349),
        ("pglib_opf_case588_sdet", 310092.843),
    ],
)
def test_linear_costs_clear_without_a_reference(name, cost):
    run = newton(gc.models.dc_opf(gc.load_case(name)), reference=False)
    assert (run.status, run.matches) == ("converged", None)
    assert run.objective == pytest.approx(cost, rel=1e-8)
    assert run.regret < 1e-6 * cost


@given(st.integers(0, 10**6), st.integers(1, 3))
def test_newton_finds_an_equilibrium_on_any_grid(seed, periods):
    case = random_grid(seed)
    loads = [replace(load, profile=(0.3, 1, 0.6)[:periods]) for load in case.loads]
    units = [replace(g, ramp=15) if g.name < 100 else g for g in case.generators]
    run = newton(gc.models.dc_opf(case.replace(periods=periods, loads=loads, generators=units)))
    assert run.matches and run.objective_gap < 1e-6 and run.regret < 1e-2
    assert run.settlement["surplus"].sum() == pytest.approx(-run.objective)


def test_paper_variant_pays_two_probes_per_period():
    run = newton(market("case39", periods=4), options={"newton": {"variant": "paper"}})
    assert run.matches
    assert run.rounds >= 2 + run.iterations * (2 * 4 + 1)


def test_paper_variant_without_line_search_takes_every_step():
    run = newton(market("case30"), options={"newton": {"variant": "paper", "line_search": False}})
    probes = run.rounds - 3 * run.iterations  # for the first prices
    assert run.matches and run.iterations > 0 and 3 <= probes <= 12
    assert run.history["mismatch"].iloc[probes - 1 :: 3].nunique() == run.iterations + 1


def test_subgradient_reaches_the_prices_worked_by_hand(write):
    model = gc.models.dc_opf(gc.load_case(write("two.m", TWO_BUS)))
    run = gc.compare(model, ["subgradient"], tol=1e-3).runs["subgradient"]
    assert run.prices["price"].tolist() == pytest.approx([16, 34], abs=1e-3)


@pytest.mark.parametrize("solver", ["highs", "clarabel", "ipopt"])
def test_chosen_solver_serves_the_agents_too(solver):
    run = newton(market("case39", periods=3), solver=solver)
    assert run.matches and run.price_error < 1e-4


def test_constraint_across_owners_is_priced():
    model = gc.models.dc_opf(gc.load_case("case57"))
    model.cap = pyo.Constraint(expr=model.p[5, 1] + model.p[7, 1] <= 700)
    for result in gc.compare(model, ["newton"]).results.values():
        assert result.objective == pytest.approx(41487.5034, abs=1e-3)  # MATPOWER
        assert result.constraints[["name", "value", "shadow_price"]].values.tolist() == [
            ["cap", pytest.approx(700), pytest.approx(11.277, abs=1e-3)]
        ]


def test_constraints_on_flows_across_periods():
    model = market("case30", periods=2)
    model.schedule = pyo.Constraint(expr=model.flow[1, 1] + model.flow[2, 1] == 30)
    model.total = pyo.Constraint(expr=model.flow[5, 1] + model.flow[5, 2] + model.p[2, 1] <= 50)
    comparison = gc.compare(model, ["newton"])
    central, run = comparison.results.values()
    assert run.matches and run.rounds < 25
    assert run.dual(model.total) == pytest.approx(central.dual(model.total), abs=1e-4)
    assert run.dual(model.total) < -0.1


def test_a_company_keeps_its_own_constraint():
    units = [unit(1, 0, 10, company="A"), unit(2, 0, 12, company="A"), unit(3, 0, 50)]
    model = gc.models.dc_opf(one_bus(units, [Load(name=1, bus=1, p=100)]))
    model.fuel = pyo.Constraint(expr=2 * model.p[1, 1] + model.p[2, 1] <= 80)
    run = newton(model)
    assert run.dispatch["p_mw"].tolist() == pytest.approx([0, 80, 20], abs=1e-5)
    assert set(run.regrets["agent"]) == {"A", "generator 3"}


def bakeries():
    """Maximize Σ a x − x² with Σ x <= 6: a − 2x is equal for all, 4, at x = (1, 2, 3)."""
    model = pyo.ConcreteModel("bakeries")
    worth = {"ann": 6, "bob": 8, "cyd": 10}
    model.loaves = pyo.Var(list(worth), domain=pyo.NonNegativeReals)
    model.flour = pyo.Constraint(expr=sum(model.loaves.values()) <= 6)
    profit = sum(worth[who] * x - x**2 for who, x in model.loaves.items())
    model.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return model


@pytest.mark.parametrize(
    "owners",
    [lambda x: x.index(), {"loaves[ann]": "A", "loaves": "others"}],
)
def test_newton_on_a_model_without_power(owners):
    model = bakeries()
    run = newton(model, owners=owners)
    assert run.matches and run.objective == pytest.approx(38)
    assert [run.value(x) for x in model.loaves.values()] == pytest.approx([1, 2, 3], abs=1e-5)
    assert run.dual(model.flour) == pytest.approx(4, abs=1e-5)
    assert all(x.value is None for x in model.loaves.values())


def test_refusals_give_the_reason():
    model = bakeries()
    with pytest.raises(gc.NotApplicable, match="needs owners"):
        newton(model)
    with pytest.raises(gc.InputError, match=r"loaves\[bob\] has no owner"):
        newton(model, owners={"loaves[ann]": "A"})
    model.oven = pyo.Constraint(expr=model.loaves["ann"] * model.loaves["bob"] <= 1)
    with pytest.raises(gc.NotApplicable, match="linear constraints, and oven"):
        newton(model, owners=lambda x: x.index())
    with pytest.raises(gc.NotApplicable, match="strictly convex"):
        gc.compare(gc.models.dc_opf(gc.load_case("case5")), ["subgradient"])


def test_an_agent_whose_own_limits_conflict_is_named():
    load = Load(name="cars", bus=1, p=10, energy=50)
    run = newton(gc.models.social_welfare(one_bus([unit(1, 0, 10)], [load], 2)))
    assert run.status == "infeasible" and "energy_need[cars] by 30" in run.message


def test_regret_of_an_unfinished_run_is_the_operators():
    run = newton(market("case39"), max_rounds=3)
    assert (run.status, run.matches, run.rounds) == ("limit", False, 3)
    assert run.violation > 1e-3
    assert run.regrets.query("agent != 'operator'")["regret"].max() < 1e-6


def test_interrupt_keeps_the_history():
    def press_ctrl_c(name, record):
        if record and record.round == 3:
            raise KeyboardInterrupt

    comparison = gc.compare(market("case39"), ["newton", "subgradient"], watch=press_ctrl_c)
    (run,) = comparison.runs.values()
    assert (run.status, run.message) == ("limit", "interrupted")
    assert run.history["round"].tolist() == [1, 2, 3]


def test_logarithms_that_blow_up_at_a_bound():
    # Σ i log x_i with Σ x <= 6 has x_i = i.
    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2, 3], bounds=(0, 10), initialize=1)
    model.stock = pyo.Constraint(expr=sum(model.x.values()) <= 6)
    model.joy = pyo.Objective(
        expr=sum(i * pyo.log(x) for i, x in model.x.items()), sense=pyo.maximize
    )
    run = newton(model, owners=lambda x: x.index())
    assert [run.value(x) for x in model.x.values()] == pytest.approx([1, 2, 3], abs=1e-4)


def test_a_need_that_fixed_quantities_cannot_meet_is_infeasible():
    loads = [Load(name=1, bus=1, p=50), Load(name=2, bus=1, p=10, energy=5, profile=(0, 0))]
    model = gc.models.social_welfare(one_bus([unit(1, 0, 10)], loads, periods=2))
    assert gc.compare(model, ["newton"], reference=False).runs["newton"].status == "infeasible"
