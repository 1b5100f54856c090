"""Sparse factorizations by SuperLU (Demmel, Eisenstat, Gilbert, Li and Liu, 1999)."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from ...aliases import Array, Sparse
from .factors import Substitution


def pivoted(matrix: Sparse, hermitian: bool) -> Substitution:
    """Factorize with row exchanges, in a column order that is good for any of them.

    The pattern must have full rank, or SuperLU hands BLAS illegal arguments.
    """
    return _substitution(_factorize(_by_columns(matrix)), hermitian)


def symmetric_mode(matrix: Sparse, ordering: str, hermitian: bool) -> Substitution:
    """Return the solver of `on_the_diagonal`."""
    return _substitution(on_the_diagonal(matrix, ordering), hermitian)


def negative_pivots(matrix: Sparse, ordering: str) -> tuple[int, Substitution]:
    """Count the negative eigenvalues of a Hermitian matrix by its pivots, and return the solver to vouch for them."""
    factors = on_the_diagonal(matrix, ordering)
    if not np.array_equal(factors.perm_r, factors.perm_c):
        raise la.LinAlgError("A pivot was zero, so rows were exchanged, and the factors are no congruence.")
    return int(np.count_nonzero(factors.U.diagonal().real < 0)), _substitution(factors, True)


def on_the_diagonal(matrix: Sparse, ordering: str) -> SuperLU:
    """Factorize a matrix with a full diagonal on that diagonal.

    Without row exchanges, neither the fill nor the rounding errors depend on how rows and columns are scaled.
    """
    return _factorize(_by_columns(matrix), permc_spec=ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def _substitution(factors: SuperLU, hermitian: bool) -> Substitution:
    def solve(right: Array, adjoint: bool) -> Array:
        # Only the adjoint solve has kernels for one vector, and only the plain one has kernels for blocks.
        adjoint = right.size == len(right) if hermitian else adjoint
        return factors.solve(right, "H" if adjoint else "N")

    return solve


def _by_columns(matrix: Sparse) -> Sparse:
    columns = matrix.tocsc(copy=True)
    columns.eliminate_zeros()
    indices, starts = (part.astype(np.intc, copy=False) for part in (columns.indices, columns.indptr))
    if starts[-1] != columns.nnz:
        raise MemoryError(f"SuperLU cannot index the {columns.nnz:,} entries of the matrix.")
    return sp.csc_array((columns.data, indices, starts), columns.shape)


def _factorize(columns: Sparse, **settings: object) -> SuperLU:
    try:
        # Relaxed supernodes are found from the pattern of AᵀA, and can multiply the fill.
        # Narrow panels are up to 1.4 times faster on plane meshes, and as fast on solid ones.
        return splu(columns, relax=1, panel_size=4, **settings)
    except (RuntimeError, MemoryError, SystemError) as error:
        text = str(error).lower()
        if "singular" in text or "failed to factorize" in text:
            raise la.LinAlgError("The matrix is exactly singular.") from None
        # SuperLU reports the bytes that it lacked in an int, whose overflow SciPy takes for a bad argument.
        if isinstance(error, RuntimeError) and "alloc" not in text and "memory" not in text:
            raise
        raise MemoryError(f"The sparse LU factors of a matrix of order {columns.shape[0]:,} do not fit.") from error
