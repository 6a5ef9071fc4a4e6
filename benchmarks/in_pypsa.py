"""A DC-OPF with linear costs in PyPSA, whose optimizer leaves out phase shifts."""

import logging
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

import gridclear as gc


def pypsa_solver(case: gc.Case, shape: Sequence[float] = (1.0,)) -> Callable[[], float]:
    """It builds the network from tables in memory, optimizes it with HiGHS, and gives the cost.

    `shape` is the factor on all loads in each hour.
    """
    import pypsa

    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)
    case = case.active
    buses, lines, units, loads = (
        pd.DataFrame([{f: getattr(r, f) for f in r.__slots__} for r in t])
        for t in (case.buses, case.branches, case.generators, case.loads)
    )
    costs = np.array([unit.cost.coefficients for unit in case.generators])

    def names(column: pd.Series) -> np.ndarray:
        return column.astype(str).to_numpy()

    def solve() -> float:
        grid = pypsa.Network()
        grid.set_snapshots(range(len(shape)))
        grid.add("Bus", names(buses["name"]))
        nominal = loads.groupby("bus")["p"].sum().reindex(buses["name"], fill_value=0).to_numpy()
        demand = np.outer(shape, nominal) + buses["shunt_mw"].to_numpy()
        grid.add(
            "Load",
            names(buses["name"]),
            bus=names(buses["name"]),
            p_set=pd.DataFrame(demand, grid.snapshots, names(buses["name"])),
        )
        grid.add(
            "Transformer",
            names(lines["name"]),
            bus0=names(lines["from_bus"]),
            bus1=names(lines["to_bus"]),
            s_nom=lines["rating"].to_numpy(),
            phase_shift=lines["shift"].to_numpy(),
            x=(lines["x"] * lines["tap"] * lines["rating"] / case.base_mva).to_numpy(),
        )
        grid.add(
            "Generator",
            names(units["name"]),
            bus=names(units["bus"]),
            p_nom=1.0,
            marginal_cost=costs[:, 1],
            p_min_pu=units["p_min"].to_numpy(),
            p_max_pu=units["p_max"].to_numpy(),
        )
        grid.optimize(solver_name="highs", log_to_console=False, progress=False)
        return grid.objective + len(shape) * costs[:, 0].sum()

    return solve
