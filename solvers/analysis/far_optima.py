"""Solutions very far from the typical size, and problems with no optimum at all.

A solver stops once the slope is under its tolerance, which that of log x is at x = 1e8. And the
compiler takes a limit beyond 1e12 typical units as none. So such a solution is solved again in
units of its own size, with all limits, until it stays where it is or has plainly no end.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..base import Point, Reason, Solution, Status
from ..compiler.compiled import Compiled
from ..compiler.scaling import in_typical_units
from ..program import Program

_FAR = 1e3  # typical units
_ENDLESS = 1e30  # typical units
_MOST_PASSES = 12
_NO_GAIN = 1e-9  # share of all costs


def followed_out(
    compiled: Compiled, solution: Solution, solve: Callable[[Program], Solution]
) -> Solution:
    """`solution` itself, unless it lies far out or was found unbounded."""
    program = compiled.program
    far = solution.optimal and bool(program.terms) and program.reach(solution.x) > _FAR
    if not (far or solution.reason is Reason.UNBOUNDED):
        return solution
    whole = _with_all_limits(compiled)
    if solution.reason is Reason.UNBOUNDED:
        dropped = _dropped(program, whole)
        if not dropped:
            return solution
        sizes = np.full(program.size, dropped)
        again = _in_units_of(compiled, whole, sizes, program.start, solve)
        return again if again.optimal else solution
    for _ in range(_MOST_PASSES):
        x = solution.x
        again = _in_units_of(compiled, whole, np.maximum(abs(x - program.origin), 1.0), x, solve)
        diverged = again.reason is Reason.UNBOUNDED
        gain = program.objective(x) - program.objective(again.x) if again.optimal else 0.0
        if not (diverged or gain > _NO_GAIN * abs(program.costs(x)).sum()):
            return solution
        endless = (abs(again.x) > _ENDLESS) & np.isinf(np.where(x > 0, whole.upper, whole.lower))
        if diverged or endless.any():
            name = compiled.variables[int(abs(x).argmax())].name
            cause = f"the objective improves as {name} grows without end"
            message = f"{solution.message}: no optimum (unbounded), since {cause}"
            return Solution(
                Status.FAILED, message, x * np.nan, solution.duals * np.nan, reason=Reason.UNBOUNDED
            )
        solution = again
    return replace(
        solution, status=Status.FAILED, message=f"{solution.message}: it does not settle"
    )


def _in_units_of(
    compiled: Compiled,
    whole: Program,
    sizes: np.ndarray,
    start: np.ndarray,
    solve: Callable[[Program], Solution],
) -> Solution:
    rows = np.ones(whole.row_count)
    measured = whole.replace(start=start).rescaled(np.ones(whole.size), rows, 1.0)
    unit = whole.unit * np.where(whole.integer, 1.0, sizes)
    scaled = in_typical_units(measured, unit, rows * np.nan, np.nan)
    found = solve(scaled)
    x, duals = compiled.converted(Point(found.x, found.duals), scaled)
    bound = found.bound * scaled.cost_unit / whole.cost_unit
    return replace(found, x=np.clip(x, whole.lower, whole.upper), duals=duals, bound=bound)


def _with_all_limits(compiled: Compiled) -> Program:
    program, limits = compiled.program, {}
    for prefix, items, unit in (
        ("", compiled.variables, program.unit),
        ("row_", compiled.constraints, program.row_unit),
    ):
        for name, side in (("lower", "lb"), ("upper", "ub")):
            kept = getattr(program, prefix + name)
            written = np.array([getattr(item, side) for item in items], dtype=float) / unit
            limits[prefix + name] = np.where(np.isinf(kept) & ~np.isnan(written), written, kept)
    return program.replace(**limits)


def _dropped(program: Program, whole: Program) -> float:
    """The size of the nearest limit that the compiler left out; 0 if there is none."""
    names = ("lower", "upper", "row_lower", "row_upper")
    kept, written = (
        np.concatenate([getattr(each, name) for name in names]) for each in (program, whole)
    )
    sizes = abs(written[np.isinf(kept) & np.isfinite(written)])
    return float(sizes.min()) if len(sizes) else 0.0
