"""What diagonal dominance proves of the null space (Taussky, 1949).

A weakly dominant matrix is regular if every strongly connected part of its graph has a row that is strictly dominant
within that part. A part without one floats: like a body with insulated walls, it may take on any constant.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..aliases import Explicit, Indices, Reals
from ..rounding import FEW_ROUNDINGS, epsilon
from ..validation import working_dtype
from .entries import by_entry, column_sums, with_entries, without_zeros
from .traits import Traits


def floating_parts(traits: Traits) -> Indices | None:
    """Number the floating parts from one, and give all other rows zero.

    The result is empty if the matrix is regular, and None if dominance proves nothing.
    """
    sizes = abs(traits.centres)
    # A smaller margin is lost in the tolerance of most solves.
    least = max(FEW_ROUNDINGS * epsilon(working_dtype(traits.matrix.dtype)), math.sqrt(epsilon(float)))
    if traits.largest(traits.radii - (1 - least) * sizes) < 0:
        return np.zeros(0, np.intp)
    if not (traits.is_local and sizes.all()):
        return None
    margins = 1 - traits.radii / sizes
    if (margins >= -least).all():
        return _parts(traits.matrix, margins, least)
    margins = 2 - column_sums(traits.matrix) / sizes
    return _parts(traits.matrix.T, margins, least) if (margins >= -least).all() else None


def _parts(matrix: Explicit, margins: Reals, least: float) -> Indices:
    graph = without_zeros(sp.csr_array(matrix))
    if graph.dtype != float:
        graph = with_entries(graph, np.ones(graph.nnz))
    count, labels = connected_components(graph, connection="strong")
    floats = np.ones(count, bool)
    floats[labels[margins > least]] = False
    if floats.any() and count > 1:
        origins = by_entry(graph, labels)
        floats[origins[origins != labels[graph.indices]]] = False
    return (np.cumsum(floats) * floats)[labels] if floats.any() else np.zeros(0, np.intp)
