"""What the pattern of a sparse matrix says about its factors."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...aliases import Indices, Sparse
from ..traits import Traits
from .factors import positions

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
    #: What an irregular pattern may bring that down to. Frames and circuits do; random graphs do not.
    lean_width: float
    #: The off-diagonal entries of the pattern and its transpose together, in all and in the fullest row.
    edges: int
    degree: int
    #: Whether some rows are much fuller than most, as in a network and unlike a mesh.
    has_hubs: bool
    #: The share of the off-diagonal entries whose mirror image is an entry too.
    symmetry: float

    @property
    def is_like_a_mesh(self) -> bool:
        """Whether the widths say much of the fill. Otherwise they can overstate it many times."""
        return not self.has_hubs and self.is_mostly_symmetric

    @property
    def is_mostly_symmetric(self) -> bool:
        return self.symmetry >= 0.5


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
    lean_width = width
    if hubs := int(is_hub.sum()):
        rest = _typical(_narrowed(graph[~is_hub][:, ~is_hub])[1])
        width = min(width, hubs + rest)
        # At best they make one dense block, which is as full as all the separators of a mesh of a third of that width.
        lean_width = min(width, hubs / 3 + rest)
    # Where degrees vary, the sparse rows may all be eliminated first, and never get into a separator.
    ordinary = degrees[~is_hub].astype(float)
    lean_width *= ordinary.mean() ** 2 / np.mean(ordinary**2)
    return Profile(order, int(reach.max()), width, lean_width, edges, int(degrees.max()) - 1, bool(hubs), symmetry)


def hopeful_profile(traits: Traits) -> Profile:
    """Return the profile of a band in its given order, with the separators of a plane mesh if they are smaller."""
    width = min(traits.bandwidth, math.sqrt(traits.rows) / 2)
    return Profile(None, traits.bandwidth, width, width, max(traits.entries - traits.rows, 0), 0, False, 1.0)


def _narrowed(graph: Sparse) -> tuple[Indices, Indices]:
    order = reverse_cuthill_mckee(graph, symmetric_mode=True).astype(np.intp)
    return order, _reach(graph, positions(order).astype(graph.indices.dtype))


def _reach(pattern: Sparse, position: Indices) -> Indices:
    return position - np.minimum.reduceat(position.take(pattern.indices), pattern.indptr[:-1])


def _typical(reach: Indices) -> float:
    return math.sqrt(np.mean(reach.astype(float) ** 2))
