"""What the benchmarks share. Each prints Markdown tables for docs/benchmarks.md."""

import re
import resource
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import gridclear as gc

warnings.simplefilter("ignore", gc.InputWarning)


def pglib(most_buses: int, suffix: str = "") -> list[str]:
    """PGLib's typical cases, or those ending in `__api` or `__sad`, smallest first."""
    sized = []
    for name in gc.cases.case_names():
        match = re.fullmatch(r"pglib_opf_case(\d+).*?(__api|__sad)?", name)
        if match and (match[2] or "") == suffix and int(match[1]) <= most_buses:
            sized.append((int(match[1]), name))
    return [name for _, name in sorted(sized)]


def short(name: str) -> str:
    return name.replace("pglib_opf_case", "pglib ")


def random_welfare(name: str, seed: int = 1, periods: int = 1, **more: Any) -> Any:
    return gc.models.social_welfare(gc.random_market(gc.load_case(name), seed, periods), **more)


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
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
