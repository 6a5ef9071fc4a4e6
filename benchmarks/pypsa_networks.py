"""PyPSA networks against PyPSA's own `optimize`, and `newton` or `hull` against our optimum.

The arguments are netCDF files. For PyPSA's examples, run each of its notebooks and export the
network whenever it is about to be optimized. Networks with one objective and size count once.
"""

import logging
import sys
import warnings
from collections.abc import Iterator
from math import isnan
from pathlib import Path

import pypsa
from common import table

import gridclear as gc

TOLERANCE, MOST_SNAPSHOTS, SECONDS = 1e-6, 200, 120


def ours(network: pypsa.Network, wanted: float) -> tuple[bool, str, str]:
    """Whether it reaches the objective, how near or why not, and what the algorithm did."""
    try:
        case = gc.load_case(network, invest=True)
    except gc.InputError as error:
        return False, f"refused: {str(error).partition(': ')[2]}", ""
    build = gc.models.stochastic_dispatch if case.scenarios else gc.models.dc_opf
    model = (gc.models.unit_commitment if case.has_commitment else build)(case)
    result = gc.solve(model, mip_gap=TOLERANCE / 10, time_limit=SECONDS)
    error = abs(result.objective - wanted) / max(abs(wanted), 1.0)
    if not error <= TOLERANCE:
        causes = "; ".join(text.partition(": ")[2] for text in case.warnings)
        return False, f"{error:.0e}: {causes or result.message}", ""
    if case.periods > MOST_SNAPSHOTS:
        return True, f"{error:.0e}", ""
    name = "newton" if isnan(result.bound) else "hull"
    try:
        run = gc.compare(model, [name], time_limit=SECONDS).runs[name]
    except gc.InputError as refusal:
        return True, f"{error:.0e}", f"**{name}**: {refusal}"
    outcome = f"{name}, {run.rounds} rounds" if run.matches else f"**{name}**: {run.message:.200}"
    return True, f"{error:.0e}", outcome


def rows(files: list[Path], reached: list[bool]) -> Iterator[tuple[object, ...]]:
    seen = set()
    for file in files:
        network = pypsa.Network(file)
        settings = {"multi_investment_periods": network.has_investment_periods, "mip_rel_gap": 0.0}
        settings["time_limit"] = SECONDS / 4
        status = network.optimize(include_objective_constant=False, output_flag=False, **settings)
        size = len(network.buses), len(network.snapshots)
        if status != ("ok", "optimal") or (key := (f"{network.objective:.9g}", size)) in seen:
            continue
        seen.add(key)
        good, *cells = ours(pypsa.Network(file), network.objective)
        reached.append(good)
        yield file.stem, *size, key[0], *cells


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    pypsa.options.general.allow_network_requests = False
    reached: list[bool] = []
    headings = ["Network", "Buses", "Snapshots", "PyPSA's objective", "Our error", "Matched by"]
    table(f"PyPSA {pypsa.__version__}", headings, rows(list(map(Path, sys.argv[1:])), reached))
    print(f"\n{sum(reached)} of {len(reached)} reach the objective to {TOLERANCE:g}.")
