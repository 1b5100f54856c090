"""Dense and banded factorizations. Each returns a solver, or raises LinAlgError at a pivot that it cannot use."""

import numpy as np
import scipy.linalg as la

from ...aliases import Array, Indices, Sparse
from ..entries import by_entry
from .factors import Substitution


def dense_lu(matrix: Array) -> Substitution:
    getrf, getrs = la.get_lapack_funcs(("getrf", "getrs"), (matrix,))
    factors, pivots, info = getrf(matrix)
    _require_pivots(info)
    # The wrapper shifts the pivots in place while it runs, so threads cannot share them.
    return lambda right, adjoint: getrs(factors, pivots.copy(), right, trans=2 * adjoint)[0]


def tridiagonal_lu(matrix: Sparse) -> Substitution:
    gttrf, gttrs = la.get_lapack_funcs(("gttrf", "gttrs"), dtype=matrix.dtype)
    *factors, info = gttrf(*(matrix.diagonal(offset) for offset in (-1, 0, 1)))
    _require_pivots(info)
    return lambda right, adjoint: gttrs(*factors, right, trans="C" if adjoint else "N")[0]


def band_lu(matrix: Sparse, width: int) -> Substitution:
    """Factorize a CSR array without duplicates that has no entry further than this from the diagonal."""
    gbtrf, gbtrs = la.get_lapack_funcs(("gbtrf", "gbtrs"), dtype=matrix.dtype)
    band = np.zeros((3 * width + 1, matrix.shape[0]), matrix.dtype, order="F")
    band[2 * width + _depths(matrix), matrix.indices] = matrix.data
    factors, pivots, info = gbtrf(band, width, width, overwrite_ab=True)
    _require_pivots(info)
    return lambda right, adjoint: gbtrs(factors, width, width, right, pivots.copy(), trans=2 * adjoint)[0]


def band_cholesky(matrix: Sparse, width: int, sign: int) -> Substitution:
    """Factorize such an array that is Hermitian, and definite with this sign."""
    pbtrf, pbtrs = la.get_lapack_funcs(("pbtrf", "pbtrs"), dtype=matrix.dtype)
    depths = _depths(matrix)
    lower = depths >= 0
    band = np.zeros((width + 1, matrix.shape[0]), matrix.dtype, order="F")
    band[depths[lower], matrix.indices[lower]] = sign * matrix.data[lower]
    factor, info = pbtrf(band, lower=True, overwrite_ab=True)
    _require_pivots(info)
    return lambda right, adjoint: pbtrs(factor, sign * right, lower=True, overwrite_b=True)[0]


def _depths(matrix: Sparse) -> Indices:
    """Return how far below the diagonal each entry lies."""
    return by_entry(matrix, np.arange(matrix.shape[0], dtype=matrix.indices.dtype)) - matrix.indices


def _require_pivots(info: int) -> None:
    if info:
        raise la.LinAlgError(f"The matrix is exactly singular: pivot {info} cannot be used.")
