"""Dense LAPACK, for explicit problems so small that all eigenvalues cost less than an iteration."""

import numpy as np
import scipy.linalg as la

from ..aliases import Array, Small
from ..operators.structure import probe
from ..validation import complex_if, dense, double, epsilon
from .gate import ROUNDINGS
from .pairs import Pairs
from .request import Request
from .selection import preferred


def dense_pairs(request: Request, few: bool) -> Pairs | None:
    """Return the wanted pairs, or None if LAPACK cannot give them as accurately as an iteration may.

    With ``few``, vectors that are not wanted are spared where that is possible.
    """
    dtype = double(request.dtype)
    A, M = (None if each is None else np.asarray(dense(each), dtype) for each in (request.A, request.M))
    assert A is not None
    try:
        values, vectors = _all_pairs(A, M, request.hermitian, few)
        best = preferred(values, request, dtype.kind != "c")
        vectors = _inverse_iteration(A, values[best]) if vectors is None else vectors[:, best]
    except la.LinAlgError:
        return None
    if vectors is None:
        return dense_pairs(request, False)
    if not np.isfinite(values).all():
        return None
    values = values[best]
    weighted = vectors if M is None else M @ vectors
    # LAPACK errs by the norm of A, which a penalty may make far larger than the entries that a vector meets.
    met = abs(A) @ abs(vectors) + abs(values) * (abs(vectors) if M is None else abs(M) @ abs(vectors))
    residuals = abs(A @ vectors - weighted * values).max(axis=0) / np.maximum(met.max(axis=0), np.finfo(float).tiny)
    if not (residuals <= request.tol + ROUNDINGS * epsilon(request.dtype)).all():
        return dense_pairs(request, False) if few and M is None and not request.hermitian else None
    if M is not None:
        norms = np.sqrt(abs(np.vecdot(vectors.T, weighted.T)))
        vectors /= np.where(norms > 0, norms, 1)
    rows = np.ascontiguousarray(vectors.T, complex_if(not request.hermitian, request.dtype))
    return Pairs(values, rows.__getitem__)


def _all_pairs(A: Array, M: Array | None, hermitian: bool, few: bool) -> tuple[Small, Array | None]:
    if hermitian:
        return np.linalg.eigh(A) if M is None else la.eigh(A, M, check_finite=False)
    if few and M is None:
        return np.linalg.eigvals(A).astype(complex), None
    values, vectors = np.linalg.eig(A) if M is None else la.eig(A, M, check_finite=False)
    if M is not None and A.dtype.kind != "c":
        upper = (values.imag > 0).nonzero()[0]
        values[upper + 1] = values[upper].conj()  # so that the two tie exactly
    return values.astype(complex), vectors


def _inverse_iteration(A: Array, values: Small) -> Array | None:
    """Return unit eigenvectors as columns, or None if some values are too close to be given one each."""
    gaps, norm, eps = abs(values[:, None] - values), abs(A).max(), epsilon(float)
    if np.count_nonzero(gaps <= eps**0.5 * norm) > len(values):
        return None
    A, vectors = np.divide(A, norm, order="F"), np.empty((len(values), len(A)), complex)
    for index, value in enumerate(values):
        if index and A.dtype.kind != "c" and value == values[index - 1].conjugate():
            vectors[index] = vectors[index - 1].conj()
            continue
        shift = (value if value.imag else value.real) / norm
        shifted = A.astype(np.result_type(A, shift))
        np.einsum("ii->i", shifted)[...] -= shift
        getrf, getrs = la.get_lapack_funcs(("getrf", "getrs"), (shifted,))
        factors, pivots, singular = getrf(shifted, overwrite_a=True)
        if singular:
            np.fill_diagonal(factors, np.where(factors.diagonal() == 0, eps**2, factors.diagonal()))
        # The solve with the adjoint gives the right-hand side for which the residual is smallest.
        vector = getrs(factors, pivots, probe(len(A)), trans=2)[0]
        vectors[index] = getrs(factors, pivots, vector / abs(vector).max())[0]
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors.T if vectors.imag.any() else vectors.real.T
