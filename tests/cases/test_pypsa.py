"""PyPSA networks, against PyPSA's own `optimize`."""

import socket

import numpy as np
import pandas as pd
import pypsa
import pytest

import gridclear as gc

pytestmark = pytest.mark.filterwarnings("ignore")


def network(seed):
    """Quadratic costs make the prices unique."""
    random, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(range(5))
    n.snapshot_weightings["objective"] = random.uniform(0.25, 4, 5)
    n.snapshot_weightings["stores"] = random.uniform(0.25, 2, 5)

    def series(low, high):
        return random.uniform(low, high, 5)

    n.add("Bus", ["north", "south", "east", "isle"], v_nom=[380, 380, 220, 110])
    n.add("Line", "a", bus0="north", bus1="south", x=30, r=2, s_nom=60, s_max_pu=0.7)
    n.add("Transformer", "a", bus0="south", bus1="east", x=0.1, s_nom=200, tap_ratio=1.05)
    n.add("Transformer", "b", bus0="north", bus1="east", x=0.15, s_nom=100)
    n.add("Link", "cable", bus0="north", bus1="isle", p_nom=25, efficiency=0.95, marginal_cost=1)
    n.add("Link", "both", bus0="east", bus1="isle", p_nom=8, p_min_pu=-1, p_max_pu=series(0.5, 1))
    for bus, cost in zip(n.buses.index, (10, 45, 30, 70), strict=True):
        prices = {"marginal_cost": cost + series(0, 25), "marginal_cost_quadratic": 0.1}
        n.add("Generator", bus, bus=bus, p_nom=300, **prices)
        n.add("Load", bus, bus=bus, p_set=series(-5 if bus == "north" else 45, 110))
    n.add("Generator", "wind", bus="north", p_nom=40, p_max_pu=series(0, 1))
    slow = {"ramp_limit_up": 0.1, "ramp_limit_down": 0.2, "p_min_pu": series(0, 0.1)}
    n.add("Generator", "slow", bus="east", p_nom=50, marginal_cost=48, **slow)
    losses = {"efficiency_store": 0.95, "efficiency_dispatch": 0.9, "standing_loss": 0.01}
    n.add("StorageUnit", "cell", bus="south", p_nom=15, cyclic_state_of_charge=True, **losses)
    lake = {"p_min_pu": -0.3, "inflow": series(0, 9), "state_of_charge_initial": 12, **losses}
    n.add("StorageUnit", "lake", bus="isle", p_nom=10, max_hours=3, marginal_cost=2, **lake)
    tank = {"e_initial": 9, "e_min_pu": 0.1, "standing_loss": 0.02, "marginal_cost": 1}
    n.add("Store", "tank", bus="east", e_nom=20, **tank)
    return n


@pytest.mark.parametrize("seed", range(3))
def test_objective_and_prices_are_pypsas_and_newton_matches(seed):
    n = network(seed)
    assert n.optimize(log_to_console=False, qp_regularization_value=0.0) == ("ok", "optimal")
    comparison = gc.compare(gc.models.dc_opf(gc.load_case(n)), ["newton"])
    result = comparison.centralized
    assert result.objective == pytest.approx(n.objective, rel=1e-6)
    prices = result.prices.pivot(index="period", columns="bus_name", values="price")
    expected = n.buses_t.marginal_price
    assert prices[expected.columns].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-6)
    assert result.settlement.cost.sum() == pytest.approx(n.objective, rel=1e-6)
    assert comparison.runs["newton"].succeeded


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder, n = tmp_path_factory.mktemp("pypsa"), network(0)
    n.export_to_csv_folder(folder / "csv")
    n.export_to_netcdf(folder / "grid.nc")
    return folder, gc.solve(gc.models.dc_opf(gc.load_case(n))).objective


@pytest.mark.parametrize("name", ["csv", "grid.nc"])
def test_files_read_as_the_object_does_and_offline(saved, name, cli, monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("it went online"))
    folder, objective = saved
    found = cli("solve --json", folder / name).json
    assert found["centralized"]["objective"] == pytest.approx(objective)


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("generators.csv", "p_nom", "P_nom", "did you mean 'p_nom'"),
        ("generators.csv", "300.0", "n/a", "p_nom 'n/a' is not a plain number"),
        ("generators.csv", ",", ";", "with commas"),
        ("loads-p_set.csv", "north", "nort", "did you mean 'north'"),
        ("loads-p_set.csv", "\n4,", "\n7,", "not those of snapshots.csv"),
        ("links.csv", "north", "nowhere", "Link cable: unknown bus"),
    ],
)
def test_what_pypsa_would_misread_is_refused(saved, tmp_path, file, old, new, cause):
    for each in (saved[0] / "csv").iterdir():
        text = each.read_text()
        (tmp_path / each.name).write_text(text.replace(old, new) if each.name == file else text)
    with pytest.raises(gc.InputError, match=cause):
        gc.load_case(tmp_path)


def reaches_pypsa(n, build=gc.models.dc_opf, **more):
    case = gc.load_case(n, **more)
    assert not case.warnings
    exact = {"include_objective_constant": False, "mip_rel_gap": 0.0}
    assert n.optimize(log_to_console=False, **exact) == ("ok", "optimal")
    result = gc.solve(build(case), mip_gap=1e-9)
    assert result.objective == pytest.approx(n.objective, rel=1e-7)
    return result


def town():
    n = pypsa.Network()
    n.set_snapshots(range(4))
    n.add("Bus", "a")
    n.add("Generator", ["cheap", "dear"], bus="a", p_nom=[80, 200], marginal_cost=[10, 60])
    n.add("Load", "town", bus="a", p_set=[40, 90, 120, 30])
    return n


ON_OFF = {"committable": True, "start_up_cost": 100, "stand_by_cost": 20}
NEW = {"p_nom_extendable": True, "capital_cost": 30}


@pytest.mark.parametrize(
    ("kind", "inputs"),
    [
        ("Store", {"e_nom": np.inf}),
        ("Store", {"e_nom": 0, "e_initial": 25}),
        ("Store", {"e_nom": 30, "e_min_pu": -1, "e_max_pu": 0, "e_cyclic": True}),
        ("Store", {"e_nom_extendable": True, "capital_cost": 9, "e_initial": 15}),
        ("StorageUnit", {"p_nom": 30, "inflow": [5, -3, 2, 0], "state_of_charge_initial": 10}),
        ("Generator", {"p_nom": 20, "p_min_pu": -1, "p_max_pu": [-0.5, -0.2, 0, -1]}),
        ("Generator", {"p_nom": 0.8, "p_min_pu": [0, 0.5, 1, 0.2], "p_max_pu": [0, 0.5, 1, 0.2]}),
        ("Generator", {"p_nom": np.inf, "p_max_pu": [1, 0, 0, 1]}),
        ("Generator", {"p_nom": 30, "sign": -1, "marginal_cost": -40, "ramp_limit_up": 0.2}),
        ("Generator", {"p_nom": 30, "sign": -1, "marginal_cost": -40, "p_min_pu": 0.9, **ON_OFF}),
        ("Generator", {"p_nom": 40, "ramp_limit_up": 0.25, "up_time_before": 0}),
        ("Generator", {"p_nom": 100, "p_min_pu": [0.5, 0.2, 0.6, 0.4], **ON_OFF}),
        ("Generator", {"p_min_pu": 0.5, "p_nom_max": 150, **ON_OFF, **NEW}),
        ("Generator", {"p_min_pu": 0.8, "p_nom_max": 150, "p_nom_mod": 25, **ON_OFF, **NEW}),
        ("Generator", {"p_set": [np.nan, 50, np.nan, np.nan], "marginal_cost": 70, **NEW}),
    ],
)
def test_inputs_that_act_together(kind, inputs):
    n = town()
    n.add(kind, "it", bus="a", **inputs)
    reaches_pypsa(n, gc.models.unit_commitment if "committable" in inputs else gc.models.dc_opf)


@pytest.mark.skipif(not hasattr(town().c.generators, "piecewise"), reason="since PyPSA 1.3")
@pytest.mark.parametrize("last", [80, 5])
def test_piecewise_curves_convex_or_not(last):
    n = town()
    n.add("Bus", "gas")
    n.add("Generator", "well", bus="gas", p_nom=100, marginal_cost={0: 0, 0.5: 20, 1: last})
    n.add("Link", "plant", bus0="gas", bus1="a", p_nom=90, efficiency={0: 0.4, 0.5: 0.6, 1: 0.5})
    reaches_pypsa(n)


def test_a_set_point_beyond_the_range_is_infeasible():
    n = town()
    n.add("Generator", "it", bus="a", p_nom=10, p_set=20)
    assert gc.solve(gc.models.dc_opf(gc.load_case(n))).status == "infeasible"


def test_a_solved_network_is_cleared_at_what_was_built():
    n = town()
    n.add("Generator", "wind", bus="a", p_max_pu=[0.2, 0.8, 0.9, 0.1], **NEW)
    built = reaches_pypsa(n).capacities["capacity"].item()
    case = gc.load_case(n)
    assert "p_nom_opt" in case.warnings[0]
    assert gc.solve(gc.models.dc_opf(case)).objective == pytest.approx(n.objective - 30 * built)
    reaches_pypsa(n, invest=True)


def test_scenarios_that_differ_by_factors_are_read_and_others_refused():
    n = town()
    n.add("Generator", "wind", bus="a", p_max_pu=[0.2, 0.8, 0.9, 0.1], **NEW)
    n.set_scenarios({"mild": 0.7, "harsh": 0.3})
    n.generators.loc[("harsh", "dear"), "marginal_cost"] = 200
    n.generators_t.p_max_pu["harsh", "wind"] *= 0.5
    n.loads_t.p_set["harsh", "town"] *= 1.2
    reaches_pypsa(n, gc.models.stochastic_dispatch, invest=True)
    n.loads_t.p_set.loc[0, ("harsh", "town")] = 5
    with pytest.raises(gc.InputError, match="scenario harsh: town in loads differs"):
        gc.load_case(n)


def test_names_that_look_like_numbers(tmp_path):
    n = pypsa.Network()
    n.add("Bus", ["1", "2", "3"])
    n.add("Generator", ["1", "3"], bus=["1", "3"], p_nom=100, marginal_cost=[10, 50])
    n.add("Load", ["2", "1"], bus=["2", "3"], p_set=[20, 15])
    n.add("Link", "plain", bus0="1", bus1="2", p_nom=5)
    n.add("Link", "chp", bus0="1", bus1="2", bus2="3", p_nom=50, efficiency2=0.5)
    n.export_to_csv_folder(tmp_path)
    wanted = reaches_pypsa(n).objective
    assert gc.solve(gc.models.dc_opf(gc.load_case(tmp_path))).objective == pytest.approx(wanted)
    n.add("Load", "01", bus="1", p_set=3)
    reaches_pypsa(n)


def test_snapshots_give_times_and_weightings_give_lengths():
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2024-01-01", periods=2, freq="3h"))
    n.snapshot_weightings.loc[:, :] = 2.0
    n.add("Bus", "a")
    case = gc.load_case(n)
    assert (case.times, case.hours) == (("2024-01-01T00:00:00", "2024-01-01T03:00:00"), 2)
