"""Several starts, for a problem that is not convex: one may end at a saddle, or find nothing."""

import numpy as np

from ..base import Reason, Solution
from ..program import Program
from ..registry import prepare
from .convexity import finite_box

STARTS = 5
_STEP = 0.01  # typical units
# How far each further start lies from the first, as a share of the way to a random point.
DETOURS = (0.1, 0.4, 1.0)


def best_of_starts(program: Program, first: Solution, bent: np.ndarray, solver: str) -> Solution:
    """The further starts draw the columns marked `bent` at random."""
    random, found = np.random.default_rng(0), [first]
    for _ in range(STARTS - 1):
        start = np.where(bent, random.uniform(*finite_box(program, 1.0)), first.x)
        found.append(prepare(program.replace(start=start), solver).solve())
    return _best(program, found)


def off_the_saddle(program: Program, first: Solution, solver: str) -> Solution:
    """From a stationary point that is no minimum, a small step in any direction leads down."""
    step = np.random.default_rng(0).uniform(-_STEP, _STEP, program.size)
    starts = (np.clip(first.x + side, program.lower, program.upper) for side in (step, -step))
    others = (prepare(program.replace(start=x), solver) for x in starts)
    return _best(program, [first, *(other.solve() for other in others)])


def _best(program: Program, found: list[Solution]) -> Solution:
    """A start from which the cost falls without end outdoes every optimum."""
    for each in found:
        if each.reason is Reason.UNBOUNDED:
            return each
    return min((each for each in found if each.optimal), key=lambda each: program.objective(each.x))


def from_other_starts(program: Program, solver: str) -> Solution | None:
    """The first optimum, or a search that ran out of time. None if no start leads to either."""
    random = np.random.default_rng(0)
    for share in DETOURS:
        start = program.start + share * (random.uniform(*finite_box(program, 1.0)) - program.start)
        solution = prepare(program.replace(start=start), solver).solve()
        if solution.optimal or solution.reason is Reason.TIME:
            return solution
    return None
