"""Every column of pandapower's tables: our optimum is the library's, or a warning names the input.

The columns come from the installed pandapower. A scene is a small network on which some of them
matter, with a new value for each. The quick form solves some scenes with all idle columns filled.
GRIDCLEAR_EVERY_INPUT=1 solves all, changes one column at a time, and holds that the optimum moves.
"""

import inspect
import os
import re
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from itertools import product
from math import isfinite, nan
from pathlib import Path
from typing import NamedTuple

import pandapower as pp
import pandas as pd
import pytest

import gridclear as gc
from gridclear.cases.formats.pandapower.inputs import (
    INPUTS,
    LEFT_OUT,
    SETTINGS,
    WHOLE,
    NoEffect,
    Read,
)

pytestmark = pytest.mark.filterwarnings("ignore")
in_full = pytest.mark.skipif(
    not os.environ.get("GRIDCLEAR_EVERY_INPUT"), reason="needs GRIDCLEAR_EVERY_INPUT=1"
)
EMPTY = pp.create_empty_network(sn_mva=100)
SAME, MOVED = 1e-6, 1e-5  # shares of the cost
TIGHT = {f"PDIPM_{name}TOL": 1e-8 for name in ("COST", "GRAD", "COMP")} | {"OPF_VIOLATION": 1e-8}
GRID_COST = {"cp2_eur_per_mw2": 0.05, "cq1_eur_per_mvar": 4, "cq2_eur_per_mvar2": 0.1}


def defined():
    """Optional columns are only in the schemas, or among the arguments of `create_*`."""
    makers = {"line": "line_from_parameters", "line_dc": "line_dc_from_parameters"}
    makers |= {f"trafo{n}": f"transformer{n}_from_parameters" for n in ("", "3w")}
    no_columns = {"net", "index", "kwargs", "geodata", "coords", "check"}
    schemas = find_spec("pandapower.network_schema") and import_module("pandapower.network_schema")
    found = {SETTINGS: set()}
    for table, entry in EMPTY.items():
        if table.startswith(("_", "res_")):
            continue
        if not isinstance(entry, pd.DataFrame):
            found[SETTINGS].add(table)
            continue
        found[table] = set(entry.columns)
        if make := getattr(pp, f"create_{makers.get(table, table)}", None):
            found[table] |= inspect.signature(make).parameters.keys() - no_columns
        if schema := getattr(schemas, f"{table}_schema", None):
            found[table] |= schema.columns.keys()
    return found


DEFINED = defined()
WHOLE_TABLES = sorted(table for table in DEFINED if WHOLE in INPUTS.get(table, ()))
COLUMNS = sorted((t, column) for t in DEFINED if t not in WHOLE_TABLES for column in DEFINED[t])


def runopp(net):
    """Its solver often fails on equal limits, unless it starts elsewhere or they are set apart."""
    for delta, init in product((1e-10, 1e-8), ("flat", "pf")):
        with suppress(pp.OPFNotConverged):
            pp.runopp(solved := deepcopy(net), numba=False, delta=delta, init=init, **TIGHT)
            return solved.res_cost
    raise pp.OPFNotConverged


def rundcopp(net):
    pp.rundcopp(net := deepcopy(net), **TIGHT)
    return net.res_cost


def runpp(net):
    """For what runopp has no sound rule for. With nothing to control, the flow is the optimum."""
    pp.runpp(net := deepcopy(net), numba=False, calculate_voltage_angles=True, tolerance_mva=1e-10)
    (p, q), (p2, q1, q2) = net.res_ext_grid.loc[0, ["p_mw", "q_mvar"]], GRID_COST.values()
    return 30 * p + p2 * p**2 + q1 * q + q2 * q**2


def read(source):
    case = gc.load_case(source)
    return case, "\n".join(case.warnings)


def ours(net, peer):
    case, said = read(net)
    build = gc.models.dc_opf if peer is rundcopp else gc.models.ac_opf
    return gc.solve(build(case)).objective, said


def names(said, word):
    return re.search(rf"\b{word}\b", said)


@cache
def chain():
    """Buses 0, 1 and 2 in a row. The grid at 0 charges for MW and for Mvar, so both show."""
    net = deepcopy(EMPTY)
    pp.create_buses(net, 3, 110, min_vm_pu=0.85, max_vm_pu=1.15)
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_poly_cost(net, 0, "ext_grid", 30, **GRID_COST)
    for start in (0, 1):
        pp.create_line_from_parameters(net, start, start + 1, 20, 0.15, 0.4, 10, 1)
    pp.create_load(net, 2, 60, 15)
    return net


def limits(p=(0, 100), q=(0, 0)):
    return dict(zip(("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"), (*p, *q), strict=True))


def unit(net, bus, price=60, **cost):
    """By default a dear one, which runs only behind a limit."""
    index = pp.create_sgen(net, bus, 0, controllable=True, **limits())
    pp.create_poly_cost(net, index, "sgen", price, **cost)


def bus(net, kv):
    return pp.create_bus(net, kv, min_vm_pu=0.85, max_vm_pu=1.15)


def put(net, table, column, value):
    """In the table's last row. Other rows get a new column empty."""
    if table == SETTINGS:
        net[column] = value
        return
    cells = list(net[table].get(column, [None] * len(net[table])))
    empty = False if isinstance(value, bool) else None
    cells = [empty if cell is None else cell for cell in cells[:-1]]
    net[table][column] = pd.Series([*cells, value], index=net[table].index)


class Scene(NamedTuple):
    table: str
    build: Callable
    peers: tuple
    changes: dict

    def network(self):
        return deepcopy(built(self.build))


@cache
def built(build):
    build(net := deepcopy(chain()))
    return net


SCENES = {}


def scene(table, peers=(runopp, rundcopp), **changes):
    """Declare new values for the last row of `table`. Declarations on one function add up."""

    def declare(build):
        name = f"{table}-{build.__name__}"
        SCENES.setdefault(name, Scene(table, build, peers, {})).changes.update(changes)
        return build

    return declare


@scene(SETTINGS, f_hz=60.0)
@scene("bus", vn_kv=100.0, in_service=False)
def spur(net):
    pp.create_line_from_parameters(net, end := bus(net, 110), 2, 20, 0.15, 0.4, 10, 1)
    pp.create_load(net, end, 20, 5)


@scene("bus", min_vm_pu=0.99)
def sagging(net):
    net.bus.loc[2, "min_vm_pu"] = 0.98
    unit(net, 2)


@scene("bus", max_vm_pu=1.01)
def swelling(net):
    net.bus.loc[2, "max_vm_pu"] = 1.015
    unit(net, 2, 5)


@scene("ext_grid", bus=1, vm_pu=1.05, controllable=True)
def only_grid(net):
    pass


def at_its_limits(table, add):
    """Two scenes, whose prices press an element on its upper limits and on its lower ones."""
    sign = -1 if table in ("load", "storage") else 1

    def priced(net, prices):
        index = add(net, controllable=True, **limits((5, 20), (-4, 6)))
        pp.create_poly_cost(net, index, table, sign * prices[0], cq1_eur_per_mvar=sign * prices[1])

    cheap = {"max_p_mw": 25.0, "max_q_mvar": 8.0}
    dear = {"min_p_mw": 8.0, "min_q_mvar": -2.0}
    gives, takes = (cheap, dear) if sign > 0 else (dear, cheap)
    scene(table, **gives, in_service=False)(_called("cheap", lambda net: priced(net, (5, -9))))
    scene(table, **takes, bus=1)(_called("dear", lambda net: priced(net, (70, 30))))


def _called(name, build):
    build.__name__ = name
    return build


at_its_limits("ext_grid", lambda net, **more: pp.create_ext_grid(net, 2, **more))
at_its_limits("gen", lambda net, **more: pp.create_gen(net, 2, 10, **more))
at_its_limits("sgen", lambda net, **more: pp.create_sgen(net, 2, 10, **more))
at_its_limits("load", lambda net, **more: pp.create_load(net, 2, 10, **more))
at_its_limits("storage", lambda net, **more: pp.create_storage(net, 2, 10, 50, **more))


@scene("gen", p_mw=30.0, vm_pu=1.0, controllable=True)
def set_points(net):
    pp.create_gen(net, 2, 20, 0.99, controllable=False, **limits(q=(-90, 90)))


@scene("gen", p_mw=30.0)
def fixed_slack(net):
    pp.create_gen(net, 0, 20, 1.02, slack=True, controllable=False, **limits(q=(-5, 5)))


@scene("gen", min_vm_pu=1.03)
def held_up(net):
    pp.create_gen(net, 2, 0, 1.03, min_vm_pu=1.02, max_vm_pu=1.1, **limits((0, 5), (-90, 90)))


@scene("gen", max_vm_pu=0.97)
def held_down(net):
    pp.create_gen(net, 2, 0, 0.95, min_vm_pu=0.9, max_vm_pu=0.98, **limits((0, 5), (-90, 90)))


@scene("gen", slack=False)
def island(net):
    pp.create_line_from_parameters(net, a := bus(net, 110), b := bus(net, 110), 9, 0.1, 0.4, 0, 1)
    pp.create_load(net, b, 10)
    pp.create_gen(net, a, 0, slack=True, **limits(q=(-90, 90)))
    pp.create_poly_cost(net, 0, "gen", 40)


FIXED = {"bus": 1, "p_mw": 14.0, "q_mvar": 5.0, "scaling": 0.5, "in_service": False}
AT_REST = {"p_mw": 10, "q_mvar": 3, "scaling": 0.8, **limits((0, 20), (-6, 6))}


@scene("load", **FIXED, controllable=True)
def consumer(net):
    pp.create_load(net, 2, controllable=False, **AT_REST)


@scene("storage", **FIXED, controllable=True)
def battery(net):
    pp.create_storage(net, 2, max_e_mwh=50, controllable=False, **AT_REST)


@scene("sgen", **FIXED, controllable=True, **limits((12.0, 8.0), (4.0, 2.0)))
def roof(net):
    pp.create_sgen(net, 2, controllable=False, **AT_REST)


@scene("sgen", max_p_mw=7.0, min_q_mvar=4.0)
def clipped_roof(net):
    pp.create_sgen(net, 2, 40, scaling=0.8, controllable=False, **limits((0, 25), (2, 6)))


@scene("motor", bus=1, pn_mech_mw=7.0, loading_percent=60.0, efficiency_percent=80.0, cos_phi=0.7)
@scene("motor", scaling=0.5, in_service=False)
def pump(net):
    pp.create_motor(net, 2, 9, 0.85, efficiency_percent=92, loading_percent=80, scaling=0.9)


PHASES = {"p_a_mw": 1, "p_b_mw": 2, "p_c_mw": 4, "q_a_mvar": 0.5, "q_b_mvar": 1.5, "q_c_mvar": 3}
REPHASED = {"bus": 1, "scaling": 0.5, "in_service": False} | dict.fromkeys(PHASES, 6.0)


@scene("asymmetric_load", (runpp,), **REPHASED)
def uneven_load(net):
    pp.create_asymmetric_load(net, 2, scaling=0.8, **PHASES)


@scene("asymmetric_sgen", (runpp,), **REPHASED)
def uneven_roof(net):
    pp.create_asymmetric_sgen(net, 2, scaling=0.8, **PHASES)


WARD = {"bus": 1, "in_service": False} | dict.fromkeys(
    ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"), 7.0
)


@scene("ward", **WARD)
def equivalent(net):
    pp.create_ward(net, 2, 5, 2, 4, 3)


@scene("xward", (runpp,), **WARD, r_ohm=30.0, x_ohm=40.0, vm_pu=1.04)
def extended(net):
    pp.create_xward(net, 2, 5, 2, 4, 3, 5, 60, 1.01)


@scene("shunt", bus=1, p_mw=2.0, q_mvar=3.0, vn_kv=120.0, step=3, in_service=False)
def capacitor(net):
    pp.create_shunt(net, 2, -4, 0.5, vn_kv=100, step=2, max_step=4)


def steps(**columns):
    """Two characteristics of two steps each. The last row is step 2 of the one called 0."""
    rows = {name: [k * value for k in (0.97, 0.98, 0.99, 1)] for name, value in columns.items()}
    return pd.DataFrame({"id_characteristic": [1, 1, 0, 0], "step": [1, 2, 1, 2], **rows})


@scene("shunt", step=1, step_dependency_table=False, id_characteristic_table=1)
@scene("shunt_characteristic_table", p_mw=2.0, q_mvar=3.0)
def bank(net):
    pp.create_shunt(net, 2, -4, step=2, max_step=2, step_dependency_table=True)
    net.shunt["id_characteristic_table"] = 0
    net["shunt_characteristic_table"] = steps(p_mw=1.0, q_mvar=-9.0)


@scene("line", from_bus=1, to_bus=1, length_km=25.0, r_ohm_per_km=0.3, x_ohm_per_km=0.2)
@scene("line", c_nf_per_km=90.0, g_us_per_km=9.0, max_i_ka=0.1, df=0.7, parallel=3)
@scene("line", max_loading_percent=70.0, in_service=False)
def full_line(net):
    more = {"df": 0.8, "parallel": 2, "g_us_per_km": 2, "max_loading_percent": 90}
    pp.create_line_from_parameters(net, 0, 2, 40, 0.1, 0.35, 12, 0.12, **more)
    unit(net, 2)


def tap(changer="tap", **cells):
    usual = {"side": "hv", "neutral": 1, "pos": 2, "step_percent": 1.5, "changer_type": "Ratio"}
    return {f"{changer}_{name}": value for name, value in (usual | cells).items()}


def retapped(changer):
    cells = {"side": "lv", "neutral": 0.0, "pos": 3.0, "step_percent": 2.5, "step_degree": 60.0}
    return tap(changer, **cells, changer_type=None)


def transformer(net, **more):
    """In a loop, so that its ratio and its angle move power."""
    more |= {"parallel": 2, "df": 0.9, "max_loading_percent": 80, "shift_degree": 0.5}
    pp.create_transformer_from_parameters(net, 0, 2, 22, 112, 111, 0.5, 4, 60, 0.9, **more)
    unit(net, 2)


@scene("trafo", hv_bus=1, lv_bus=1, sn_mva=20.0, vn_hv_kv=110.0, vn_lv_kv=112.0, vk_percent=5.0)
@scene("trafo", vkr_percent=1.0, pfe_kw=120.0, i0_percent=3.0, shift_degree=1.5, parallel=1)
@scene("trafo", df=0.8, max_loading_percent=70.0, in_service=False, **retapped("tap"))
def tapped(net):
    transformer(net, **tap(step_degree=20))


@scene("trafo", **retapped("tap2"))
def tapped_twice(net):
    transformer(net, **tap(side="lv", changer_type="Symmetrical"), **tap("tap2", step_degree=20))


@scene("trafo", tap_step_degree=1.0, tap2_step_percent=2.0, tap_side="lv")
def phase_shifter(net):
    by_angle = tap(changer_type="Ideal", step_percent=0, step_degree=0.7)
    transformer(net, **by_angle, **tap("tap2", changer_type="Ideal", side="lv", step_percent=1))


@scene("trafo", leakage_resistance_ratio_hv=0.9, leakage_reactance_ratio_hv=0.9)
def leaky(net):
    more = {"leakage_resistance_ratio_hv": 0.2, "leakage_reactance_ratio_hv": 0.3}
    pp.create_transformer_from_parameters(net, 2, bus(net, 20), 40, 110, 20, 3, 12, 900, 9, **more)
    pp.create_load(net, 3, 20, 5)


TABLED = {"tap_dependency_table": True, "id_characteristic_table": 0}
UNTABLED = {"tap_pos": 1.0, "tap_dependency_table": False, "id_characteristic_table": 1}


@scene("trafo", **UNTABLED, tap2_pos=3.0, tap_side="lv")
@scene("trafo_characteristic_table", voltage_ratio=1.0, angle_deg=1.0)
@scene("trafo_characteristic_table", vk_percent=6.0, vkr_percent=1.0)
def by_table(net):
    transformer(net, **tap(), **TABLED, **tap("tap2", step_degree=70))
    table = steps(voltage_ratio=1.01, angle_deg=0.3, vk_percent=5.0, vkr_percent=0.4)
    net["trafo_characteristic_table"] = table


WINDINGS = ("hv", "mv", "lv")
TESTS = {f"vk_{side}_percent": 9.0 + k for k, side in enumerate(WINDINGS)}
TESTS |= {f"vkr_{side}_percent": 0.3 + k / 10 for k, side in enumerate(WINDINGS)}
RETESTED = {name: 1.4 * value for name, value in TESTS.items()}


def three_windings(net, **more):
    """Each winding closes a loop."""
    pp.create_line_from_parameters(net, 2, low := bus(net, 110), 20, 0.15, 0.4, 10, 1)
    more |= TESTS | {"shift_mv_degree": 0.5, "shift_lv_degree": -1, "max_loading_percent": 25}
    plate = (0, 2, low, 112, 111, 110, 80, 60, 50)
    pp.create_transformer3w_from_parameters(net, *plate, pfe_kw=60, i0_percent=0.9, **more)
    unit(net, 2)
    for end in (1, 2, low):  # these can relieve a winding of any flow that circles
        index = pp.create_sgen(net, end, 0, controllable=True, **limits((0, 40), (-40, 40)))
        pp.create_poly_cost(net, index, "sgen", 80, cq2_eur_per_mvar2=0.5)


@scene("trafo3w", hv_bus=1, mv_bus=1, lv_bus=1, vn_hv_kv=111.0, vn_mv_kv=110.0, vn_lv_kv=111.0)
@scene("trafo3w", sn_hv_mva=70.0, sn_mv_mva=50.0, sn_lv_mva=40.0, pfe_kw=200.0, i0_percent=3.0)
@scene("trafo3w", shift_mv_degree=1.0, shift_lv_degree=0.0, max_loading_percent=22.0, **RETESTED)
@scene("trafo3w", in_service=False, tap_at_star_point=True, loss_side="lv", **retapped("tap"))
def star(net):
    three_windings(net, **tap(step_degree=20))


@scene("trafo3w")
def sagging_star(net):
    """The star point has the voltage limits of the high side."""
    net.bus.loc[1, "min_vm_pu"] = 0.96
    ends = 1, bus(net, 20), bus(net, 10)
    plate = (110, 20, 10, 40, 30, 30)
    pp.create_transformer3w_from_parameters(net, *ends, *plate, pfe_kw=0, i0_percent=0, **TESTS)
    pp.create_load(net, ends[2], 10, 12)
    pp.create_sgen(net, ends[2], 0, controllable=True, **limits((0, 1), (0, 40)))
    pp.create_poly_cost(net, 0, "sgen", 0, cq1_eur_per_mvar=40)


@scene("trafo3w", tap_side="hv", tap_pos=0.0, tap_step_degree=40.0)
def tapped_inside(net):
    three_windings(net, **tap(side="mv", step_degree=20), tap_at_star_point=True)


@scene("trafo3w", **UNTABLED, tap_side="mv", tap_at_star_point=True)
@scene("trafo_characteristic_table", **RETESTED)
def star_by_table(net):
    three_windings(net, **tap(step_degree=0), **TABLED)
    tests = {name: 1.1 * value for name, value in TESTS.items()}
    net["trafo_characteristic_table"] = steps(voltage_ratio=1.01, angle_deg=0.3, **tests)


@scene("impedance", from_bus=1, to_bus=1, sn_mva=20.0, rft_pu=0.02, xft_pu=0.03, in_service=False)
@scene("impedance", gf_pu=0.03, bf_pu=0.1, gt_pu=0.03, bt_pu=0.1)
def full_impedance(net):
    shunts = {"gf_pu": 0.01, "bf_pu": 0.02, "gt_pu": 0.015, "bt_pu": 0.04}
    pp.create_impedance(net, 0, 2, 0.01, 0.02, 25, **shunts)
    unit(net, 2)


@scene("switch", bus=1, element=1, closed=False, z_ohm=9.0)
def coupler(net):
    pp.create_switch(net, 0, 2, "b", z_ohm=4)


@scene("switch", bus=0, closed=False, z_ohm=3.0)
def busbar(net):
    pp.create_load(net, bus(net, 110), 10, 3)
    pp.create_switch(net, 2, 3, "b")


@scene("switch", bus=0, closed=True, et="t")
def open_end(net):
    transformer(net)
    pp.create_line_from_parameters(net, 0, 2, 40, 0.1, 0.35, 200, 1, index=7)
    net.trafo.index = [7]
    pp.create_switch(net, 2, 7, "l", closed=False)


@scene("switch", closed=True, bus=3)
def open_winding(net):
    three_windings(net)
    pp.create_switch(net, 2, 0, "t3", closed=False)


def dc_line(net, start, end, p_mw):
    net.sn_mva = 1  # runopp takes loss_mw in per unit
    mvar = {f"{m}_q_{e}_mvar": q for m, q in (("min", -3), ("max", 4)) for e in ("from", "to")}
    pp.create_dcline(net, start, end, p_mw, 0, 0.4, 1.02, 1.02, max_p_mw=20, **mvar)


@scene("dcline", from_bus=1, to_bus=1, p_mw=-5.0, loss_percent=3.0, loss_mw=1.0, max_p_mw=15.0)
@scene("dcline", max_q_from_mvar=6.0, max_q_to_mvar=6.0, in_service=False)
def forwards(net):
    dc_line(net, 0, 2, 5)


@scene("dcline", max_p_mw=15.0, max_q_from_mvar=6.0)
def backwards(net):
    dc_line(net, 2, 0, -5)


@scene("dcline", min_q_from_mvar=-6.0, min_q_to_mvar=-6.0)
def absorbing(net):
    backwards(net)
    pp.create_shunt(net, 2, -70)


@scene("poly_cost", et="gen", element=1, cp0_eur=50.0, cp1_eur_per_mw=22.0, cp2_eur_per_mw2=0.3)
@scene("poly_cost", cq0_eur=50.0, cq1_eur_per_mvar=2.0, cq2_eur_per_mvar2=0.4)
def quadratic(net):
    room = limits((0, 30), (-20, 20))
    pp.create_gen(net, 1, 0, **limits((0, 5), (-2, 2)))
    pp.create_sgens(net, [2, 1], 0, controllable=True, **room)
    net.sgen.loc[1, ["max_p_mw", "min_q_mvar", "max_q_mvar"]] = 9, -1, 1
    terms = {"cp2_eur_per_mw2": 0.4, "cq1_eur_per_mvar": 1, "cq2_eur_per_mvar2": 0.2}
    pp.create_poly_cost(net, 0, "sgen", 20, cp0_eur=9, cq0_eur=7, **terms)


@scene("pwl_cost", et="gen", element=1, points=[[0, 20, 10], [20, 30, 50]], power_type="q")
def stepped(net):
    quadratic(net)
    net.poly_cost = EMPTY.poly_cost.copy()
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 25, 30], [25, 200, 35]])
    pp.create_pwl_cost(net, 0, "sgen", [[0, 10, 20], [10, 30, 45]])


# A value for each column that no scene changes; any other takes 7.
TEXTS = "name type zone std_type curve_style generator_type vector_group version format_version"
FLAGS = (
    "converged OPF_converged current_source oltc power_station_unit tdpf reactive_capability_curve "
    "tap_dependent_impedance"
)
SAMPLES = dict.fromkeys(TEXTS.split(), "x") | dict.fromkeys(FLAGS.split(), True)
SAMPLES |= {"geo": '{"coordinates": [1, 2], "type": "Point"}', "vm_from_pu": 1.02, "vm_to_pu": 1.03}
SAMPLES |= {"std_types": {}, "user_pf_options": {"trafo_model": "pi"}, "scaling": 0.5}


def sample(column):
    return SAMPLES.get(column, 7.0)


def idle(table):
    uses = INPUTS[table]
    return [name for name in DEFINED.get(table, ()) if isinstance(uses.get(name), NoEffect)]


def scenes_of(table):
    return [each for each in SCENES.values() if each.table == table]


def test_every_input_is_accounted_for():
    assert len(COLUMNS) > 300
    assert [(table, name) for table, name in COLUMNS if name not in INPUTS.get(table, ())] == []


def test_every_column_that_is_read_has_a_scene():
    changed = {(each.table, name) for each in SCENES.values() for name in each.changes}
    read_ones = {(table, name) for table, name in COLUMNS if INPUTS[table].get(name) == Read()}
    assert read_ones - changed == set()


QUICK = {set_points, fixed_slack, clipped_roof, by_table, sagging_star, full_impedance}


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        pytest.param(name, peer, marks=() if each.build in QUICK and not k else in_full)
        for name, each in SCENES.items()
        for k, peer in enumerate(each.peers)
    ],
)
def test_a_scene_has_the_librarys_optimum_whatever_its_idle_columns_hold(name, peer):
    chosen = SCENES[name]
    net = chosen.network()
    for column in idle(chosen.table):
        put(net, chosen.table, column, sample(column))
    assert ours(net, peer)[0] == pytest.approx(peer(net), rel=SAME)


@pytest.mark.parametrize(
    ("table", "column"), [(table, name) for table in LEFT_OUT for name in LEFT_OUT[table]]
)
def test_a_column_that_is_left_out_is_named(table, column):
    net = scenes_of(table)[0].network()
    put(net, table, column, sample(column))
    if table != "storage" and column not in FLAGS:
        for flag in set(FLAGS.split()) & set(LEFT_OUT[table]):
            put(net, table, flag, True)
    said = read(net)[1]
    assert names(said, column) and names(said, table)


@pytest.mark.parametrize("table", WHOLE_TABLES)
def test_a_table_that_is_not_read_is_named_or_idle(table):
    net = deepcopy(chain())
    net[table] = pd.DataFrame([dict.fromkeys(DEFINED[table], 1)])
    if table in LEFT_OUT:
        assert names(read(net)[1], table)
    else:
        assert ours(net, rundcopp) == (pytest.approx(rundcopp(net), rel=SAME), "")


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize("table", [SETTINGS, "line", "fusion"])
def test_what_a_later_release_adds_is_named(table, as_file, write):
    net = deepcopy(chain())
    assert not read(write("grid.json", pp.to_json(net)) if as_file else net)[1]
    if table == "fusion":
        net[table] = pd.DataFrame({"bus": [1]})
    else:
        put(net, table, "fusion", 2.0)
    assert names(read(write("grid.json", pp.to_json(net)) if as_file else net)[1], "fusion")


@cache
def unchanged(name, peer):
    net = SCENES[name].network()
    return peer(net), read(net)[1].splitlines()


@in_full
@pytest.mark.parametrize(
    ("name", "column"), [(name, column) for name in SCENES for column in SCENES[name].changes]
)
def test_a_column_that_matters(name, column):
    chosen, moves = SCENES[name], []
    for peer in chosen.peers:
        net = chosen.network()
        put(net, chosen.table, column, chosen.changes[column])
        (got, said), wanted, (before, usual) = ours(net, peer), peer(net), unchanged(name, peer)
        if not any(names(line, column) for line in said.splitlines() if line not in usual):
            assert got == pytest.approx(wanted, rel=SAME), (peer.__name__, said)
        moves.append(abs(wanted / before - 1))
    assert max(moves) > MOVED


def edits(table, **cells):
    return lambda net: [put(net, table, column, value) for column, value in cells.items()]


def adds(make, *arguments, **more):
    return lambda net: make(net, *arguments, **more)


def stepped_load(net):
    net.poly_cost = EMPTY.poly_cost.copy()
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 200, 30]])
    pp.create_pwl_cost(net, 1, "load", [[5, 10, -80], [10, 20, -10]])


def priced_roof(net):
    unit(net, 1)
    free_mvar(net)
    net.poly_cost.loc[1, "element"] = 0


def free_mvar(net):
    net.poly_cost[["cq1_eur_per_mvar", "cq2_eur_per_mvar2"]] = 0.0


def priced_dc_line_beside_a_gen(net):
    pp.create_gen(net, 1, 0, index=4, **limits((0, 1), (-1, 1)))
    pp.create_poly_cost(net, 0, "dcline", 0.2)


def spare_dc_line(net):
    dc_line(net, 0, 1, 5)
    net.dcline.loc[0, "in_service"] = False


def swapped_grids(net):
    net.ext_grid.loc[1, ["controllable", "vm_pu"]] = False, 0.975
    net.ext_grid.index = [1, 0]


def twin(table, **cells):
    def add(net):
        net[table] = pd.concat([net[table], net[table].assign(**cells)], ignore_index=True)

    return add


def gen_without_floor(net):
    pp.create_gen(net, 2, 0, **limits((0, 1), (-1, 1)))
    net.gen["min_vm_pu"] = nan


def mixed_gens(net):
    pp.create_gen(net, 1, 0, min_vm_pu=0.5, max_vm_pu=1.1, **limits((0, 1), (-1, 1)))


def raised_floor(net):
    unit(net, 2)
    net.bus.loc[3, "min_vm_pu"] = 0.98


def sagging_open_end(net):
    net.load[["p_mw", "q_mvar"]] = 125.0, 40.0
    pp.create_switch(
        net, 0, pp.create_line_from_parameters(net, 0, 2, 1, 0.1, 0.4, 0, 1), "l", False
    )


def unpriced(net):
    net.poly_cost = EMPTY.poly_cost.copy()


def without_changer_types(net):
    net.trafo = net.trafo.assign(tap_changer_type=None, tap_phase_shifter=False)


# Words of the warning: a scene, and an edit on which runopp has another optimum than ours.
DEPARTURES = {
    "gives the cost to another": ("sgen-roof", priced_roof),
    "runopp turns them": ("load-dear", stepped_load),
    "to the unit before": ("pwl_cost-stepped", edits("pwl_cost", power_type="q")),
    "cp0_eur counts": ("pwl_cost-stepped", adds(pp.create_poly_cost, 0, "gen", 5, cp0_eur=90)),
    "keeps its sign": ("load-dear", edits("poly_cost", cp2_eur_per_mw2=0.1)),
    "unless some Mvar": ("poly_cost-quadratic", free_mvar),
    "runs it backwards": ("dcline-forwards", edits("dcline", p_mw=0.0)),
    "loss_percent is of": ("dcline-forwards", edits("dcline", loss_percent=9.0)),
    "loss_mw is paid": ("dcline-forwards", unpriced),
    "loss_mw is in MW": ("dcline-forwards", edits(SETTINGS, sn_mva=10)),
    "makes it a gain": ("dcline-backwards", adds(pp.create_poly_cost, 0, "dcline", 0.2)),
    "it keeps its cost": ("dcline-forwards", priced_dc_line_beside_a_gen),
    "mixes up the other": ("dcline-forwards", spare_dc_line),
    "source is held": ("bus-spur", adds(pp.create_xward, 2, 5, 2, 4, 3, 5, 60, 1.01)),
    "phases are added": ("bus-spur", adds(pp.create_asymmetric_load, 2, **PHASES)),
    "its own vm_pu": ("ext_grid-dear", swapped_grids),
    "min_vm_pu is empty": ("bus-sagging", gen_without_floor),
    "may give it to another gen": ("gen-held_up", mixed_gens),
    "the last do": ("gen-held_up", twin("gen", min_vm_pu=0.9)),
    "its open end": ("ext_grid-only_grid", sagging_open_end),
    "one for both": ("switch-busbar", raised_floor),
    "tap_phase_shifter holds": ("trafo-tapped", without_changer_types),
    "tap_at_star_point acts": ("trafo3w-tapped_inside", edits("trafo3w", tap_step_degree=nan)),
    "its own tap_pos": ("trafo-by_table", twin("trafo", tap_pos=1)),
    "adds the table": ("shunt-bank", twin("shunt", step_dependency_table=False)),
}


def departing(words):
    name, edit = DEPARTURES[words]
    edit(net := SCENES[name].network())
    return net


@pytest.mark.parametrize("words", DEPARTURES)
def test_a_rule_of_runopp_that_is_not_copied_is_named(words):
    assert words in read(departing(words))[1]


@in_full
@pytest.mark.parametrize("words", DEPARTURES)
def test_runopp_still_has_that_rule(words):
    assert words not in read(SCENES[DEPARTURES[words][0]].network())[1]
    got = ours(net := departing(words), runopp)[0]
    assert isfinite(got)
    with suppress(pp.OPFNotConverged, IndexError, ValueError):  # some rules make it fail
        assert got != pytest.approx(runopp(net), rel=SAME)


def test_the_manual_lists_what_is_left_out():
    text = (Path(__file__).parents[2] / "docs/formats.md").read_text()
    table = text.split("| Table | Columns |")[1].split("\n\n")[0]
    listed = {
        name: tuple(re.findall(r"`(\w+)`", columns))
        for _, names, columns, _ in (line.split("|") for line in table.splitlines()[2:])
        for name in re.findall(r"`(\w+)`", names)
    }
    assert listed == LEFT_OUT
