"""Dense and banded factorizations. Each returns a solver, or raises LinAlgError at a pivot that it cannot use."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ...aliases import Array, Sparse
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


def band_cholesky(matrix: Sparse, below: int, sign: int) -> Substitution:
    """Factorize a Hermitian matrix without duplicates that is definite with this sign."""
    pbtrf, pbtrs = la.get_lapack_funcs(("pbtrf", "pbtrs"), dtype=matrix.dtype)
    lower = sp.tril(matrix, format="coo")
    band = np.zeros((below + 1, matrix.shape[0]), matrix.dtype, order="F")
    band[lower.row - lower.col, lower.col] = sign * lower.data
    factor, info = pbtrf(band, lower=True, overwrite_ab=True)
    _require_pivots(info)
    return lambda right, adjoint: pbtrs(factor, sign * right, lower=True, overwrite_b=True)[0]


def _require_pivots(info: int) -> None:
    if info:
        raise la.LinAlgError(f"The matrix is exactly singular: pivot {info} cannot be used.")
