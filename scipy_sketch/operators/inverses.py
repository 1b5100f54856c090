"""Inverses for spectral transformations and extended Krylov spaces."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..errors import fits_in_memory

Solver = Callable[[NDArray[Any]], NDArray[Any]]


class FactorizationCost(NamedTuple):
    """A rough forecast for an LU factorization."""

    operations: float
    entries: float

    @property
    def fits(self) -> bool:
        """Whether the factors fit in memory."""
        return fits_in_memory(32 * self.entries)


def factorization_cost(matrix: Any) -> FactorizationCost:
    """Forecast the LU of a dense or CSR array from its profile, which stands in for its largest separator."""
    n = matrix.shape[0]
    if not sp.issparse(matrix):
        return FactorizationCost(n**3 / 30, n**2 / 4)  # dense kernels are far faster per operation
    pattern = sp.csr_array((np.ones(matrix.nnz, bool), matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
    pattern = pattern + pattern.T + sp.eye_array(n, dtype=bool, format="csr")
    position = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    reach = position - np.minimum.reduceat(position[pattern.indices], pattern.indptr[:-1])
    width = float(np.mean(reach))
    entries = matrix.nnz + min(2 * n * width, 10 * n * math.log2(width + 2) + 60 * width**2)
    return FactorizationCost(50 * entries + min(2 * n * width**2, 150 * width**3), entries)


def lu_solver(matrix: Any, dtype: np.dtype[Any]) -> Solver:
    """Factorize a dense or sparse array. An exactly singular one raises LinAlgError."""
    if sp.issparse(matrix):
        try:
            return splu(sp.csc_array(matrix, dtype=dtype, copy=True)).solve
        except RuntimeError as error:
            raise la.LinAlgError(str(error)) from None
    getrf = la.get_lapack_funcs("getrf", dtype=dtype)
    factors, pivots, singular = getrf(np.asarray(matrix, dtype))
    if singular:
        raise la.LinAlgError("The factor is exactly singular.")
    return lambda right: la.lu_solve((factors, pivots), right, check_finite=False)
