"""The convex networks, outages, and feeders under a transmission grid.

Arguments choose parts: `gaps`, `split`, `peer`, `prices`, `outages`, `feeders`.
"""

import re
import sys
from time import process_time

from common import (
    PUBLISHED,
    against,
    binding,
    in_fresh_process,
    pglib,
    published_problem,
    rounds_to_criterion,
    run_one,
    short,
    table,
)

import gridclear as gc
from gridclear.cases.catalog import locate

# The best of PowerModelsADA.jl's three algorithms on its SOC model, each tuned.
PUBLISHED_SOC = dict(zip(PUBLISHED, (12, 32, 12, 11, 41, 3, 8, 11, 53), strict=True))
DGS = [
    {
        "name": f"DG{bus}",
        "bus": bus,
        "p_max": 1.5,
        "kappa": 0.4,
        "cost_linear": cost,
        "cost_quadratic": 4,
    }
    for bus, cost in ((18, 22), (25, 26), (33, 30))
]


def soc(name: str):
    return gc.models.ac_opf(gc.load_case(name), network="soc")


def gaps() -> None:
    text = (locate("pglib_opf_case3_lmbd").parent / "BASELINE.md").read_text()
    rows = re.findall(
        r"^\| (pglib\w+) \|(?:[^|]*\|){3} (\S+) \|[^|]*\| (\S+) \|", text, re.MULTILINE
    )
    printed, names, exceptions = {name: rest for name, *rest in rows}, pglib(3000), []
    for name in names:
        result, (cost, gap) = gc.solve(soc(name)), map(float, printed[name])
        ours = 100 * (1 - result.objective / cost)
        print(short(name), f"{ours:.3f}", gap, f"{result.seconds:.0f} s", file=sys.stderr)
        if not abs(ours - gap) <= 0.02:
            exceptions.append(f"{short(name)}: {ours:.3f} against {gap} ({result.message})")
    print(f"\n{len(names) - len(exceptions)} of {len(names)} gaps agree.", *exceptions, sep="\n- ")


def beside_the_peer(name: str) -> list[str]:
    model, regions = published_problem(name, "ac")
    relaxed = gc.models.ac_opf(model.market.whole_case, network="soc")
    # A loose tolerance ends the run soon after the criterion is met.
    central, run = gc.compare(
        relaxed, ["admm"], regions=regions, tol=1e-2, max_rounds=200
    ).results.values()
    return [
        name,
        binding(central),
        against(rounds_to_criterion(run, central.objective), PUBLISHED_SOC[name]),
    ]


def split() -> None:
    found, rows = {}, []
    for name in pglib(600):
        found[name] = gc.compare(soc(name), ["barrier", "admm"], max_rounds=500).runs
        ends = [(run.rounds, run.succeeded, binding(run)) for run in found[name].values()]
        print(short(name), *ends, file=sys.stderr)
    for algorithm in ("barrier", "admm"):
        runs = {name: each[algorithm] for name, each in found.items()}
        rounds = [run.rounds for run in runs.values() if run.succeeded]
        missed = ", ".join(short(name) for name, run in runs.items() if not run.succeeded)
        counts = [f"{len(rounds)} of {len(runs)}", f"{min(rounds)} to {max(rounds)}"]
        rows.append([f"`{algorithm}`", binding(*runs.values()), *counts, missed])
    table("soc up to 600 buses", ["", "Binding limits", "Match", "Rounds", "Missed"], rows)


def peer() -> None:
    table(
        "admm on soc",
        ["Case", "Binding limits", "Rounds (published)"],
        map(beside_the_peer, PUBLISHED),
    )


def feeder_prices(name: str) -> list[list[str]]:
    networks = ("ac", "soc", "lindistflow")
    found = {each: gc.solve(gc.load_study(name, network=each).build()) for each in networks}
    exact, rows = found["ac"].prices["price"], []
    for network, result in found.items():
        prices = result.prices["price"]
        spread = f"{prices.min():.3f} to {prices.max():.3f}"
        distance = f"{abs(prices - exact).max():.1g}" if network != "ac" else ""
        rows.append(
            [name, f"`{network}`", binding(result), f"{result.objective:.2f}", spread, distance]
        )
    return rows


def prices() -> None:
    studies = ("feeder33-low-dg", "feeder33-high-dg", "feeder141")
    headings = ["Study", "Network", "Binding lines", "Cost", "Prices", "Largest difference from AC"]
    table("Feeder prices", headings, (row for name in studies for row in feeder_prices(name)))


def with_outages(factor: float) -> list[str]:
    def timed(**more):
        began = process_time()
        result = gc.load_study("pglib_opf_case1354_pegase", algorithms=[], **more).run().centralized
        return process_time() - began, result

    plain = min(timed()[0] for _ in range(3))
    seconds, result = timed(outages="all", emergency_rating=factor)
    ending = f"{result.objective:,.0f}" if result.succeeded else result.message.partition(", at")[0]
    return [f"{factor:g}", ending, str(len(result.security)), f"{seconds / plain:.1f}"]


def outages() -> None:
    measured = (in_fresh_process(with_outages, factor) for factor in (1, 1.5, 3))
    headings = [
        "Emergency rating",
        "Result",
        "Binding after outages",
        "Over the plain solve",
        "Peak memory",
    ]
    table("pglib 1354_pegase", headings, ([*cells, f"{peak:.0f} MB"] for cells, peak in measured))


def with_feeders(count: int, algorithm: str) -> list[str]:
    name = "pglib_opf_case118_ieee"
    buses = [load.bus for load in gc.load_case(name).loads][:count]
    feeders = [{"name": "feeder", "case": "case33bw", "at": buses, "generators": DGS}]
    run = run_one(gc.load_study(name, model="ac-opf", feeders=feeders).build(), algorithm)
    gap = f"{run.objective_gap:.0e}" + ("" if run.succeeded else " (missed)")
    return [
        f"`{algorithm}`",
        str(count),
        binding(run),
        gap,
        str(run.rounds),
        f"{run.seconds:.1f} s",
    ]


def feeders() -> None:
    measured = (in_fresh_process(with_feeders, n, a) for a in ("barrier", "admm") for n in (5, 50))
    headings = ["", "Feeders", "Binding limits", "Gap", "Rounds", "Time", "Peak memory"]
    table("pglib 118_ieee", headings, ([*cells, f"{peak:.0f} MB"] for cells, peak in measured))


PARTS = {part.__name__: part for part in (prices, outages, feeders, gaps, split, peer)}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or PARTS:
        PARTS[chosen]()
