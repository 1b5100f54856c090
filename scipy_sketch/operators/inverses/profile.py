"""What the pattern of a sparse matrix says about its factors."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...aliases import Indices, Sparse

#: A hub has this many times the entries of the mean row.
_HUB = 4


class Profile(NamedTuple):
    """The shape of a pattern in the narrower of two orders: the given one, and that of Cuthill and McKee."""

    #: The rows in their new order, or None for the given one.
    order: Indices | None
    #: How far from the diagonal there are entries.
    bandwidth: int
    #: The typical distance from the diagonal to the start of a row, which stands in for the largest separator.
    width: float
    #: The off-diagonal entries of the pattern and its transpose together, in all and in the fullest row.
    edges: int
    degree: int
    #: Whether some rows are much fuller than most, as in a network and unlike a mesh.
    has_hubs: bool
    #: The share of the off-diagonal entries whose mirror image is an entry too.
    symmetry: float


def find_profile(*matrices: Sparse) -> Profile:
    """Analyse the union of the patterns of some CSR arrays."""
    n = matrices[0].shape[0]
    pattern = sp.eye_array(n, dtype=bool, format="csr")
    for matrix in matrices:
        pattern = pattern + sp.csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), matrix.shape)
    graph = pattern + pattern.T
    edges = graph.nnz - n
    degrees = np.diff(graph.indptr)
    symmetry = 2 - edges / (pattern.nnz - n) if edges else 1.0
    order = None
    reach = _reach(graph, np.arange(n, dtype=graph.indices.dtype))
    width = _typical(reach)
    if reach.max() > 1:
        other, other_reach = _narrowed(graph)
        width = min(width, _typical(other_reach))
        if other_reach.max() < 0.9 * reach.max():
            order, reach = other, other_reach
    # Hubs put everything within a few steps of everything else, though each adds only one row to a separator.
    is_hub = degrees > _HUB * graph.nnz / n
    if hubs := int(is_hub.sum()):
        width = min(width, hubs + _typical(_narrowed(graph[~is_hub][:, ~is_hub])[1]))
    return Profile(order, int(reach.max()), width, edges, int(degrees.max()) - 1, bool(hubs), symmetry)


def _narrowed(graph: Sparse) -> tuple[Indices, Indices]:
    order = reverse_cuthill_mckee(graph, symmetric_mode=True).astype(np.intp)
    position = np.empty(len(order), graph.indices.dtype)
    position[order] = np.arange(len(order))
    return order, _reach(graph, position)


def _reach(pattern: Sparse, position: Indices) -> Indices:
    return position - np.minimum.reduceat(position.take(pattern.indices), pattern.indptr[:-1])


def _typical(reach: Indices) -> float:
    return math.sqrt(np.mean(reach.astype(float) ** 2))
