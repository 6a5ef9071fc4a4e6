"""Many independent hours: against PyPSA, and against one warm HiGHS model of a single hour."""

import json
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import highspy
import numpy as np
from common import binding, in_fresh_process, table
from in_pypsa import pypsa_solver

import gridclear as gc
from gridclear.solvers.compiler.from_pyomo import compile_model

GRIDS = ("118_ieee", "57_ieee", "162_ieee_dtc")
YEAR, WITH_PYPSA = 8760, 1000


def shape(periods: int) -> np.ndarray:
    hours = np.arange(periods)
    return 0.8 + 0.15 * np.sin(2 * np.pi * hours / 24) + 0.05 * np.sin(2 * np.pi * hours / YEAR)


def ours(name: str, periods: int) -> tuple[float, float, str]:
    """From the study file to the tables."""
    with TemporaryDirectory() as folder:
        path, profile = Path(folder, "hours.toml"), json.dumps(shape(periods).tolist())
        path.write_text(f'case = "{name}"\nloads = [{{ name = "*", profile = {profile} }}]')
        gc.load_study("case5", algorithms=[]).run()  # the imports are not what is measured
        began = process_time()
        result = gc.load_study(path, algorithms=[]).run().centralized
        seconds = process_time() - began
    assert result.succeeded, result.message
    return seconds, result.objective, binding(result)


def warm_highs(name: str, periods: int) -> tuple[float, float]:
    """Only the solves, and reading their values and duals: no model, check or table."""
    case = gc.load_case(name)
    compiled = compile_model(gc.models.dc_opf(case))
    program, highs = compiled.program, highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(program.size, program.lower, program.upper)
    highs.changeColsCost(program.size, np.arange(program.size), program.linear)
    matrix, limits = program.matrix, (program.row_lower, program.row_upper)
    entries = (matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    highs.addRows(program.row_count, *limits, *entries)
    loads = case.active.loads
    at = compiled.rows(compiled.model.balance[load.bus, 1] for load in loads)
    rows = np.unique(at).astype(np.int32)
    nominal = np.bincount(at, [load.p for load in loads])[rows] / program.row_unit[rows]
    began, cost = process_time(), 0.0
    for factor in shape(periods):
        sides = program.row_lower[rows] + (factor - 1) * nominal
        highs.changeRowsBounds(len(rows), rows, sides, sides)
        highs.run()
        found = highs.getSolution()
        x, _ = np.array(found.col_value), np.array(found.row_dual)
        cost += compiled.model_objective(program.linear @ x)
    return process_time() - began, cost


def in_pypsa(name: str, periods: int) -> tuple[float, float]:
    warnings.simplefilter("ignore", FutureWarning)
    pypsa_solver(gc.load_case("pglib_opf_case5_pjm"))()
    solve, began = pypsa_solver(gc.load_case(name), shape(periods)), process_time()
    cost = solve()
    return process_time() - began, cost


def measured(grid: str, periods: int) -> list[str]:
    name = f"pglib_opf_case{grid}"
    (seconds, cost, limits), peak = in_fresh_process(ours, name, periods)
    cells = [f"pglib {grid}", f"{periods:,}", limits, f"{seconds:.1f} s", f"{peak:,.0f} MB"]
    for peer in (warm_highs, in_pypsa) if periods <= WITH_PYPSA else (warm_highs,):
        (theirs, their_cost), _ = in_fresh_process(peer, name, periods)
        assert abs(their_cost / cost - 1) < 1e-6, (their_cost, cost)
        cells.append(f"{seconds / theirs:.2f}")
    return cells + [""] * (periods > WITH_PYPSA)


if __name__ == "__main__":
    headings = ["Grid", "Hours", "Binding", "Time", "Peak memory", "Over warm HiGHS", "Over PyPSA"]
    rows = (measured(grid, hours) for grid in sys.argv[1:] or GRIDS for hours in (WITH_PYPSA, YEAR))
    table("Independent hours", headings, rows)
