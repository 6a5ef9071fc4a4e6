"""Several starts, for an objective that is not convex: one may stop at a saddle or a peak."""

from dataclasses import replace

import numpy as np

from .base import Solution
from .convexity import finite_box
from .program import Program
from .registry import prepare

_STARTS = 5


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
