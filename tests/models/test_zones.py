"""Zonal markets and redispatch, against a separate programme, PyPSA, and their limiting cases."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.grids import on_lines, random_grid, unit

import gridclear as gc
from gridclear.cases import Branch, Link, Load, Storage

pytestmark = pytest.mark.filterwarnings("ignore:zone . is not connected")
NETWORKS = ["zonal", "flow-based"]
HALVES = {"a": [1, 2, 3], "b": [4, 5, 6]}


def solve(case, network="zonal", **zoning):
    return gc.solve(gc.models.dc_opf(case, network=network, **zoning))


def six_nodes(mw=450, **keys):
    keys = {"algorithms": [], "ntc": [{"between": [1, 2], "mw": mw}]} | keys
    return gc.load_study("six-nodes", **keys).run()


@pytest.mark.parametrize(
    ("ntc", "prices", "cleared", "held"),
    [
        (450, [28.333, 46.667], 24145.833, 21625),
        (400, [27.5, 47.5], 23187.5, 23000),
        (300, [25.833, 49.167], 21020.833, 21020.833),
    ],
)
def test_six_nodes(ntc, prices, cleared, held):
    for mode, welfare in (("free", 23000), ("within-zones", held)):
        found = six_nodes(ntc, redispatch=mode, algorithms=["newton", "admm"])
        assert found.succeeded and set(found.regions.values()) == {"1", "2"}
        for result in found.results.values():
            assert result.zones["price"].tolist() == pytest.approx(prices, abs=2e-3)
            figures = [-result.objective, -result.true_cost, -result.first_best]
            assert figures == pytest.approx([cleared, welfare, 23000], abs=0.5)
            paid = [result.redispatch_cost, result.redispatch["payment"].sum()]
            assert paid == pytest.approx([cleared - welfare] * 2, abs=0.5)
            assert result.overloads["name"].tolist() == ["1-6"] * (ntc > 300)


def test_pglib_in_its_areas():
    case = gc.load_case("pglib_opf_case73_ieee_rts__api")
    found = solve(case, redispatch="within-zones")
    figures = [found.objective, found.first_best, found.true_cost]
    assert figures == pytest.approx([470535.597, 472174.081, 472198.701], abs=0.01)
    found = solve(gc.load_case("pglib_opf_case39_epri"), redispatch="within-zones")
    assert [found.objective, found.first_best] == pytest.approx([132279.511, 136816.156], abs=0.01)
    assert not found.succeeded and found.reason == "overload" and np.isnan(found.true_cost)
    assert "no redispatch will do: a shortfall of" in found.message and "(2-3)" in found.message


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from(["flat", "capacity"]))
def test_the_limiting_cases(seed, gsk):
    case = random_grid(seed)
    first, *others = case.branches
    case = case.replace(branches=[replace(first, shift=0.2, angle_min=0.3, angle_max=2), *others])
    apart, nodal = {bus: bus for bus in range(1, 7)}, solve(case, "dc").objective
    assert solve(case, "flow-based", zones=apart, gsk=gsk).objective == pytest.approx(nodal)
    assert solve(case, zones=apart).objective == pytest.approx(solve(case, "transport").objective)
    plate = case.replace(branches=[replace(line, rating=np.inf) for line in case.branches])
    for network in NETWORKS:
        assert solve(case, network).objective == pytest.approx(solve(plate, "transport").objective)
        found = solve(case, network, zones=HALVES)
        books = found.settlement[["payment", "cost", "energy_mwh"]].sum().tolist()
        assert [found.true_cost, *books] == pytest.approx([nodal, 0, nodal, 0], rel=1e-6, abs=1e-4)
        assert found.surpluses["gain"].sum() == pytest.approx(0, abs=1e-3)


def triangle(**more):
    """Zone a has buses 1 and 2. Of a MW to bus 3, line 1-3 carries 2/3 from 1 and 1/3 from 2."""
    ends = [(1, 2, np.inf), (2, 3, np.inf), (1, 3, 60)]
    lines = [Branch(name=f"{a}-{b}", from_bus=a, to_bus=b, x=0.1, rating=mw) for a, b, mw in ends]
    units = [
        unit(1, 0, 10, p_max=300),
        unit(2, 0, 20, bus=2, p_max=100),
        unit(3, 0, 50, bus=3, p_max=400),
    ]
    loads = [Load(name=3, bus=3, p=300), Load(name=2, bus=2, p=60)]
    return on_lines(units, loads, lines).replace(**more)


@pytest.mark.parametrize(
    ("keys", "export"),
    [
        ({"gsk": "flat", "base_case": "zero"}, 60 / (1 / 2)),
        ({"gsk": {1: 5, 3: 1}, "base_case": "zero"}, 60 / (2 / 3)),
        ({"base_case": "zero"}, 60 / (7 / 12)),
        # Bus 1 serves 45 MW of bus 2, and a third of that passes over the line.
        ({}, (60 - 15) / (7 / 12)),
        ({"min_ram": 0.9}, 54 / (7 / 12)),
    ],
)
def test_margins_by_derivation(keys, export):
    found = solve(triangle(), "flow-based", zones={"a": [1, 2], "b": [3]}, **keys)
    assert found.zones["net_position_mw"].tolist() == pytest.approx([export, -export])
    assert found.critical_branches["p_mw"].tolist() == pytest.approx(found.critical_branches["ram"])


def test_a_nodal_base_case_admits_the_nodal_trade_and_outages_narrow_the_domain():
    zones, nodal = {"a": [1, 2], "b": [3]}, solve(triangle(), "dc")
    found = solve(triangle(), "flow-based", zones=zones, base_case=nodal, min_ram=0)
    assert found.zones["net_position_mw"][1] == pytest.approx(nodal.dispatch["p_mw"][2] - 300)
    model = gc.models.dc_opf(triangle(), network="flow-based", zones=zones)
    gc.models.add_security(model, ["2-3"])
    found = gc.solve(model)
    assert found.zones["net_position_mw"][0] == pytest.approx(60)
    assert [found.true_cost, found.first_best] == pytest.approx([120 * 10 + 240 * 50] * 2)


def test_named_units_alone_move_and_no_more_than_they_must():
    zones = {"a": [1, 2], "b": [3]}
    keys = {"zones": zones, "ntc": [{"between": ["a", "b"], "mw": 90}]}
    found = solve(triangle(), redispatch_units=[1, "generator 3"], **keys)
    moved = found.redispatch[["name", "up_mwh", "down_mwh", "payment"]].to_numpy(dtype=float)
    assert moved == pytest.approx(np.array([[1, 0, 30, -300], [3, 30, 0, 1500]]))
    assert "20 MW" in solve(triangle(), redispatch_units=[], **keys).message
    assert np.isnan(solve(triangle(), redispatch="none", **keys).true_cost)
    alike = triangle(generators=[unit(k, 0, 10, bus=k, p_max=300) for k in (1, 2, 3)])
    found = solve(alike, zones=zones, ntc_share=0, ntc=[{"between": ["b", "a"], "mw": 0}])
    assert found.redispatch.empty and found.welfare_loss == pytest.approx(0, abs=1e-6)


def day():
    case = random_grid(3)
    units = [unit(k, 0, 7.0 * k, bus=k, p_max=70) for k in range(1, 7)]
    return case.replace(
        periods=3,
        generators=units,
        loads=[replace(load, profile=(0.5, 1.3, 0.9)) for load in case.loads],
        storage=[Storage(name=1, bus=5, power=15, energy=20, efficiency=0.81, ending="cyclic")],
        links=[Link(name=1, from_bus=1, to_bus=6, p_max=7)],
    )


def test_with_storage_it_is_pypsas_market_of_links():
    pypsa, case = pytest.importorskip("pypsa"), day()
    ntc = [{"between": ["a", "b"], "mw": [40, 11, 23]}, {"between": ["b", "a"], "mw": 5}]
    ours, n = solve(case, zones=HALVES, ntc=ntc), pypsa.Network(snapshots=range(3))
    n.add("Bus", ["a", "b"])
    for each in case.generators:
        n.add("Generator", each.label, bus="ab"[each.bus > 3], p_nom=70, marginal_cost=7 * each.bus)
    for each in case.loads:
        n.add("Load", each.label, bus="ab"[each.bus > 3], p_set=each.p * np.array(each.profile))
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.9, "cyclic_state_of_charge": True}
    n.add("StorageUnit", "store", bus="b", p_nom=15, max_hours=4 / 3, **losses)
    n.add("Link", "ntc", bus0="a", bus1="b", p_nom=1, p_max_pu=[40, 11, 23], p_min_pu=-5)
    n.add("Link", "hvdc", bus0="a", bus1="b", p_nom=7)
    n.optimize(log_to_console=False, include_objective_constant=False)
    assert ours.objective == pytest.approx(n.objective)
    assert ours.zones["price"].tolist() == pytest.approx(n.buses_t.marginal_price.values.ravel())


@pytest.mark.parametrize("network", NETWORKS)
def test_algorithms_take_it_with_storage_and_conduct(network):
    model = gc.models.dc_opf(day(), network=network, zones=HALVES)
    gc.models.add_conduct(model, {"generator 1": {"markup": 3.3}})
    found = gc.compare(model, ["newton", "admm", "peers", "barrier", "hull"])
    gc.models.add_conduct(nodal := gc.models.dc_opf(day()), {"generator 1": {"markup": 3.3}})
    nodal = gc.solve(nodal)
    for run in found.runs.values():
        assert run.matches, run.message
        assert (run.true_cost, run.first_best) == pytest.approx(
            (nodal.true_cost, nodal.first_best), 1e-4
        )


def test_redispatch_starts_a_unit_and_pays_for_that():
    units = [
        triangle().generators[0],
        unit(3, 0, 50, bus=3, p_max=400, committable=True, start_cost=77),
    ]
    case = triangle(generators=[replace(units[0], p_max=400), units[1]])
    found = gc.solve(gc.models.unit_commitment(case, network="zonal"))
    assert (found.objective, found.redispatch_cost) == pytest.approx((3600, 240 * 40 + 77))


@pytest.mark.parametrize("network", NETWORKS)
def test_a_long_horizon_in_blocks_is_the_whole(network, monkeypatch):
    monkeypatch.setattr("gridclear.studies.horizons._BLOCK", 39)
    keys = {
        "network": network,
        "algorithms": [],
        "loads": [{"name": "*", "profile": [1, 0.8, 0.95]}],
    }
    study = gc.load_study("pglib_opf_case39_epri", periods=3, **keys)
    blocks, whole = study.run().centralized, gc.solve(study.build())
    assert blocks._solved is None and len(blocks.zonal_ptdf) == len(whole.zonal_ptdf)
    for name in ("objective", "true_cost", "first_best", "redispatch_cost"):
        assert getattr(blocks, name) == pytest.approx(getattr(whole, name))
    assert blocks.surpluses["gain"].tolist() == pytest.approx(whole.surpluses["gain"], abs=1e-3)


def test_the_report_maps_zones_and_draws_the_domain(cli, tmp_path):
    done = cli("solve pglib_opf_case39_epri --network flow-based --out", tmp_path)
    assert done.status == 0 and "redispatch cost" in done.out
    assert "overloaded" in (tmp_path / "network.svg").read_text()
    assert "net position of zone" in (tmp_path / "domain.svg").read_text()
    again = gc.load_result(tmp_path)
    assert again.centralized.redispatch_cost > 0 and "domain" in again.figures()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"zones": {"a": [1, 2]}}, "zones: no zone is given for bus 3"),
        ({"ntc": [{"between": [1, 7], "mw": 5}]}, r"ntc\[1\]: unknown zone '7'"),
        ({"ntc": [{"between": [1, 2], "mw": -5}]}, "greater than or equal to 0"),
        ({"ntc": [{"between": [1, 2], "mw": [5, 6]}]}, "2 MW, for 1 periods"),
        ({"network": "flow-based", "gsk": {1: 1, 2: -1, 3: 1}}, "keys of zone 1 sum to zero"),
        ({"network": "flow-based", "gsk": "flatt"}, "did you mean 'flat'"),
        ({"redispatch_units": ["generator 9"]}, "redispatch_units: unknown participant"),
        ({"zone": "area"}, "did you mean 'zones'"),
    ],
)
def test_bad_input_is_refused_by_name(keys, words):
    with pytest.raises(gc.InputError, match=words):
        solve(triangle(), **{"zones": {1: 1, 2: 1, 3: 2}} | keys)


def test_a_zone_in_pieces_is_warned_about():
    case = triangle(branches=triangle().branches[:2])
    with pytest.warns(gc.InputWarning, match="zone a is not connected: bus"):
        assert solve(case, zones={"a": [1, 3], "b": [2]}).warnings


def test_the_pro_rata_base_case_weighs_a_unit_that_is_larger_than_the_load():
    """Bus 1 has 9/10 of its zone's capacity. It serves 54 MW of bus 2, a third over the line."""
    units = [replace(each, p_max=900) if each.name == 1 else each for each in triangle().generators]
    found = solve(
        triangle(generators=units), "flow-based", zones={"a": [1, 2], "b": [3]}, min_ram=0
    )
    assert found.critical_branches["ram"].tolist() == pytest.approx([60 - 54 / 3])


@pytest.mark.parametrize("mode", ["none", "within-zones"])
def test_a_limit_that_is_no_rating_is_named_where_it_stays_broken(mode):
    keys = {"ntc": [{"between": ["a", "b"], "mw": 30}], "zones": {"a": [1, 2], "b": [3]}}
    model = gc.models.dc_opf(triangle(), network="zonal", redispatch=mode, **keys)
    gc.models.add_constraint(model, "corridor", "flow['1-3',1] + flow['2-3',1] <= 20")
    found = gc.solve(model)
    assert np.isnan(found.true_cost) and "it breaks constraint 'corridor' by 10" in found.message
