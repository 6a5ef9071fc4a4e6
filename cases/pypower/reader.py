"""Cases from other Python packages: PYPOWER dictionaries and pandapower networks."""

import warnings
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, InputWarning
from ..case import Case
from ..matpower.matlab import Script
from ..matpower.reader import case_from_tables


def from_pypower(data: Mapping[str, Any], name: str = "pypower") -> Case:
    fields: dict[str, Any] = {"version": str(data.get("version", "2"))}
    for key in ("baseMVA", "bus", "gen", "branch", "gencost", "dcline", "A"):
        if key in data:
            try:
                table = data[key].toarray() if hasattr(data[key], "toarray") else data[key]
                fields[key] = np.atleast_2d(
                    np.real_if_close(np.asarray(table)).astype(float, casting="same_kind")
                )
            except (TypeError, ValueError) as error:
                raise InputError(f"{name} case: {key} is not a table of real numbers") from error
    return case_from_tables(Script(fields), name=name, source=f"{name} case", first_bus=0)


def from_pandapower(net: Any) -> Case:
    """By pandapower's own conversion for an OPF. Buses keep their index as their name."""
    from pandapower.converter.pypower import to_ppc

    net, name = deepcopy(net), str(net.name or "pandapower")
    priced = len(net.poly_cost) + len(net.pwl_cost) > 0
    try:
        data = to_ppc(net, init="flat", mode="opf" if priced else "pf")
    except Exception as error:  # pandapower has no common base for its errors
        raise InputError(f"{name}: pandapower cannot convert this network ({error})") from error
    unmodelled = [
        table for table in ("dcline", "svc", "tcsc", "ssc", "vsc") if len(net.get(table, ()))
    ]
    if any(
        np.any(data.get(key, 0))
        for key in ("branch_r_asym", "branch_x_asym", "branch_g_asym", "branch_b_asym")
    ):
        unmodelled.append("an asymmetric impedance")
    if cut_off := len(net.get("_isolated_buses", ())):
        unmodelled.append(f"what has no path to a slack ({cut_off} buses)")
    for what in unmodelled:
        warnings.warn(f"{name}: {what} is not modelled", InputWarning, stacklevel=3)

    # Closed switches merge buses, and some elements add buses: those get numbers above the rest.
    lookup, count = net._pd2ppc_lookups["bus"], len(data["bus"])
    numbers = np.arange(count) + net.bus.index.max() + 1
    for index in sorted(net.bus.index, reverse=True):
        if 0 <= lookup[index] < count:
            numbers[lookup[index]] = index
    tables = {key: np.real(data[key]).copy() for key in ("bus", "gen", "branch")}
    ends = tables["branch"][:, :2].astype(int)
    # Iron losses have no column in the case format, so they move to the ends of their branch.
    iron = np.real(data.get("branch_g", np.zeros(len(ends)))) * data["baseMVA"] / 2
    taps = np.where(tables["branch"][:, 8] == 0, 1.0, tables["branch"][:, 8])
    np.add.at(tables["bus"][:, 4], ends.T, [iron / taps**2, iron])
    for key, width in (("bus", 1), ("gen", 1), ("branch", 2)):
        tables[key][:, :width] = numbers[tables[key][:, :width].astype(int)]
    tables["bus"][:, 10] = np.nan_to_num(tables["bus"][:, 10], nan=1)
    given = {"baseMVA": data["baseMVA"]} | ({"gencost": data["gencost"]} if priced else {})
    return replace(from_pypower(tables | given, name), source=name)
