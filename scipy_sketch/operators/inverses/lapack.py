"""Dense and banded factorizations. Each returns a solver, or raises LinAlgError at a pivot that it cannot use."""

import numpy as np
import scipy.linalg as la

from ...aliases import Array, Sparse
from .factors import Substitution


def dense_lu(matrix: Array) -> Substitution:
    """Factorize with row exchanges."""
    getrf, getrs = la.get_lapack_funcs(("getrf", "getrs"), (matrix,))
    factors, pivots, info = getrf(matrix)
    _require_pivots(info)
    # The wrapper shifts the pivots in place while it runs, so threads cannot share them.
    return lambda right, adjoint: getrs(factors, pivots.copy(), right, trans=2 * adjoint)[0]


def dense_cholesky(matrix: Array, sign: int) -> Substitution:
    """Factorize a Hermitian matrix that is definite with this sign."""
    potrf, potrs = la.get_lapack_funcs(("potrf", "potrs"), (matrix,))
    trsv = la.get_blas_funcs("trsv", (matrix,))
    factor, info = potrf(np.multiply(matrix, sign, order="F"), lower=True, clean=False, overwrite_a=True)
    _require_pivots(info)

    def solve(right: Array, adjoint: bool) -> Array:
        if right.ndim == 2:
            return potrs(factor, sign * right, lower=True, overwrite_b=True)[0]
        return trsv(factor, trsv(factor, sign * right, lower=True), lower=True, trans=2)

    return solve


def tridiagonal_lu(matrix: Sparse) -> Substitution:
    """Factorize with row exchanges."""
    gttrf, gttrs = la.get_lapack_funcs(("gttrf", "gttrs"), dtype=matrix.dtype)
    *factors, info = gttrf(*(matrix.diagonal(offset) for offset in (-1, 0, 1)))
    _require_pivots(info)
    return lambda right, adjoint: gttrs(*factors, right, trans="C" if adjoint else "N")[0]


def band_cholesky(matrix: Sparse, below: int, sign: int) -> Substitution:
    """Factorize a Hermitian matrix that is definite with this sign."""
    pbtrf, pbtrs = la.get_lapack_funcs(("pbtrf", "pbtrs"), dtype=matrix.dtype)
    factor, info = pbtrf(_lower_band(sign * matrix, below), lower=True, overwrite_ab=True)
    _require_pivots(info)
    return lambda right, adjoint: pbtrs(factor, sign * right, lower=True, overwrite_b=True)[0]


def _lower_band(matrix: Sparse, below: int) -> Array:
    """Return LAPACK's band storage of the lower triangle of a matrix without duplicates."""
    entries = matrix.tocoo()
    rows = entries.row - entries.col
    inside = rows >= 0
    band = np.zeros((below + 1, matrix.shape[0]), matrix.dtype, order="F")
    band[rows[inside], entries.col[inside]] = entries.data[inside]
    return band


def _require_pivots(info: int) -> None:
    if info:
        raise la.LinAlgError(f"The matrix is exactly singular: pivot {info} cannot be used.")
