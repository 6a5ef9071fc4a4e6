"""Where to draw each bus. Case files have no coordinates, so the graph decides."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

_PIVOTS = 50
_MOST_FOR_STRESS = 1200  # buses; the refinement needs all pairwise distances


def layout(count: int, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Points whose distances follow the number of lines between buses."""
    if count < 3:
        return np.column_stack([np.arange(count), np.zeros(count)])
    graph = sparse.csr_array((np.ones(len(starts)), (starts, ends)), shape=(count, count))
    firsts = np.unique(connected_components(graph, directed=False)[1], return_index=True)[1]
    bridges = (np.full(len(firsts) - 1, 3.0), (firsts[:-1], firsts[1:]))
    graph = graph.sign() + sparse.csr_array(bridges, shape=graph.shape)

    # Pivot MDS (Brandes and Pich) for a start, then stress majorization (Gansner et al.).
    pivots = np.linspace(0, count - 1, min(count, _PIVOTS)).astype(int)
    squares = shortest_path(graph, directed=False, indices=pivots) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    _, sizes, axes = np.linalg.svd(centred, full_matrices=False)
    points = axes[:2].T * np.sqrt(sizes[:2])
    if count > _MOST_FOR_STRESS:
        return points
    points = points + 0.05 * np.random.default_rng(0).normal(size=points.shape)
    wanted = shortest_path(graph, directed=False)
    weights = np.divide(1, wanted**2, out=np.zeros_like(wanted), where=wanted > 0)
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / count)
    for _ in range(max(20, 30_000 // count) if count > 100 else 300):
        apart = np.hypot(*(axis[:, None] - axis for axis in points.T))
        pulls = weights * wanted / np.maximum(apart, 1e-9)
        points = inverse @ (pulls.sum(axis=1)[:, None] * points - pulls @ points)
    points -= points.mean(axis=0)
    return points @ np.linalg.svd(points, full_matrices=False)[2].T
