"""`newton` on large random markets: against each centralized solver, and time and memory."""

from common import binding, in_fresh_process, random_welfare, run_one, short, table

import gridclear as gc

SIZES = [
    ("pglib_opf_case300_ieee", 1),
    ("pglib_opf_case300_ieee", 3),
    ("pglib_opf_case300_ieee", 30),
    ("pglib_opf_case2869_pegase", 1),
    ("pglib_opf_case2869_pegase", 3),
    ("pglib_opf_case2869_pegase", 24),
    ("pglib_opf_case9241_pegase", 1),
]


def against_solvers() -> list[list[str]]:
    model = random_welfare("pglib_opf_case300_ieee", periods=32)
    run = run_one(model, "newton")
    assert run.matches and run.flows["congested"].any()
    print(f"\n{binding(run)} binding limits")
    rows = [["`newton`", f"{run.seconds:.2f} s", "1"]]
    for solver in ("clarabel", "ipopt", "highs"):
        result = gc.solve(model, solver=solver, time_limit=15)
        agrees = abs(result.objective / run.objective - 1) < 1e-6
        ratio = f"{result.seconds / run.seconds:.1f}" if agrees else result.message
        rows.append([solver, f"{result.seconds:.2f} s", ratio])
    return rows


def clear(name: str, periods: int, own_costs: bool = False) -> list[str]:
    """With no reference: a feasible point without regret is optimal."""
    model = (
        gc.models.dc_opf(gc.load_case(name)) if own_costs else random_welfare(name, periods=periods)
    )
    run = run_one(model, "newton", reference=False)
    assert run.succeeded and all(run.equilibrium.values()), run.message
    label = short(name) + ", own costs" * own_costs
    return [
        label,
        str(periods),
        binding(run),
        str(run.rounds),
        f"{run.seconds:.2f} s",
    ]


def sized(size: tuple) -> list[str]:
    cells, peak = in_fresh_process(clear, *size)
    return [*cells, f"{peak:,.0f} MB"]


if __name__ == "__main__":
    table("pglib 300_ieee, 32 periods", ["", "Time", "Over `newton`"], against_solvers())
    headings = ["Case", "Periods", "Binding limits", "Rounds", "Time", "Peak memory"]
    table("Scale", headings, map(sized, [*SIZES, ("pglib_opf_case9241_pegase", 1, True)]))
