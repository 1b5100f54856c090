"""Diagonal similarities that undo a bad choice of units. They are powers of two, so they round nothing."""

import numpy as np
import scipy.sparse as sp

from ..aliases import Explicit, Reals
from .structure import entries, magnitudes

#: A similarity that shrinks the norm by less gains under a digit, and may cost the vectors as much.
_LEAST_GAIN = 16
#: Later sweeps only smooth the scales out over long distances in the graph.
_MOST_SWEEPS = 100
#: Rows and columns whose sums are within this factor are in balance.
_BALANCED = 1.1


def balancing(matrix: Explicit) -> Reals | None:
    """Return d such that D⁻¹ A D has a far smaller norm than a dense or CSR array A, or None if none is found.

    This is Osborne's iteration on all unknowns at once. The diagonal counts in the sums, which keeps the scales
    of a reducible matrix finite. A matrix that is fine as it is costs a copy of its entries and two products.
    """
    sizes = magnitudes(matrix)
    if not entries(sizes).max(initial=0) > _LEAST_GAIN * entries(sizes).min(initial=np.inf):
        return None
    transposed, scales = sizes.T, np.ones(matrix.shape[0])
    rows, columns = sizes @ scales, transposed @ scales
    norm = (rows + columns).max(initial=0)
    if not norm > _LEAST_GAIN * 2 * (np.sqrt(rows) * np.sqrt(columns)).max(initial=0):
        return None
    for _ in range(_MOST_SWEEPS):
        ratios = np.divide(rows, columns, out=np.ones(len(rows)), where=(rows > 0) & (columns > 0))
        if 1 / _BALANCED < ratios.min() and ratios.max() < _BALANCED:
            break
        # Half of Osborne's step, since both ends of an entry move.
        scales *= np.sqrt(np.sqrt(ratios))
        rows, columns = sizes @ scales / scales, transposed @ (1 / scales) * scales
    return _powers_of_two(np.log2(scales), matrix) if norm > _LEAST_GAIN * (rows + columns).max() else None


def rescaled(matrix: Explicit, scales: Reals) -> Explicit:
    """Return D⁻¹ A D as a new array, in the precision of A if that is a floating one."""
    dtype = matrix.dtype if matrix.dtype.kind in "fc" else np.float64
    if not sp.issparse(matrix):
        return (matrix * (scales / scales[:, None])).astype(dtype, copy=False)
    factors = scales[matrix.indices] / np.repeat(scales, np.diff(matrix.indptr))
    values = (matrix.data[: len(factors)] * factors).astype(dtype, copy=False)
    return sp.csr_array((values, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def _powers_of_two(exponents: Reals, matrix: Explicit) -> Reals | None:
    """Round scales around one, or return None if vectors in the type of the matrix could not hold them."""
    exponents = np.rint(exponents - (exponents.max() + exponents.min()) / 2)
    limit = np.finfo(matrix.dtype if matrix.dtype.char in "fF" else float).maxexp // 3
    return np.exp2(exponents) if exponents.max() <= limit else None
