"""PyPSA networks, against PyPSA's own `optimize`."""

import socket
import warnings

import numpy as np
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


def test_what_is_not_modelled_is_warned_of():
    n = network(0)
    with warnings.catch_warnings(action="error", category=gc.InputWarning):
        gc.load_case(n)
    n.generators.loc["wind", ["p_nom_extendable", "committable"]] = True
    n.lines_t.s_max_pu["a"] = np.linspace(0.5, 1, 5)
    n.add("GlobalConstraint", "co2", constant=5)
    with pytest.warns(gc.InputWarning) as caught:
        gc.load_case(n)
    text = " ".join(str(each.message) for each in caught)
    assert all(word in text for word in ("p_nom_extendable", "committable", "s_max_pu", "co2"))
