"""An agent's costs and limits as messages, for mechanisms in which it hands them to another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...solvers.program import Program
from ...solvers.shapes import Terms


@dataclass(frozen=True)
class Limits:
    lower: np.ndarray
    upper: np.ndarray
    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray

    @classmethod
    def of(cls, own: Program) -> "Limits":
        return cls(own.lower, own.upper, own.matrix, own.row_lower, own.row_upper)


@dataclass(frozen=True)
class Costs:
    linear: np.ndarray
    quadratic: sparse.csr_array
    terms: tuple[Terms, ...]

    @classmethod
    def of(cls, own: Program) -> "Costs":
        return cls(own.linear, own.quadratic, own.terms)


def pooled(limits: Sequence[Limits], costs: Sequence[Costs] = ()) -> Program:
    """One program from several agents' disclosures: the columns and rows of each in turn."""
    sides = {
        name: np.concatenate([getattr(each, name) for each in limits])
        for name in ("lower", "upper", "row_lower", "row_upper")
    }
    matrix = sparse.block_diag([each.matrix for each in limits], format="csr")
    start = np.clip(0.0, sides["lower"], sides["upper"])
    program = Program.of(np.zeros(len(start)), matrix, start=start, **sides)
    if not costs:
        return program
    firsts = np.cumsum([0, *(len(each.linear) for each in costs)])[:-1]
    return program.replace(
        linear=np.concatenate([each.linear for each in costs]),
        quadratic=sparse.csr_array(sparse.block_diag([each.quadratic for each in costs])),
        terms=tuple(
            replace(group, columns=group.columns + first)
            for each, first in zip(costs, firsts, strict=True)
            for group in each.terms
        ),
    )
