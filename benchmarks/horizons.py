"""Time and memory of a centralized solve over many independent hours. Arguments are periods."""

import sys
from time import process_time

import numpy as np
from common import binding, in_fresh_process, table

import gridclear as gc


def solve(periods: int) -> tuple[float, str]:
    hours = np.arange(periods)
    load = 0.8 + 0.15 * np.sin(2 * np.pi * hours / 24) + 0.05 * np.sin(2 * np.pi * hours / 8760)
    loads = [{"name": "*", "profile": load.tolist()}]
    study = gc.load_study("pglib_opf_case118_ieee", loads=loads, algorithms=[])
    gc.solve(gc.models.dc_opf(gc.load_case("case5")))  # the imports are not what is measured
    began = process_time()
    result = study.run().centralized
    assert result.succeeded, result.message
    return process_time() - began, binding(result)


def measured(periods: int) -> list[str]:
    (seconds, limits), peak = in_fresh_process(solve, periods)
    each = f"{1e3 * seconds / periods:.1f} ms"
    return [f"{periods:,}", limits, f"{seconds:.1f} s", each, f"{peak:,.0f} MB"]


if __name__ == "__main__":
    headings = ["Periods", "Binding limits", "Time", "Per period", "Peak memory"]
    table("pglib 118_ieee", headings, map(measured, map(int, sys.argv[1:] or (240, 2400, 8760))))
