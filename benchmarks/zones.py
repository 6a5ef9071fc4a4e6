"""Market coupling on PGLib's grids, and a zonal day against the nodal one."""

import warnings
from functools import partial
from statistics import median
from time import perf_counter

from common import pglib, short, table
from storage import DAY

import gridclear as gc
from gridclear.cases.regions import partition

NETWORKS, ALGORITHMS, SECONDS = ("zonal", "flow-based"), ("newton", "admm", "peers"), 60


def coupled(network: str, name: str) -> dict[str, gc.Run]:
    """The zones are the grid's default regions: its areas, or else those of METIS."""
    case = gc.load_case(name)
    model = gc.models.dc_opf(case, network=network, zones=partition(case))
    return gc.compare(model, ALGORITHMS, time_limit=SECONDS).runs


def coupling_rows(network: str) -> list[list[str]]:
    found = {name: coupled(network, name) for name in pglib(3000)}
    rows = []
    for algorithm in ALGORITHMS:
        runs = {name: each[algorithm] for name, each in found.items()}
        rounds = [run.rounds for run in runs.values() if run.matches]
        missed = ", ".join(short(name) for name, run in runs.items() if not run.matches)
        counts = f"{len(rounds)} of {len(runs)}", f"{median(rounds):g}", f"{max(rounds):,}"
        rows.append([f"`{network}`", f"`{algorithm}`", *counts, missed])
    return rows


def day_rows() -> list[list[str]]:
    loads = [{"name": "*", "profile": [each / 100 for each in DAY]}]
    study, rows = partial(gc.load_study, "pglib_opf_case2869_pegase", loads=loads), []
    settings = [("dc", None), *((each, m) for each in NETWORKS for m in ("free", "within-zones"))]
    for network, mode in settings:
        began, keys = perf_counter(), {"zones": 8, "redispatch": mode} if mode else {}
        result = study(network=network, algorithms=[], **keys).run().centralized
        rows.append((network, mode or "", result.succeeded, perf_counter() - began))
    return [
        [f"`{a}`", b, "yes" if c else "no", f"{t:.1f} s", f"{t / rows[0][3]:.2f}"]
        for a, b, c, t in rows
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", gc.InputWarning)
    table(
        "A day of pglib 2869_pegase",
        ["Network", "Redispatch", "Feasible", "Time", "Over nodal"],
        day_rows(),
    )
    headings = ["Network", "Algorithm", "Match", "Median rounds", "Most", "Missed"]
    table("Market coupling", headings, (row for each in NETWORKS for row in coupling_rows(each)))
