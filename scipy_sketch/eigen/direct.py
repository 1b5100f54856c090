"""Dense LAPACK (Anderson and others, 1999), for explicit problems so small that all eigenvalues cost less than a few.

Its pairs are exact for a matrix within rounding of the norm of A, which is not enough beside a penalty.
"""

import numpy as np
import scipy.linalg as la

from ..aliases import Array, Small
from ..rounding import MANY_ROUNDINGS, epsilon
from ..validation import complex_if, dense, double
from .pairs import Pairs
from .request import Request
from .selection import preferred


def dense_pairs(request: Request) -> Pairs | None:
    """Return the wanted pairs, or None if LAPACK cannot give them as accurately as an iteration may."""
    dtype = double(request.dtype)
    A = np.asarray(dense(request.A), dtype)
    M = None if request.M is None else np.asarray(dense(request.M), dtype)
    try:
        values, vectors = all_pairs(A, M, request.hermitian)
    except la.LinAlgError:
        return None
    if not np.isfinite(values).all():
        return None
    best = preferred(values, request, dtype.kind != "c")
    values = values[best]
    vectors = vectors[:, best]
    weighted = vectors if M is None else M @ vectors
    entries, parts = abs(A), abs(vectors)
    met = (entries @ parts + abs(values) * (parts if M is None else abs(M) @ parts)).max(axis=0)
    if request.sigma is None:
        # An iteration too leaves rounding errors of the size of the wanted values in a vector that meets tiny entries.
        met += min(abs(values).max(), np.sort(entries.max(axis=1))[(len(A) - 1) // 2]) * parts.max(axis=0)
    residuals = abs(A @ vectors - weighted * values).max(axis=0)
    if not (residuals <= (request.tol + MANY_ROUNDINGS * epsilon(request.dtype)) * met).all():
        return None
    if M is not None:
        norms = np.sqrt(abs(np.vecdot(vectors.T, weighted.T)))
        vectors /= np.where(norms > 0, norms, 1)
    rows = np.ascontiguousarray(vectors.T, complex_if(not request.hermitian, request.dtype))
    return Pairs(values, rows.__getitem__)


def all_pairs(A: Array, M: Array | None, hermitian: bool) -> tuple[Small, Array]:
    if hermitian:
        return np.linalg.eigh(A) if M is None else la.eigh(A, M, check_finite=False)
    values, vectors = np.linalg.eig(A) if M is None else la.eig(A, M, check_finite=False)
    if M is not None and A.dtype.kind != "c":
        upper = (values.imag > 0).nonzero()[0]
        values[upper + 1] = values[upper].conj()  # so that the two tie exactly
    return values.astype(complex), vectors
