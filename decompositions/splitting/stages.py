"""The periods of a program, found from its sparsity, and a cut that makes them blocks.

The network's equations fall into independent parts, one for each period, scenario and island: the
`stages`. Only thin rows join them, such as a store's balance, a ramp or a budget.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from ...solvers.program import Program
from .sharing import Division, Part, Sharing
from .split import COUPLING, Split

_FEW_STAGES = 8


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
    parts, programs, size = [], [], whole.size
    for part, program in zip(division.sharing.parts, division.programs, strict=True):
        own = Stages(stages.of_column[part.columns], stages.of_row[part.rows])
        if cut := _cut(*_with_running_totals(part, program, own, size)):
            part, program = cut
            size = max(size, part.columns.max() + 1)
        parts.append(part)
        programs.append(program)
    copies = sum(len(part.shared) for part in parts)
    if copies == len(division.sharing.column):
        return division
    totals = Program.of(np.zeros(size - whole.size), (whole.row_count, size - whole.size))
    sharing = Sharing.of(whole.with_columns(totals), parts, leverage=np.ones(copies))
    return Division(sharing, programs)


def _with_running_totals(
    part: Part, program: Program, stages: Stages, first: int
) -> tuple[Part, Program, Stages]:
    """A row over many stages, such as a budget, becomes a chain like a store's: a total for each
    stage adds that stage's terms to the one before. These columns are numbered from `first`."""
    entries, width = program.matrix.tocoo(), stages.of_column.max(initial=0) + 1
    keys = entries.row.astype(np.int64) * width + stages.of_column[entries.col]
    spans = np.bincount(np.unique(keys) // width, minlength=program.row_count)
    long = spans[entries.row] > _FEW_STAGES
    if not long.any():
        return part, program, stages
    links, link = np.unique(keys[long], return_inverse=True)
    (row, stage), count = np.divmod(links, width), len(links)
    terms = sparse.csr_array((entries.data[long], (link, entries.col[long])), (count, program.size))
    goes_on, none = row[1:] == row[:-1], np.zeros(count)
    before = sparse.diags_array(1.0 * goes_on, offsets=-1, shape=(count, count))
    steps = sparse.csr_array(sparse.eye_array(count) - before)
    last = np.flatnonzero(np.append(~goes_on, True))
    ends = sparse.csr_array((np.ones(len(last)), (row[last], last)), (program.row_count, count))
    short = sparse.csr_array(
        (entries.data[~long], (entries.row[~long], entries.col[~long])), entries.shape
    )
    program = (
        program.replace(matrix=short)
        .with_columns(Program.of(none, ends, start=spsolve(steps, terms @ program.start)))
        .with_rows(sparse.hstack([terms, -steps]), none, none)
    )
    part = part._replace(
        columns=np.append(part.columns, first + np.arange(count)),
        owned=np.append(part.owned, none == 0),
        paid=np.append(part.paid, none),
    )
    of_row = np.append(stages.of_row, stage)
    of_row[row[last]] = stage[last]
    return part, program, Stages(np.append(stages.of_column, stage), of_row)


def _cut(part: Part, program: Program, stages: Stages) -> tuple[Part, Program] | None:
    """None, unless that at least halves the entries of its dense blocks on the border."""
    of_column, entries = stages.of_column, program.matrix.tocoo()
    home, size = stages.of_row[entries.row], program.size
    across = (home != of_column[entries.col]) & (program.lower < program.upper)[entries.col]
    if not across.any():
        return None
    keys, copy = np.unique(home[across] * size + entries.col[across], return_inverse=True)
    homes, originals = np.divmod(keys, size)
    added = size + np.arange(len(keys))
    shared = np.concatenate([np.union1d(part.shared, originals), added])
    before = np.bincount(program.blocks()[0][part.shared])
    after = np.bincount(np.append(of_column, homes)[shared])
    if 2 * after @ after > before @ before:
        return None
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
