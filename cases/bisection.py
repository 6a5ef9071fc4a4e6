"""Cutting a graph where METIS is not installed: by spectral bisection, again and again."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import splu

_SLACK = 0.1  # how far a cut may lie from the even one, as a share of the smaller side
_ITERATIONS = 60


def bisect(ties: sparse.csr_array, count: int) -> np.ndarray:
    """A label for each node: about `count` parts of like size, with weak ties between them."""
    size = ties.shape[0]
    if count == 1 or size == 1:
        return np.zeros(size, dtype=int)
    order, first = np.argsort(_fiedler_vector(ties), kind="stable"), count // 2
    ordered = sparse.triu(ties[order][:, order]).tocoo()
    # The weight that a cut after each node severs.
    cut = np.cumsum(
        np.bincount(ordered.row, ordered.data, size) - np.bincount(ordered.col, ordered.data, size)
    )
    even = max(size * first // count, 1)
    reach = int(_SLACK * even)
    left = np.zeros(size, dtype=bool)
    left[order[: even - reach + int(np.argmin(cut[even - reach - 1 : even + reach]))]] = True
    for side in (True, False):  # what a cut strands goes to the other side
        members = np.flatnonzero(left == side)
        pieces = connected_components(ties[members][:, members], directed=False)[1]
        left[members[pieces != np.bincount(pieces).argmax()]] = not side
    labels = np.zeros(size, dtype=int)
    labels[left] = bisect(ties[left][:, left], first)
    labels[~left] = first + bisect(ties[~left][:, ~left], count - first)
    return labels


def _fiedler_vector(ties: sparse.csr_array) -> np.ndarray:
    """The slowest mode of the graph, by inverse iteration."""
    size = ties.shape[0]
    factors = splu(sparse.csc_array(laplacian(ties) + 1e-6 * sparse.eye_array(size)))
    vector = np.random.default_rng(0).normal(size=size)
    for _ in range(_ITERATIONS):
        vector = factors.solve(vector - vector.mean())
        vector /= np.linalg.norm(vector)
    return vector
