"""The periods of a program, found from its sparsity, and a cut that makes them blocks.

The network's equations fall into independent parts, one for each period, scenario and island: the
`stages`. Only thin rows join them, such as a store's balance, a ramp or a budget.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...solvers.program import Program
from .sharing import Division, Part, Sharing
from .split import COUPLING, Split


class Stages(NamedTuple):
    of_column: np.ndarray
    of_row: np.ndarray


def stages_of(split: Split, extra: np.ndarray) -> Stages:
    """`split` is by participant, and `extra` marks rows that do not define the network.

    Any other row joins the stage of most of its columns, and any other column that of a row.
    """
    program = split.program
    moving = program.lower < program.upper
    holds = sparse.csr_array(program.incidence * moving)
    holds.eliminate_zeros()
    public = np.isin(split.row_owner, (COUPLING, split.operator)) & ~extra
    firm = (public & (program.row_lower == program.row_upper)) | program.nonlinear_rows
    joined = holds[np.flatnonzero(firm)]
    graph = sparse.block_array([[None, joined.T], [joined, None]], format="csr")
    labels = connected_components(graph, directed=False)[1]
    of_column = np.where(joined.sum(axis=0) > 0, labels[: program.size], -1)
    of_row = np.full(program.row_count, -1)
    of_row[firm] = labels[program.size :]
    while True:
        rows = np.where(of_row < 0, _commonest(holds, of_column), of_row)
        columns = np.where(of_column < 0, _commonest(holds.T, rows), of_column)
        if np.array_equal(rows, of_row) and np.array_equal(columns, of_column):
            return Stages(columns + 1, rows + 1)  # what nothing reaches is stage 0
        of_row, of_column = rows, columns


def _commonest(pattern: sparse.sparray, labels: np.ndarray) -> np.ndarray:
    """For each row, the label that most of its columns have, or else -1. The later wins a tie."""
    entries, found = sparse.coo_array(pattern), np.full(pattern.shape[0], -1)
    known, width = labels[entries.col] >= 0, labels.max(initial=0) + 1
    keys = entries.row[known].astype(np.int64) * width + labels[entries.col[known]]
    keys, counts = np.unique(keys, return_counts=True)
    rows, chosen = np.divmod(keys[np.argsort(counts, kind="stable")], width)
    found[rows] = chosen
    return found


def cut_between_stages(division: Division, stages: Stages, whole: Program) -> Division:
    """Where a row reaches into another stage, it gets a copy of that column instead.

    The copy joins the border, so that each agent's system is block-diagonal by stage.
    """
    pairs = zip(division.sharing.parts, division.programs, strict=True)
    cut = [_cut(part, program, stages) for part, program in pairs]
    parts, programs = map(list, zip(*cut, strict=True))
    copies = sum(len(part.shared) for part in parts)
    if copies == len(division.sharing.column):
        return division
    return Division(Sharing.of(whole, parts, leverage=np.ones(copies)), programs)


def _cut(part: Part, program: Program, stages: Stages) -> tuple[Part, Program]:
    """Unchanged, unless that at least halves the entries of its dense blocks on the border."""
    of_column, entries = stages.of_column[part.columns], program.matrix.tocoo()
    home, size = stages.of_row[part.rows][entries.row], program.size
    across = (home != of_column[entries.col]) & (program.lower < program.upper)[entries.col]
    if not across.any():
        return part, program
    keys, copy = np.unique(home[across] * size + entries.col[across], return_inverse=True)
    homes, originals = np.divmod(keys, size)
    added = size + np.arange(len(keys))
    shared = np.concatenate([np.union1d(part.shared, originals), added])
    before = np.bincount(program.blocks()[0][part.shared])
    after = np.bincount(np.append(of_column, homes)[shared])
    if 2 * after @ after > before @ before:
        return part, program
    columns, source = entries.col.copy(), np.append(np.arange(size), originals)
    columns[across], none = added[copy], np.zeros(len(keys))
    quadratic = program.quadratic.copy()
    quadratic.resize((len(source),) * 2)
    program = program.replace(
        linear=np.append(program.linear, none),
        quadratic=quadratic,
        lower=np.append(program.lower, none - np.inf),
        upper=np.append(program.upper, none + np.inf),
        matrix=sparse.csr_array(
            (entries.data, (entries.row, columns)), shape=(program.row_count, len(source))
        ),
        **{name: getattr(program, name)[source] for name in ("start", "integer", "unit", "base")},
    )
    owned, paid = np.append(part.owned, none > 0), np.append(part.paid, none)
    return part._replace(
        columns=part.columns[source], owned=owned, paid=paid, shared=shared
    ), program
