"""Diagonal similarities that undo a bad choice of units. They are powers of two, so they round nothing."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from ..aliases import Array, Explicit, Indices, Reals
from .inverses import Factorizer
from .structure import entries, magnitudes

#: What `mirror_sample` returns.
Sample = tuple[Indices, Array, Array]

#: A similarity that shrinks the norm by less gains under a digit, and may cost the vectors as much.
_LEAST_GAIN = 16
#: Later sweeps only smooth the scales out over long distances in the graph.
_MOST_SWEEPS = 100
#: Rows and columns whose sums are within this factor are in balance.
_BALANCED = 1.1
#: The pairs of mirror entries in a sample, and the standard errors by which their drift must stand out.
_SAMPLES, _SIGNIFICANT = 48, 5
#: Scales that drift by less than this factor in all cost the eigenvalues at most as much.
_LEAST_DRIFT = 1e3
#: The products that the scales for mirror entries may cost.
_MOST_PRODUCTS = 1000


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
        if ratios.min() > 1 / _BALANCED and ratios.max() < _BALANCED:
            break
        # Half of Osborne's step, since both ends of an entry move.
        scales *= np.sqrt(np.sqrt(ratios))
        rows, columns = sizes @ scales / scales, transposed @ (1 / scales) * scales
    return _powers_of_two(np.log2(scales), matrix) if norm > _LEAST_GAIN * (rows + columns).max() else None


def mirror_sample(matrix: Explicit) -> Sample:
    """Return j - i, A[i, j] and A[j, i] for the last entry of some rows of a dense or CSR array."""
    rows = np.arange(0, matrix.shape[0], matrix.shape[0] // _SAMPLES + 1)
    if isinstance(matrix, np.ndarray):
        columns = matrix.shape[0] - 1 - (matrix[rows, ::-1] != 0).argmax(axis=1)
    else:
        rows = rows[matrix.indptr[rows + 1] > matrix.indptr[rows]]
        columns = matrix.indices[matrix.indptr[rows + 1] - 1].astype(np.intp)
    both = matrix[np.append(rows, columns), np.append(columns, rows)] if len(rows) else np.zeros(0)
    return columns - rows, *np.asarray(both, np.result_type(both.dtype, float)).reshape(2, -1)


def drifts(n: int, sample: Sample) -> bool:
    """Tell from a `mirror_sample` whether the scales change steadily along the unknowns, which no norm shows."""
    offsets, upper, lower = sample
    paired = (offsets != 0) & (upper != 0) & (lower != 0)
    if np.count_nonzero(paired) < _SIGNIFICANT:
        return False
    rises, runs = (np.log(abs(upper[paired])) - np.log(abs(lower[paired]))) / 2, offsets[paired].astype(float)
    slope = rises @ runs / (runs @ runs)
    error = np.linalg.norm((rises - slope * runs) * runs) / (runs @ runs)
    return bool(abs(slope) > max(math.log(_LEAST_DRIFT) / n, _SIGNIFICANT * error))


def mirroring(matrix: Explicit) -> Reals | None:
    """Return d such that mirror entries of D⁻¹ A D are as alike in size as they can be, or None if that is no gain.

    It is a least-squares problem for the logarithms, so the result does not depend on the units that A came in,
    however gradually those change. Osborne's iteration would take thousands of sweeps for that.
    """
    sizes = sp.csr_array(magnitudes(matrix), dtype=float, copy=True)
    sizes.sum_duplicates()
    sizes.eliminate_zeros()
    paired = sizes.astype(bool).multiply(sizes.T.astype(bool)).astype(float).tocsr()
    logarithms = sizes.multiply(paired).tocsr()
    logarithms.data = np.log2(logarithms.data)
    right = (logarithms.sum(axis=1) - logarithms.sum(axis=0)) / 2
    # The small shift settles the constant that is free in each component of the graph.
    laplacian = sp.csr_array(sp.diags_array(paired.sum(axis=1) + 1e-12 * paired.sum(axis=1).max(initial=1)) - paired)
    factorizer = Factorizer(laplacian)
    forecast = factorizer.forecast(solves=1)
    if forecast.fits and forecast.time(1) < _MOST_PRODUCTS * (sizes.nnz + 10 * len(right) + 10_000):
        exponents = factorizer.factorize(solves=1)(right)
    else:
        exponents = cg(laplacian, right, rtol=1e-8, maxiter=_MOST_PRODUCTS)[0]
    scales = _powers_of_two(exponents, matrix)
    if scales is None or scales.max() < _LEAST_GAIN * scales.min():
        return None
    return scales if rescaled(sizes, scales).sum() <= 2 * sizes.sum() else None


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
