"""What diagonal dominance proves of the null space (Taussky, 1949).

A weakly dominant matrix is regular if every strongly connected part of its graph has a row that is strictly dominant
within that part. A part without one floats: like a body with insulated walls, it may take on any constant.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..aliases import Array, Explicit, Indices, Mask, Vector
from ..rounding import FEW_ROUNDINGS, epsilon
from ..validation import working_dtype
from .entries import by_entry, column_sums, with_entries, without_zeros
from .traits import Traits

#: The rounding of a file with five digits.
_FEW_DIGITS = 1e-4


def floating_parts(traits: Traits) -> Indices | None:
    """Number the floating parts from one, and give all other rows zero.

    The result is empty if the matrix is regular, and None if dominance proves nothing.
    """
    sizes, least = abs(traits.centres), _least_margin(traits)
    if traits.largest(traits.radii - (1 - least) * sizes) < 0:
        return np.zeros(0, np.intp)
    if not traits.is_local:
        return None
    by_rows = _by_margins(traits.matrix, traits.radii, sizes, least)
    if by_rows is not None or traits.is_hermitian:
        return by_rows
    return _by_margins(traits.matrix.T, column_sums(traits.matrix) - sizes, sizes, least)


def insulated_parts(traits: Traits) -> Indices:
    """Number likewise the parts whose rows sum to zero, dominant or not. The matrix is in one process."""
    sums = traits.matrix @ np.ones(traits.rows)
    return _parts(traits.matrix, abs(sums) > _least_margin(traits) * abs(traits.centres))


def _least_margin(traits: Traits) -> float:
    """A smaller share of the diagonal is lost in the tolerance of most solves."""
    return max(FEW_ROUNDINGS * epsilon(working_dtype(traits.matrix.dtype)), math.sqrt(epsilon(float)))


def _by_margins(matrix: Explicit, radii: Array, sizes: Array, least: float) -> Indices | None:
    margins = 1 - np.divide(radii, sizes, out=np.where(radii > 0, np.inf, 1.0), where=sizes > 0)
    deficit = -margins.min()
    if deficit <= least:
        return _parts(matrix, margins > least)
    # Entries that were stored with few digits miss dominance to both sides alike, unlike those of a shifted matrix.
    noise = margins[margins <= 2 * deficit]
    if not (deficit < _FEW_DIGITS and noise.mean() >= -3 * noise.std() / math.sqrt(len(noise))):
        return None
    parts = _parts(matrix, margins > 10 * deficit)
    return None if len(parts) else parts


def _parts(matrix: Explicit, leaks: Mask) -> Indices:
    if leaks.all():
        return np.zeros(0, np.intp)
    graph = without_zeros(sp.csr_array(matrix))
    if graph.dtype != float:
        graph = with_entries(graph, np.ones(graph.nnz))
    count, labels = connected_components(graph, connection="strong")
    floats = np.ones(count, bool)
    floats[labels[leaks]] = False
    if floats.any() and count > 1:
        origins = by_entry(graph, labels)
        floats[origins[origins != labels[graph.indices]]] = False
    return (np.cumsum(floats) * floats)[labels] if floats.any() else np.zeros(0, np.intp)


def remove_means(parts: Indices, vector: Vector) -> None:
    """Take the mean of each numbered part out of a vector, in place."""
    for values in (vector.real, vector.imag) if vector.dtype.kind == "c" else (vector,):
        means = np.bincount(parts, values) / np.maximum(np.bincount(parts), 1)
        means[0] = 0
        values -= means[parts]
