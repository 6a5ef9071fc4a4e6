"""Every network that pandapower bundles, up to 3,000 buses, against pandapower's own solvers.

Arguments choose networks by name. With costs, the DC and AC optima are held against `rundcopp` and
`runopp`. With set points in place of controls, the power made and all voltages are held against
`runpp`.
"""

import inspect
import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import partial
from time import process_time
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks as bundled
from common import binding, table

import gridclear as gc

MOST_BUSES, TOLERANCE = 3000, 1e-4
MOST_FOR_RUNOPP = 300  # buses; beyond, it takes minutes
TOO_LARGE = ("3120", "6470", "6495", "6515", "9241")  # not even loaded
_AS_IN_AN_OPF = {"calculate_voltage_angles": True, "voltage_depend_loads": False}
VARIANTS = {
    "create_cigre_network_mv": ("with_der", ["pv_wind", "all"]),
    "mv_oberrhein": ("scenario", ["generation"]),
    "create_synthetic_voltage_control_lv_network": (
        "network_class",
        ["rural_2", "village_1", "village_2", "suburb_1"],
    ),
    "ieee_european_lv_asymmetric": ("scenario", ["off_peak_1", "off_peak_1440"]),
}


def networks() -> Iterator[tuple[str, Callable[[], Any]]]:
    for name, make in inspect.getmembers(bundled, inspect.isfunction):
        if not make.__module__.startswith("pandapower.networks") or name.startswith("_"):
            continue
        needs = inspect.signature(make).parameters.values()
        if any(p.default is p.empty and p.kind is not p.VAR_KEYWORD for p in needs):
            continue
        if not any(size in name for size in TOO_LARGE):
            yield name, make
            key, values = VARIANTS.get(name, ("", []))
            yield from ((f"{name} {each}", partial(make, **{key: each})) for each in values)


def against_opf(net: Any, build: Any, peer: Any) -> tuple[float, str, str]:
    result = gc.solve(build(gc.load_case(net)))
    ours = f"{result.objective:.8g}" if result.succeeded else result.message.partition(", at")[0]
    limits = binding(result) if result.succeeded else ""
    try:
        # Where there is no solution, its 150 iterations would take minutes.
        peer(net := deepcopy(net), PDIPM_MAX_IT=150 if result.succeeded else 25)
    except pp.OPFNotConverged:
        return np.nan, f"{ours}; pandapower does not converge", limits
    gap = abs(result.objective - net.res_cost) / max(abs(net.res_cost), 1e-9)
    return gap, f"{ours} against {net.res_cost:.8g}", limits


def against_power_flow(net: Any) -> tuple[float, str, str]:
    """A power flow knows set points, and no limits."""
    net = deepcopy(net)
    for name in ("bus", "line", "trafo", "trafo3w", "gen", "ext_grid", "sgen", "load", "storage"):
        limits = net[name].filter(regex="^(min|max)_(vm|p|q|loading)_").columns
        net[name] = net[name].drop(columns=limits).assign(controllable=False)
    net.poly_cost, net.pwl_cost = net.poly_cost[:0], net.pwl_cost[:0]
    result = gc.solve(gc.models.ac_opf(gc.load_case(net)))
    try:
        pp.runpp(net, numba=False, tolerance_mva=1e-10, **_AS_IN_AN_OPF)
    except pp.LoadflowNotConverged:
        return np.nan, f"{result.status}; pandapower does not converge", ""
    if not result.succeeded:
        return np.nan, str(result.status), ""
    made = net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw.sum()
    voltages = result.prices.set_index("bus").v_pu.reindex(net.bus.index)
    gap = max(abs(result.objective / made - 1), abs(voltages - net.res_bus.vm_pu).max())
    return gap, f"{result.objective:.8g} against {made:.8g} MW", "0"


def main() -> None:
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")
    rows, agreeing = [], {}
    for name, make in networks():
        if sys.argv[1:] and name not in sys.argv[1:]:
            continue
        net = make()
        if not isinstance(net, pp.pandapowerNet) or not 0 < len(net.bus) <= MOST_BUSES:
            continue
        checks, priced = {}, len(net.poly_cost) + len(net.pwl_cost) > 0
        if priced:
            checks["rundcopp"] = against_opf(net, gc.models.dc_opf, pp.rundcopp)
        if priced and len(net.bus) <= MOST_FOR_RUNOPP:
            checks["runopp"] = against_opf(net, gc.models.ac_opf, partial(pp.runopp, numba=False))
        agreeing[name] = any(gap <= TOLERANCE for gap, _, _ in checks.values())
        if not priced or len(net.bus) <= MOST_FOR_RUNOPP or not agreeing[name]:
            checks["runpp"] = against_power_flow(net)
            agreeing[name] |= not priced and checks["runpp"][0] <= TOLERANCE
        for peer, (gap, text, limits) in checks.items():
            rows.append((name, len(net.bus), peer, text, f"{gap:.0e}", limits))
            print(*rows[-1], f"({process_time():.0f} s)", file=sys.stderr)
    title = f"pandapower's networks: {sum(agreeing.values())} of {len(agreeing)} agree"
    table(title, ("Network", "Buses", "Peer", "Result", "Gap", "Binding"), rows)


if __name__ == "__main__":
    main()
