"""Duals for a solver that gives none: those of the program linearized at its solution."""

import numpy as np

from ..program import Program
from .highs import Highs

_REACH = 0.1  # typical units


def duals_at(program: Program, x: np.ndarray, gradient: np.ndarray) -> np.ndarray | None:
    """Those of the program linearized at its solution `x`, with the integers fixed."""
    reach = np.where(program.integer, 0.0, _REACH)
    held = program.activity(x) - program.excess(x)
    linearized = Program.of(
        gradient,
        program.jacobian(x),
        lower=np.clip(program.lower - x, -reach, 0.0),
        upper=np.clip(program.upper - x, 0.0, reach),
        row_lower=program.row_lower - held,
        row_upper=program.row_upper - held,
    )
    solution = Highs(linearized).solve()
    return solution.duals if solution.optimal else None
