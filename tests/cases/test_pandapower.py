"""pandapower networks, against pandapower's own solvers and against derivations."""

import json

import pandapower as pp
import pandapower.networks as bundled
import pytest

import gridclear as gc

pytestmark = pytest.mark.filterwarnings("ignore")
LINE = (20, 0.1, 0.4, 0)


def town(max_i_ka=1.0, load=60):
    """Two buses; the grid sells at 50."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1, name=["hill", "town"])
    pp.create_ext_grid(net, 0, vm_pu=1.08, name="grid")
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    pp.create_line_from_parameters(net, 0, 1, *LINE, max_i_ka, max_loading_percent=100)
    pp.create_load(net, 1, load)
    return net


def dc(net):
    return gc.solve(gc.models.dc_opf(gc.load_case(net)))


def tapped_everywhere():
    net = bundled.example_multivoltage()
    net.gen["controllable"] = False
    net.gen[["min_q_mvar", "max_q_mvar"]] = float("nan")
    net.trafo["tap_pos"] = 1
    net.trafo.loc[0, ["tap_side", "tap_changer_type", "tap_step_degree"]] = "lv", "Ratio", 30.0
    net.trafo3w[["tap_pos", "tap_step_degree"]] = 2, 0.0
    net.trafo3w["tap_at_star_point"] = True
    net.switch.loc[net.switch.index[net.switch.et == "b"][-1], "z_ohm"] = 0.01
    pp.create_motor(net, 33, 0.5, 0.85, efficiency_percent=90)
    return net


@pytest.mark.parametrize("make", [bundled.create_cigre_network_mv, tapped_everywhere])
def test_with_nothing_to_control_it_is_the_power_flow(make):
    net = make()
    result = gc.solve(gc.models.ac_opf(gc.load_case(net)))
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    assert result.objective == pytest.approx(net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw.sum())
    voltages = result.prices.set_index("bus").v_pu[net.bus.index]
    assert list(voltages) == pytest.approx(list(net.res_bus.vm_pu), abs=1e-6)


def test_a_line_limits_the_current():
    net = town(max_i_ka=0.2)
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=80, min_q_mvar=-10, max_q_mvar=10)
    pp.create_poly_cost(net, 0, "gen", 90)
    result = gc.solve(gc.models.ac_opf(gc.load_case(net)))
    net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = 0, 200, -99, 99
    pp.runopp(net, numba=False)
    assert result.objective == pytest.approx(net.res_cost, rel=1e-5)
    assert result.flows.congested.all()


@pytest.mark.parametrize(("piecewise", "expected"), [(False, -200), (True, -600)])
def test_a_loads_cost_is_of_its_consumption(piecewise, expected):
    net = town(load=0)
    pp.create_load(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=40)
    if piecewise:  # worth 80 for 20 MW
        pp.create_pwl_cost(net, 1, "load", [[0, 20, -80], [20, 40, -30]])
    else:  # 50 d - 70 d + d² / 2
        pp.create_poly_cost(net, 1, "load", -70, cp2_eur_per_mw2=0.5)
    assert dc(net).objective == pytest.approx(expected)


def test_costs_stay_with_their_units():
    net = town(max_i_ka=0.1)  # 19.05 MW
    pp.create_sgen(net, 1, 20)
    pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=10)
    pp.create_dcline(net, 0, 1, 0, 0, 0, 1, 1, max_p_mw=30)
    for element, table, price in ((1, "sgen", 20), (0, "sgen", 5), (0, "dcline", 2)):
        pp.create_poly_cost(net, element, table, price)
    assert dc(net).objective == pytest.approx(200 + 1500 + 2 * (30 - 11 * 3**0.5))


def test_switched_buses_have_prices_and_names_are_kept(cli, tmp_path):
    net = town()
    pp.create_bus(net, 110, name="yard")
    pp.create_switch(net, 1, 2, "b")
    pp.create_switch(net, 2, 1, "b")
    pp.create_line_from_parameters(net, 0, 1, *LINE, 0.001)  # no loading limit
    pp.to_json(net, tmp_path / "grid.json")
    assert cli("solve", tmp_path / "grid.json", "--out", tmp_path / "out").status == 0
    for result in (dc(net), gc.load_result(tmp_path / "out").centralized):
        prices = result.prices.set_index("bus_name").price.to_dict()
        assert prices == pytest.approx({"hill": 50, "town": 50, "yard": 50})
        assert list(result.dispatch["name"]) == ["grid"]


def test_what_is_left_out_is_warned_of():
    net = town()
    pp.create_load(net, pp.create_bus(net, 110), 5, const_z_p_percent=50)
    with pytest.warns(gc.InputWarning) as caught:
        assert dc(net).objective == pytest.approx(3000)
    text = " ".join(str(each.message) for each in caught)
    assert text == " ".join(gc.load_case(net).warnings)
    assert "bus 2 has no path" in text and "depend on the voltage" in text


def test_a_file_imports_nothing_that_it_names(write, tmp_path):
    call = f'"x": {{"_module": "os", "_class": "mkdir", "_object": "{tmp_path / "made"}"}}, '
    text = pp.to_json(town()).replace('"bus": {', call + '"bus": {', 1)
    assert dc(write("grid.json", text)).objective == pytest.approx(3000)
    assert not (tmp_path / "made").exists()


def test_the_order_of_keys_does_not_matter(write):
    content = dict(reversed(json.loads(pp.to_json(town())).items()))
    assert dc(write("grid.json", json.dumps(content))).objective == pytest.approx(3000)


@pytest.mark.parametrize(
    ("table", "cells", "said"),
    [
        ("line", {"to_bus": 7}, "line 0: to_bus is 7"),
        ("line", {"c_nf_per_km": float("inf")}, "line 0: c_nf_per_km is inf"),
        ("bus", {"vn_kv": 1e200}, "bus 0: vn_kv is 1e.200"),
        ("poly_cost", {"et": "mill", "cp1_eur_per_mw": 0}, "poly_cost 0: its et is 'mill'"),
    ],
)
def test_a_bad_cell_is_named(table, cells, said):
    net = town()
    net[table] = net[table].assign(**cells)
    with pytest.raises(gc.InputError, match=said):
        gc.load_case(net)
