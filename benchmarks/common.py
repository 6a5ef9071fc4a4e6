"""What the benchmarks share. Each prints Markdown tables for docs/benchmarks.md."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from typing import Any

import gridclear as gc
from gridclear.cases.catalog import locate
from gridclear.studies.papers.newton import congested

warnings.simplefilter("ignore", gc.InputWarning)


def pglib(most_buses: int, suffix: str = "") -> list[str]:
    """PGLib's typical cases, or those ending in `__api` or `__sad`, smallest first."""
    sized = []
    for name in gc.cases.case_names():
        match = re.fullmatch(r"pglib_opf_case(\d+).*?(__api|__sad)?", name)
        if match and (match[2] or "") == suffix and int(match[1]) <= most_buses:
            sized.append((int(match[1]), name))
    return [name for _, name in sorted(sized)]


def published_optima() -> dict[str, str]:
    """The AC costs of PGLib's BASELINE.md, as printed."""
    text = (locate("pglib_opf_case3_lmbd").parent / "BASELINE.md").read_text()
    return dict(re.findall(r"^\| (pglib\w+) \|(?:[^|]*\|){3} (\S+) \|", text, re.MULTILINE))


def short(name: str) -> str:
    return name.replace("pglib_opf_case", "pglib ")


def random_welfare(name: str, seed: int = 1, periods: int = 1, **more: Any) -> Any:
    return gc.models.social_welfare(gc.random_market(gc.load_case(name), seed, periods), **more)


def congested_welfare(name: str, seed: int = 1, periods: int = 1, **more: Any) -> Any:
    """The same market, with the busiest tenth of its lines held to 90% of their flow."""
    case = gc.random_market(gc.load_case(name), seed, periods)
    optimum = gc.solve(gc.models.social_welfare(case, **more))
    return gc.models.social_welfare(congested(case, optimum), **more)


def run_one(
    model: Any, algorithm: str, options: dict[str, Any] | None = None, **more: Any
) -> gc.Run:
    comparison = gc.compare(model, [algorithm], options={algorithm: options or {}}, **more)
    return comparison.runs[algorithm]


def table(title: str, headings: Iterable[Any], rows: Iterable[Iterable[Any]]) -> None:
    headings = list(headings)
    print(f"\n### {title}\n")
    for row in (headings, ["---"] * len(headings)):
        print("| " + " | ".join(map(str, row)) + " |")
    for cells in rows:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def in_fresh_process(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result of `work`, and the peak memory of its process in MB."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = work(*arguments)
    # Linux's own figure, since `getrusage` carries over the peak of the parent process.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return result, int(peak[1]) / 1024


# The comparison of PowerModelsADA.jl v0.1.1, with a penalty tuned for each cell: regions, then
# rounds of ADMM, ATC and APP. It does not publish its partitions; these follow its area counts.
PUBLISHED = {
    "14_ieee": ({1: range(1, 6), 2: range(6, 15)}, {"ac": (14, 28, 31), "dc": (15, 45, 21)}),
    "24_ieee_rts": ("area", {"ac": (97, 67, 207), "dc": (174, 60, 199)}),
    "30_ieee": ("case30", {"ac": (24, 43, 25), "dc": (21, 45, 20)}),
    "30pwl": ("area", {"ac": (24, 36, 49), "dc": (18, 42, 20)}),
    "39_epri": ("area", {"ac": (89, 1261, 873), "dc": (69, 69, 64)}),
    "73_ieee_rts": ("area", {"ac": (61, 58, 83), "dc": (75, 55, 79)}),
    "179_goc": ("area", {"ac": (66, 81, 166), "dc": (37, 27, 44)}),
    "300_ieee": ("zone", {"ac": (66, 920, 77), "dc": (26, 58, 36)}),
    "588_sdet": ("area", {"ac": (871, 1971, 1283), "dc": (656, 655, 1156)}),
}
OPF = {"ac": gc.models.ac_opf, "dc": gc.models.dc_opf}


def published_problem(name: str, kind: str) -> tuple[Any, Any]:
    """The model, with the peer's DC convention, and its regions."""
    regions = PUBLISHED[name][0]
    if regions == "case30":
        regions = {bus.name: bus.area for bus in gc.load_case("case30").buses}
    case = gc.load_case("case30pwl" if name == "30pwl" else f"pglib_opf_case{name}")
    return OPF[kind](case, dc_convention="powermodels"), regions


def rounds_to_criterion(run: gc.Run, optimum: float) -> int | None:
    """The first round with a mismatch under 0.01 and a cost within 1%.

    The peer's APP measures a copy against its neighbour's: twice the distance from their mean.
    """
    history = run.history
    mismatch = history["mismatch"] * (2 if run.algorithm == "app" else 1)
    near = (mismatch < 0.01) & (abs(history["objective"] / optimum - 1) < 0.01)
    return int(history["round"][near].min()) if near.any() else None


def against(ours: int | None, theirs: int) -> str:
    """A loss is in bold."""
    return f"{ours} ({theirs})" if ours and ours <= theirs else f"**{ours or 'missed'}** ({theirs})"


def rounds_and_gap(run: gc.Run) -> str:
    return f"{run.rounds}, gap {run.objective_gap:.0e}" + ("" if run.succeeded else " (missed)")


def binding(*results: gc.Result) -> str:
    """How many line limits bind, over all periods and scenarios; for several results, the range."""
    counts = [int(result.flows["congested"].sum()) for result in results]
    return " to ".join(map(str, dict.fromkeys((min(counts), max(counts)))))


@contextmanager
def ipopt_clock() -> Iterator[list[float]]:
    """The seconds of each call into Ipopt, which include its function evaluations."""
    from gridclear.solvers.backends.ipopt import Ipopt

    seconds: list[float] = []
    original = Ipopt._call

    def clocked(*arguments: Any) -> Any:
        began = perf_counter()
        found = original(*arguments)
        seconds.append(perf_counter() - began)
        return found

    Ipopt._call = clocked
    try:
        yield seconds
    finally:
        Ipopt._call = original
