"""A user's own participant, against our own battery and against derivations."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.grids import one_bus, random_grid, unit

import gridclear as gc
from gridclear.cases import Load, Storage

SHAPE, KEPT = (0.6, 1.1, 0.8), 0.9  # each way
GRID = gc.load_case("case9")
DAY = GRID.replace(periods=3, loads=[replace(load, profile=SHAPE) for load in GRID.loads])
CELL = Storage(name=1, bus=5, power=30, energy=40, efficiency=KEPT**2)


def add_battery(model, name="storage 1", bus=5, wear=0.0, **more):
    keys = [at.key for at in model.market.snapshots]
    block = pyo.Block(concrete=True)
    block.charge, block.discharge = (pyo.Var(keys, bounds=(0, 30)) for _ in range(2))
    block.stored = pyo.Var(keys, bounds=lambda _, t, *s: (20 * (t == 3), 40), initialize=20)

    @block.Constraint(keys)
    def content(b, t, *s):
        before = b.stored[t - 1, *s] if t > 1 else 20
        return b.stored[t, *s] == before + KEPT * b.charge[t, *s] - b.discharge[t, *s] / KEPT

    power = {key: block.discharge[key] - block.charge[key] for key in keys}
    cost = {key: wear * (block.charge[key] - 5) ** 2 for key in keys} if wear else 0
    gc.models.add_device(model, name, block, bus=bus, power=power, cost=cost, **more)
    return model


def assert_alike(theirs, ours, tol):
    for table, column in (("prices", "price"), ("dispatch", "p_mw"), ("settlement", "payment")):
        got, wanted = (getattr(each, table)[column].to_numpy() for each in (theirs, ours))
        assert got == pytest.approx(wanted, abs=tol * abs(wanted).max()), table


@pytest.mark.parametrize(
    ("name", "network", "more"),
    [
        *((name, "dc", {}) for name in ("newton", "barrier", "trading", "hull")),
        *((name, "dc", {"tol": 1e-8}) for name in ("admm", "aladin", "peers", "pricing")),
        ("barrier", "ac", {}),
        ("newton", "lindistflow", {}),
        ("hedging", "dc", {"tol": 1e-8}),
    ],
)
def test_it_restates_our_own_battery(name, network, more):
    case, build = DAY, gc.models.dc_opf
    if name == "hedging":
        case, build = gc.random_scenarios(DAY, 2, 0), gc.models.stochastic_dispatch
    if network == "lindistflow":
        case = case.replace(branches=case.branches[:-1])
    models = (
        add_battery(build(case, network=network)),
        build(case.replace(storage=[CELL]), network=network),
    )
    theirs, ours = (gc.compare(model, [name], regions=2, **more) for model in models)
    assert theirs.succeeded and theirs.runs[name].constraints.empty
    assert theirs.centralized.dispatch.query("kind == 'device'")["p_mw"].max() > 10
    assert_alike(theirs.centralized, ours.centralized, 1e-6)
    assert_alike(theirs.runs[name], ours.runs[name], 1e-6)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_payments_sum_to_zero_and_costs_to_the_objective(seed):
    random = np.random.default_rng(seed)
    hours = tuple(random.uniform(0.5, 2, 3))
    model = gc.models.social_welfare(random_grid(seed).replace(periods=3, hours=hours))
    for k in range(random.integers(1, 4)):
        bus, company = int(random.integers(1, 7)), ["A", None][random.integers(2)]
        add_battery(model, f"cell {k}", bus, random.uniform(0, 1), company=company)
    gc.models.add_device(model, "sign", pyo.ConcreteModel(), bus=2, power=-0.5, cost=7)
    result = gc.solve(model)
    books = result.settlement.set_index("name")
    assert books["payment"].sum() == pytest.approx(0, abs=1e-6)
    assert books["cost"].sum() == pytest.approx(result.objective)
    assert books.loc["sign", ["energy_mwh", "cost"]].tolist() == pytest.approx([-sum(hours) / 2, 7])
    rent = result.flows.merge(
        result.prices, left_on=["to_bus", "period"], right_on=["bus", "period"]
    )
    rent = rent.merge(result.prices, left_on=["from_bus", "period"], right_on=["bus", "period"])
    rent = (
        (rent["price_x"] - rent["price_y"]) * rent["p_mw"] * [hours[t - 1] for t in rent["period"]]
    )
    assert books["surplus"]["operator"] == pytest.approx(rent.sum(), abs=1e-4)


def town():
    return gc.models.dc_opf(one_bus([unit("g", 0, 10, 0.5)], [Load(name="l", bus=1, p=10)]))


OTHER = town()


def test_a_switched_device_gets_its_uplift():
    """On, it takes 10 MW that are worth 280 and cost 250. But at the price of 30 it loses 20."""
    model, block = town(), pyo.Block(concrete=True)
    block.on = pyo.Var(domain=pyo.Binary)
    gc.models.add_device(model, "kiln", block, bus=1, power=[-10 * block.on], cost=-280 * block.on)
    found = gc.compare(model)
    owed = found.centralized.uplifts.set_index(["rule", "participant"])["make_whole"]
    assert found.runs["hull"].objective == pytest.approx(120) and owed[
        "fixed", "kiln"
    ] == pytest.approx(20)


def test_a_nonlinear_power_and_reactive_power_are_settled_and_tracked():
    model, block = gc.models.ac_opf(GRID), pyo.Block(concrete=True)
    block.speed, block.q = pyo.Var(bounds=(2, 3)), pyo.Var(bounds=(4, 4))
    gc.models.add_device(model, "pump", block, bus=5, power=-(block.speed**3), reactive=block.q)
    run = gc.compare(model, ["barrier"], track=["dispatch"]).runs["barrier"]
    loads = [replace(d, p=d.p + 8, q=d.q - 4) if d.bus == 5 else d for d in GRID.loads]
    assert run.matches and run.objective == pytest.approx(
        gc.solve(gc.models.ac_opf(GRID.replace(loads=loads))).objective
    )
    assert run.dispatch.iloc[-1][["p_mw", "q_mvar"]].tolist() == pytest.approx([-8, 4], abs=1e-4)
    assert "pump" in set(run.trajectory["name"])


def test_a_wrong_dispatch_of_a_device_is_named():
    model = add_battery(gc.models.dc_opf(DAY), "cell")
    dispatch = gc.solve(model).dispatch
    assert gc.judge(model, dispatch=dispatch).matches
    dispatch.loc[dispatch.index[-1], "p_mw"] += 3
    assert "cell, period 3" in set(gc.judge(model, dispatch=dispatch).objections["where"])


def test_a_variable_put_into_a_balance_by_hand_is_settled_with_its_constant():
    """It takes x where 4 (21 − x) equals the price 20 + x: 12.8 MW at 32.8."""
    model = town()
    model.x = pyo.Var(bounds=(0, 30))
    model.balance[1, 1].set_value(model.balance[1, 1].body - model.x == 10)
    model.objective.expr += 2 * (model.x - 21) ** 2
    run = gc.compare(model, ["newton"], owners={"x": "EV"}).runs["newton"]
    books = run.settlement.set_index("company")[["energy_mwh", "payment", "cost"]]
    assert books.loc["EV"].tolist() == pytest.approx([-12.8, -12.8 * 32.8, 2 * 8.2**2], rel=1e-5)
    assert books.loc["operator"].tolist() == pytest.approx([0, 0, 0], abs=1e-3)
    assert run.dispatch.set_index("name")["p_mw"]["EV"] == pytest.approx(-12.8)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"bus": 7}, "unknown bus"),
        ({"name": "p"}, "already has a 'p'"),
        ({"power": {0: 1}}, "has period 0"),
        ({"power": {}}, "lacks period 1"),
        ({"power": [1, 2]}, "2 entries"),
        ({"cost": float("nan")}, "no number"),
        ({"cost": {1: OTHER.p["g", 1]}}, "not in its block"),
    ],
)
def test_a_wrong_device_is_named_and_leaves_the_model_as_it_was(change, cause):
    model, given = town(), {"name": "ev", "block": pyo.Block(concrete=True), "bus": 1, "power": -1}
    with pytest.raises(gc.InputError, match=f"device .*{cause}"):
        gc.models.add_device(model, **given | change)
    gc.models.add_device(model, **given)
    assert gc.solve(model).objective == pytest.approx(110 + 60.5)


@pytest.mark.parametrize("network", ["lossy-dc", "soc", "ac"])
def test_integers_on_a_nonlinear_network_against_enumeration(network):
    def cost_with(choice):
        model, block = gc.models.ac_opf(GRID, network=network), pyo.Block(concrete=True)
        block.on = pyo.Var([0, 1], within=pyo.Binary)
        for variable, value in zip(block.on.values(), choice, strict=False):
            variable.fix(value)
        power, cost = 60 * block.on[0] + 45 * block.on[1], 1250 * block.on[0] + 1000 * block.on[1]
        gc.models.add_device(model, "engines", block, bus=5, power=power, cost=cost)
        return gc.solve(model).objective

    assert cost_with(()) == pytest.approx(min(map(cost_with, np.ndindex(2, 2))), rel=1e-7)


def test_a_function_of_the_period_is_day_ahead_and_a_deactivated_block_is_refused():
    model, block = (
        gc.models.stochastic_dispatch(gc.random_scenarios(DAY, 2)),
        pyo.Block(concrete=True),
    )
    block.mw = pyo.Var([1, 2, 3], bounds=(0, 5))
    with pytest.raises(gc.InputError, match=r"holds abs\(\)"):
        gc.models.add_device(model, "pv", block, bus=5, power=block.mw, cost=abs(block.mw[1]))
    gc.models.add_device(model, "pv", block, bus=5, power=lambda t: block.mw[t])
    assert gc.solve(model).dispatch.query("name == 'pv'")["p_mw"].tolist() == pytest.approx([5] * 6)
    block.deactivate()
    with pytest.raises(gc.InputError, match="device pv would trade without its constraints"):
        gc.solve(model)
