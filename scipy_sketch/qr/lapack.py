"""LAPACK, for matrices that a sketch would not help: Householder QR (Golub, 1965), and the SVD.

Both are backward stable.
"""

import numpy as np
import scipy.linalg as la

from ..aliases import Array
from ..errors import require_memory
from ..session import Session
from ..validation import as_columns, dense, is_explicit, require_finite
from .matrix import TallMatrix
from .request import LeastSquares, Solution


def whole_qr(session: Session, W: Array, pivoting: bool) -> tuple[Array, ...]:
    """Factorize all rows on every rank."""
    space = session.space
    session.note_method("LAPACK")
    _require_room(session, W.shape[1], "W")
    whole = as_columns(space.collect(W), "W")
    Q, *rest = space.call(lambda: la.qr(whole, mode="economic", pivoting=pivoting, check_finite=False))
    return Q[space.offset : space.offset + space.n], *rest


def whole_lstsq(session: Session, request: LeastSquares, matrix: TallMatrix) -> Solution:
    """Solve with all rows on every rank."""
    space, A = session.space, request.A
    _require_room(session, A.shape[1], "A")
    entries = (dense(A) if is_explicit(A) else matrix.written_out()).astype(session.dtype, copy=False)
    A, b = (space.collect(part) if space.ranks.distributed else part for part in (entries, request.b))
    with session.blas_threads():
        return _by_svd(request._replace(A=A, b=b))


def householder_lstsq(request: LeastSquares, block: int) -> Solution:
    """Solve a dense problem in one process from R of [A b]. Substitution, unlike an SVD, is blind to the units of x."""
    A, b = request.A, request.columns_of_b
    n, m = A.shape
    count = b.shape[1]
    geqrf, geqrt, gesdd, trtrs = la.get_lapack_funcs(("geqrf", "geqrt", "gesdd", "trtrs"), dtype=b.dtype)
    joined = np.empty((m + count, n), b.dtype).T
    joined[:, :m] = A
    joined[:, m:] = b
    factor = (geqrt(block, joined, overwrite_a=True) if block > 1 else geqrf(joined, overwrite_a=True))[0][: m + count]
    if not np.isfinite(factor).all():
        require_finite(A, "A")
        raise ValueError("The entries of A or b are so large that sums of them overflow.")
    factor = factor * (np.arange(len(factor))[:, None] <= np.arange(m + count))
    R = factor[:m, :m]
    right = factor[:m, m:]
    rest = factor[m:, m:].T
    _, values, _, failed = gesdd(R, compute_uv=False)
    if failed:
        return _by_svd(request)
    rank = request.rank(R, values)
    x, is_singular = trtrs(R, right)
    if is_singular or rank < m:
        U, own, Vh = la.svd(R, check_finite=False, lapack_driver="gesvd")
        rank = min(rank, m - 1)
        x = Vh[:rank].conj().T @ (U[:, :rank].conj().T @ right / own[:rank, None])
    return request.solution(x, np.vecdot(rest, rest).real, rank, values)


def _by_svd(request: LeastSquares) -> Solution:
    require_finite(request.A, "A")
    x, residues, rank, values = la.lstsq(request.A, request.b, cond=request.cond, check_finite=False)
    # SciPy's releases differ in what they put here.
    return x, residues.real if rank == len(x) else np.empty(0, x.real.dtype), rank, values


def _require_room(session: Session, columns: int, name: str) -> None:
    size = 16 * session.space.dimension * columns
    advice = f"{name} must be tall for a sketch to help."
    session.ranks.together(require_memory, size, f"A dense copy of {name}", advice)
