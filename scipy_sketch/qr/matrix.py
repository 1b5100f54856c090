"""The matrix of a least-squares problem: its products, and its columns."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..aliases import Array, Explicit, Matrix, Reals, Small
from ..operators.explicit import row_block
from ..operators.rectangular import bind_rectangular
from ..session import Session
from ..validation import double, is_explicit

# An operator's columns are made this many at a time, or as many as hold this many entries.
_MOST_COLUMNS = 64
_MOST_ENTRIES = 2**22


class TallMatrix:
    """A dense or CSR array, or an operator with an adjoint. Its solutions are whole on every rank."""

    def __init__(self, session: Session, A: Matrix) -> None:
        self._A, self._space = A, session.space
        # Sparse products add their terms one by one, which is too inaccurate in single precision.
        dtype = double(session.dtype) if sp.issparse(A) else session.dtype
        self.operator = bind_rectangular(A, session.space, session.whole_space(A.shape[1]), dtype)

    def require_adjoint(self) -> None:
        """Raise if an operator has none, before all its columns are made."""
        try:
            self.operator.H(np.zeros(self._space.n, self.operator.dtype))
        except NotImplementedError:
            raise TypeError("A must be an array, or an operator that has rmatvec.") from None

    def columns(self) -> Iterator[Explicit]:
        """Yield the columns in groups, as rows."""
        A, dtype = self._A, self.operator.dtype
        if is_explicit(A):
            # Converting a sparse array in SciPy's way would sum the duplicates in the caller's.
            yield (row_block(A, slice(0, self._space.n), dtype) if sp.issparse(A) else A).T
            return
        count = A.shape[1]
        width = min(max(_MOST_ENTRIES // max(*self._space.sizes, count), 1), _MOST_COLUMNS)
        for start in range(0, count, width):
            yield self.operator.on_rows(np.eye(min(width, count - start), count, start, dtype))

    def written_out(self) -> Array:
        """Return this rank's entries of an operator, by products with the unit vectors of its shorter side."""
        rows, count = self._A.shape
        if self._space.dimension < count and not self._space.ranks.distributed:
            return self.operator.H.on_rows(np.eye(rows, dtype=self.operator.dtype)).conj()
        return np.vstack([np.empty((0, rows), self.operator.dtype), *self.columns()]).T

    def normal_residual(self, x: Small, right: Array | None) -> tuple[Small, Reals]:
        """Return Aᴴ r, and the squared norms of the columns of r = b - A x."""
        residuals = self.operator.on_rows(-x.T.astype(self.operator.dtype))
        if right is not None:
            residuals += right.T
        return self.operator.H.on_rows(residuals).T, self._space.row_norms(residuals) ** 2
