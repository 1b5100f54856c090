"""The matrix of a least-squares problem: its products, and its columns."""

import functools
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..aliases import Array, Explicit, Matrix, Reals, Small
from ..operators.explicit import row_block
from ..operators.products import Counter, Operator
from ..operators.rectangular import bind_rectangular
from ..parallel.kernels import CHUNK_ENTRIES
from ..session import Session
from ..validation import double, is_explicit

# An operator's columns are made this many at a time, or as many as hold this many entries.
_MOST_COLUMNS = 64
_MOST_ENTRIES = 2**22


class TallMatrix:
    """A dense or CSR array, or an operator with an adjoint. Its solutions are whole on every rank."""

    def __init__(self, session: Session, A: Matrix) -> None:
        self._session = session
        self.space = session.space
        self._A = A
        self.counter = Counter()

    @functools.cached_property
    def _operator(self) -> Operator:
        session = self._session
        # Sparse products add their terms one by one, which is too inaccurate in single precision.
        dtype = double(session.dtype) if sp.issparse(self._A) else session.dtype
        domain = session.whole_space(self._A.shape[1])
        return bind_rectangular(self._A, self.space, domain, dtype).counted_by(self.counter)

    def require_adjoint(self) -> None:
        """Raise if an operator has none, before all its columns are made."""
        try:
            self._operator.H(np.zeros(self.space.n, self._operator.dtype))
        except NotImplementedError:
            raise TypeError("A must be an array, or an operator that has rmatvec.") from None

    def columns(self) -> Iterator[Explicit]:
        """Yield the columns in groups, as rows."""
        A, dtype = self._A, self._operator.dtype
        if is_explicit(A):
            # Converting a sparse array in SciPy's way would sum the duplicates in the caller's.
            yield (row_block(A, slice(0, self.space.n), dtype) if sp.issparse(A) else A).T
            return
        count = A.shape[1]
        width = min(max(_MOST_ENTRIES // max(*self.space.sizes, count, 1), 1), _MOST_COLUMNS)
        for start in range(0, count, width):
            yield self._operator.on_rows(np.eye(min(width, count - start), count, start, dtype))

    def written_out(self) -> Array:
        """Return this rank's entries of an operator, by products with the unit vectors of its shorter side."""
        rows, count = self._A.shape
        if self.space.dimension < count and not self.space.ranks.distributed:
            return self._operator.H.on_rows(np.eye(rows, dtype=self._operator.dtype)).conj()
        return np.vstack([np.empty((0, rows), self._operator.dtype), *self.columns()]).T

    def normal_residual(self, x: Small, right: Array | None) -> tuple[Small, Reals]:
        """Return Aᴴ r, and the squared norms of the columns of r = b - A x."""
        A, space = self._A, self.space
        if isinstance(A, np.ndarray):
            self.counter.products += 2 * x.shape[1]
            x = x.astype(A.dtype, copy=False)
            total = space.total(space.each(lambda index: _in_one_pass(A, x, right, space.blocks[index])))
            return total[:-1], total[-1].real
        residuals = self._operator.on_rows(-x.T.astype(self._operator.dtype))
        if right is not None:
            residuals += right.T
        return self._operator.H.on_rows(residuals).T, space.row_norms(residuals) ** 2


def _in_one_pass(A: Array, x: Small, right: Array | None, rows: slice) -> Small:
    """Return Aᴴ r on top of the squared norms for some rows, a few at a time so that A is read from memory once."""
    total = np.zeros((len(x) + 1, x.shape[1]), double(A.dtype))
    height = max(CHUNK_ENTRIES // max(len(x), 1), 1)
    for start in range(rows.start, rows.stop, height):
        some = slice(start, min(start + height, rows.stop))
        residual = A[some].dot(-x) if right is None else right[some] - A[some].dot(x)
        total[:-1] += A[some].T.dot(residual.conj()).conj()
        total[-1] += np.vecdot(residual.T, residual.T)
    return total
