"""Finding the operator's variables that follow from the agents' quantities."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching
from scipy.sparse.linalg import SuperLU, splu

from ...solvers.program import Program


class Elimination(NamedTuple):
    """`rows` determine `columns`, through a square matrix of which `factors` is the LU.

    `island` numbers the independent part to which each of the columns belongs.
    """

    columns: np.ndarray
    rows: np.ndarray
    factors: SuperLU | None
    island: np.ndarray


def eliminate(
    program: Program, columns: np.ndarray, rows: np.ndarray, extra: np.ndarray, traded: np.ndarray
) -> Elimination:
    """Solve equations among `rows` for as many of `columns` as they determine.

    In a DC network these are all angles and flows, and one balance per island is left over.
    `extra` marks rows that restrict the network and do not define it, such as a user's.
    `traded` marks the agents' columns.
    """
    equations = rows[program.row_lower[rows] == program.row_upper[rows]]
    matrix = program.matrix[equations][:, columns]
    nothing = np.empty(0, dtype=int)
    if min(matrix.shape):
        chosen_rows, chosen_columns = _square_part(
            program, equations, matrix, extra[equations], traded
        )
        square = matrix[chosen_rows][:, chosen_columns]
        if factors := _factorize(square):
            links = square.astype(bool)
            island = connected_components(links.T @ links, directed=False)[1]
            return Elimination(columns[chosen_columns], equations[chosen_rows], factors, island)
    return Elimination(nothing, nothing, None, nothing)


def _square_part(
    program: Program,
    equations: np.ndarray,
    matrix: sparse.csr_array,
    extra: np.ndarray,
    traded: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """As many rows as columns, in every part that has enough rows to fix its columns."""
    graph = sparse.block_array([[None, matrix], [matrix.T, None]], format="csr")
    count, labels = connected_components(graph, directed=False)
    row_part, column_part = labels[: len(equations)], labels[len(equations) :]
    surplus = np.bincount(row_part, minlength=count) - np.bincount(column_part, minlength=count)

    # Left over are extra rows, and then rows that hold agents' variables: in a network, one
    # balance repeats what the others say about flows, and is met by trading instead.
    held = abs(program.matrix[equations]) @ traded > 0
    # Among those it is the one with the largest load, so that the order of rows does not count.
    load, terms = abs(program.row_lower[equations]), np.diff(matrix.indptr)
    order = np.lexsort((-np.arange(len(equations)), -terms, -load, ~held, ~extra, row_part))
    rank = np.arange(len(order)) - np.searchsorted(row_part[order], row_part[order])
    rows = np.sort(order[(rank >= surplus[row_part[order]]) & (surplus[row_part[order]] >= 0)])
    matched = maximum_bipartite_matching(matrix[rows], perm_type="row") >= 0
    whole = np.bincount(column_part, ~matched, count) == 0
    return rows[whole[row_part[rows]]], np.flatnonzero(whole[column_part])


def _factorize(matrix: sparse.csr_array) -> SuperLU | None:
    """None where the matrix is singular, or so nearly that solutions would be wrong."""
    if not matrix.shape[0]:
        return None
    try:
        factors = splu(matrix.tocsc())
    except RuntimeError:
        return None
    known = np.cos(np.arange(matrix.shape[0]))
    return factors if np.allclose(factors.solve(matrix @ known), known, atol=1e-6) else None
