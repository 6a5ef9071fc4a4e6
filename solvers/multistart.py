"""Several starts, for a problem that is not convex: one may end at a saddle, or find nothing."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from .base import Solution
from .convexity import finite_box
from .program import Program
from .registry import prepare

_STARTS = 5
# How far each further start lies from the first, as a share of the way to a random point.
DETOURS = (0.1, 0.4, 1.0)


def best_of_starts(
    program: Program, first: Solution, solver: str, time_limit: float | None
) -> Solution:
    random, found = np.random.default_rng(0), [first]
    curved = np.diff(program.cost_links.indptr) > 0
    for _ in range(_STARTS - 1):
        start = np.where(curved, random.uniform(*finite_box(program, 1.0)), first.x)
        found.append(prepare(program.replace(start=start), solver, time_limit=time_limit).solve())
    best = min((each for each in found if each.optimal), key=lambda each: program.objective(each.x))
    caveat = f"the best of {_STARTS} starts: the costs are not convex, so it may be only local"
    return replace(best, message=f"{best.message}, as {caveat}")


def from_other_starts(program: Program, solver: str, time_limit: float | None) -> Solution | None:
    """The first optimum, or a search that ran out of time. None if no start leads to either."""
    random, began = np.random.default_rng(0), perf_counter()
    for share in DETOURS:
        left = None if time_limit is None else max(time_limit - (perf_counter() - began), 1e-3)
        start = program.start + share * (random.uniform(*finite_box(program, 1.0)) - program.start)
        solution = prepare(program.replace(start=start), solver, time_limit=left).solve()
        if solution.optimal or solution.timed_out:
            return solution
    return None
