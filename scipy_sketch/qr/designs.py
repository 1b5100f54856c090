"""The matrix of a least-squares problem, by its entries or by its products."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..aliases import Array, DType, Explicit, Matrix, Rows, Small
from ..operators.explicit import row_block
from ..operators.foreign import ForeignProduct, declares_complex
from ..parallel.space import Space
from ..validation import double

# An operator's columns are made this many at a time, or as many as hold this many entries.
_MOST_COLUMNS, _MOST_ENTRIES = 64, 2**22


class Entries:
    """A dense or CSR array.

    Attributes
    ----------
    may_be_localized : bool
        Whether the columns may be far from dense, which the fastest sketch does not suit.
    products : int
        The products so far, with the matrix and with its adjoint.
    """

    def __init__(self, A: Explicit, space: Space, dtype: DType) -> None:
        self._A, self._space = A, space
        self.may_be_localized, self.products = sp.issparse(A), 0
        # Sparse products add their terms one by one, which is too inaccurate in single precision.
        self._dtype = double(dtype) if sp.issparse(A) else dtype
        self._pieces: list[Explicit] = []

    def columns(self) -> Iterator[Explicit]:
        """Yield the columns in groups, as rows."""
        # Converting a sparse array in SciPy's way would sum the duplicates in the caller's.
        yield (row_block(self._A, slice(0, self._space.n), self._dtype) if sp.issparse(self._A) else self._A).T

    def normal_residual(self, x: Small, right: Array | None) -> Small:
        """Return Aᴴ r on top of the squared column norms of r = b - A x."""
        self.products += 2
        self._pieces = self._pieces or [row_block(self._A, block, self._dtype) for block in self._space.blocks]
        return self._space.normal_residual(self._pieces, x.astype(self._dtype), right)


class Products:
    """An operator with an adjoint, which has the attributes and methods of `Entries`."""

    def __init__(self, A: Matrix, space: Space, dtype: DType) -> None:
        self._A, self._space, self._dtype = A, space, dtype
        self.may_be_localized, self.products = True, 0
        by_parts = dtype.kind == "c" and not declares_complex(A)
        self._forward = ForeignProduct(A.matvec, space, dtype, "A", space.n, by_parts)
        self._adjoint = ForeignProduct(self._rmatvec, space, dtype, "A.rmatvec", A.shape[1], by_parts)
        self._adjoint(np.zeros(space.n, dtype))  # a missing one should show before all the columns are made

    def columns(self) -> Iterator[Rows]:
        count = self._A.shape[1]
        width = min(max(_MOST_ENTRIES // max(*self._space.sizes, count), 1), _MOST_COLUMNS)
        for start in range(0, count, width):
            units = np.eye(count, min(width, count - start), -start, self._dtype)
            self.products += units.shape[1]
            yield self._forward.on_columns(units, self._A.matmat).T

    def normal_residual(self, x: Small, right: Array | None) -> Small:
        self.products += 2 * x.shape[1]
        short = np.empty((len(x) + 1, x.shape[1]), double(self._dtype))
        for index, column in enumerate(x.T):
            residual = (0 if right is None else right[:, index]) - self._forward(column).astype(self._dtype)
            short[:-1, index], short[-1, index] = self._adjoint(residual), np.vdot(residual, residual)
        return self._space.total([short])

    def written_out(self) -> Array:
        """Return this rank's entries, by products with the shorter side's unit vectors."""
        rows, count = self._A.shape
        if self._space.dimension < count and not self._space.ranks.distributed:
            return self._adjoint.on_columns(np.eye(rows, dtype=self._dtype), self._A.rmatmat).conj().T
        return np.vstack([np.empty((0, rows), self._dtype), *self.columns()]).T

    def _rmatvec(self, vector: Array) -> Array:
        try:
            return self._A.rmatvec(vector)
        except NotImplementedError:
            raise TypeError("A must be an array, or an operator that has rmatvec.") from None


Design = Entries | Products
