"""Right vectors from the eigenvectors of AᴴA, formed at the speed of matrix products (Sirovich, 1987).

It is rounded relative to the largest square, so only values near the largest are taken from one pass.
"""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..aliases import Explicit, Small
from ..rounding import epsilon
from ..session import Session
from ..validation import dense, double
from .iteration import Found
from .transformations import Plain

# The Gram matrix is rounded relative to its norm. At this spread, that costs a residual a few roundings.
_MAX_SPREAD = 64.0
# Enough rows for a matrix product to run at full speed, and few enough for their copy not to matter.
_CHUNK_ROWS = 4096


def gram_vectors(session: Session, A: Explicit, plain: Plain, k: int, passes: int) -> Found:
    """Return as many of the k largest as squaring leaves accurate. Each further pass deflates those of the last."""
    matrix = plain.operator
    n = matrix.domain.dimension
    small = double(matrix.dtype)
    spread = _MAX_SPREAD * (epsilon(matrix.dtype) / epsilon(small)) ** 0.25
    values = np.empty(0)
    vectors = np.empty((n, 0), small)
    for _ in range(passes):
        gram = _gram(plain, A, vectors)
        with session.blas_threads():
            squares, candidates = _largest(gram, k - len(values))
        if not squares[0] > (epsilon(small) * values.max(initial=0)) ** 2 / epsilon(small) ** 0.5:
            break  # what deflation has left is mostly rounding
        trusted = squares >= squares[0] / spread**2
        values = np.append(values, np.sqrt(squares[trusted]))
        deflated = candidates[:, trusted] - vectors @ (vectors.conj().T @ candidates[:, trusted])
        vectors = np.hstack([vectors, deflated])
        rest = squares[~trusted]
        if not rest.size or rest[0] > spread**2 * max(rest[-1], epsilon(small) * squares[0]):
            break  # another pass would not reach the last value
    own = vectors[matrix.domain.offset : matrix.domain.offset + matrix.domain.n]
    return Found(values, np.ascontiguousarray(own.T, matrix.dtype))


def _gram(plain: Plain, A: Explicit, known: Small) -> Small:
    """Return the Gram matrix of A (I - known knownᴴ) in double precision."""
    n = A.shape[1]
    small = known.dtype
    A = sp.csr_array(A) if sp.issparse(A) else A

    def kernel(rows: slice) -> Small:
        total = np.zeros((n, n), small)
        height = max(rows.stop - rows.start, 1) if sp.issparse(A) else _CHUNK_ROWS
        for start in range(rows.start, rows.stop, height):
            chunk = A[start : min(start + height, rows.stop)].astype(small, copy=False)
            if plain.scale != 1:
                chunk = chunk * (1 / plain.scale)
            if known.size:
                chunk = chunk - (chunk @ known) @ known.conj().T
            total += dense((chunk.conj() if small.kind == "c" else chunk).T @ chunk)
        return total

    space = plain.operator.space
    return space.total(space.for_shares(A.size * n, kernel))


def _largest(gram: Small, count: int) -> tuple[Small, Small]:
    """Return the largest eigenvalues in descending order, and their vectors."""
    n = len(gram)
    squares = np.empty(0)
    if 6 * count < n:
        squares, vectors = la.eigh(gram, subset_by_index=(n - count, n - 1), check_finite=False, driver="evx")
    # Inverse iteration is slow for many vectors, and bisection may come back short from a cluster.
    if len(squares) < count:
        squares, vectors = np.linalg.eigh(gram)
    return squares[::-1][:count], vectors[:, ::-1][:, :count]
