"""How curved an objective is, column by column."""

import numpy as np
from scipy import sparse

from ..program import Program

_SAMPLES = 9
_FLAT = 1e-5  # typical units; less curvature is only the rounding of a dual
_MEANT_AS_NONE = 5e3  # typical units
_REACH = 100.0  # typical units, to either side, where a column has no bound


def least_curvature(program: Program) -> np.ndarray:
    """Per column, curvature that the objective has for certain; negative where it is not convex.

    A part whose columns share cost terms gets its smallest eigenvalue. Nonlinear terms are
    judged at evenly spaced points between the bounds.
    """
    terms = tuple(program.objective_terms())
    hessians = [program.quadratic]
    if terms:
        low, high = finite_box(program, _REACH)
        points = np.linspace(low, high, _SAMPLES)
        hessians = [program.hessian(x, np.zeros(program.row_count)) for x in points]
    least = np.min([hessian.diagonal() for hessian in hessians], axis=0)
    linked = np.flatnonzero(np.diff(program.cost_links.indptr) > 1)
    if len(linked):
        nothing = np.empty(0, dtype=int)
        labels = program.select(np.arange(program.size), nothing).blocks()[0]
        for label in np.unique(labels[linked]):
            part = np.flatnonzero(labels == label)
            values = np.array([np.linalg.eigvalsh(h[part][:, part].toarray()) for h in hessians])
            lowest = values.min()
            least[part] = 0.0 if abs(lowest) < 1e-10 * abs(values).max() else lowest
    return np.where(np.isnan(least), 0.0, least)


def finite_box(program: Program, reach: float = 10.0) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, with each that is missing or meant as none put `reach` away from the start."""
    start = program.start
    low = np.where(program.lower > start - _MEANT_AS_NONE, program.lower, start - reach)
    return low, np.where(program.upper < start + _MEANT_AS_NONE, program.upper, start + reach)


def is_convex_at(program: Program, duals: np.ndarray) -> bool:
    """Whether the Lagrangian at these duals is convex, which makes a KKT point a global optimum.

    Nonlinear rows are judged at the points of `least_curvature`, and at as many random ones.
    """
    if not np.any(duals[program.nonlinear_rows]):
        return True
    low, high = finite_box(program, _REACH)
    points = np.random.default_rng(0).uniform(low, high, (_SAMPLES, program.size))
    for x in (*np.linspace(low, high, _SAMPLES), *points):
        hessian = program.hessian(x, duals)
        hessian.data = np.nan_to_num(hessian.data, posinf=0.0, neginf=0.0)
        floor = _FLAT * sparse.eye_array(program.size)
        if not program.replace(quadratic=sparse.csr_array(hessian + floor)).convex_quadratic:
            return False
    return True
