"""`hull` on days of pglib-uc, beside HiGHS. Times leave out building and compiling.

Arguments are parts: rts (two days with a known bound), others (ten more), ca, ferc, network.
HiGHS runs on the first part alone, unless --highs is given; --no-highs leaves it out.
"""

import sys
from time import perf_counter

from common import binding, in_fresh_process, table

import gridclear as gc
from gridclear.solvers.backends.highs import Highs
from gridclear.solvers.compiler.from_pyomo import compile_model

# By column generation on pglib-uc's own Pyomo model, to 1e-6.
KNOWN = {"pglib_uc_rts_gmlc_2020-07-06": 3_722_477, "pglib_uc_rts_gmlc_2020-01-27": 1_226_663}
RTS = [name for name in gc.cases.case_names() if name.startswith("pglib_uc_rts")]
PARTS = {
    "rts": list(KNOWN),
    "others": [name for name in RTS if name not in KNOWN],
    "ca": ["pglib_uc_ca_2014-09-01_reserves_3"],
    "ferc": ["pglib_uc_ferc_2015-01-01_lw"],
    "network": ["rts-gmlc-day"],
}
HIGHS_SECONDS = 300


def by_hull(name: str) -> list[str]:
    model, clock = gc.load_study(name).build(), {}

    def watch(label, record):
        clock[record.round if record else 0] = perf_counter()

    run = gc.compare(model, ["hull"], reference=False, watch=watch).runs["hull"]
    assert run.succeeded, run.message
    rounds, uplifts = run.details["bound_rounds"], run.pricing_rules["lost_opportunity"]
    off = f" ({abs(run.bound / KNOWN[name] - 1):.0e})" if name in KNOWN else ""
    return [
        binding(run),
        f"{run.bound:,.2f}{off}",
        f"{rounds}, {clock[rounds] - clock[0]:.0f} s",
        f"{run.objective / run.bound - 1:.3%}",
        f"{run.rounds}, {clock[run.rounds] - clock[0]:.0f} s",
        f"{run.violation:.0e}",
        " / ".join(f"{each:,.0f}" for each in uplifts),
    ]


def by_highs(name: str) -> str:
    compiled = compile_model(gc.load_study(name).build())
    solver, began = Highs(compiled.program, HIGHS_SECONDS), perf_counter()
    solver.gap = 1e-4
    found = solver.solve()
    ends = (found.bound, compiled.program.objective(found.x))
    low, high = (f"{compiled.model_objective(end):,.0f}" for end in ends)
    return f"{perf_counter() - began:.0f} s{'' if found.optimal else ', stopped'}: {low} to {high}"


def measured(name: str, with_highs: bool) -> list[str]:
    cells, peak = in_fresh_process(by_hull, name)
    highs = in_fresh_process(by_highs, name)[0] if with_highs else "-"
    return [name.removeprefix("pglib_uc_"), *cells, f"{peak:,.0f} MB", highs]


if __name__ == "__main__":
    flags = {each for each in sys.argv[1:] if each.startswith("--")}
    parts = [each for each in sys.argv[1:] if each not in flags] or list(PARTS)
    headings = ["Day", "Binding limits", "Hull bound (error)", "Rounds and time to it"]
    headings += ["Schedule over it", "Rounds and time in all", "Violation"]
    headings += ["Uplift: fixed / relaxed / hull", "Peak memory", "HiGHS to 1e-4"]
    rows = (
        measured(name, "--highs" in flags or (part == "rts" and "--no-highs" not in flags))
        for part in parts
        for name in PARTS.get(part, [part])
    )
    table("Unit commitment", headings, rows)
