"""The sparse sign sketch, in the block form of Kane and Nelson (2014). Its columns have unit length."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..aliases import Array, DType, Seed
from ..validation import as_count, as_generator
from .base import Sketch, by_column_chunks, random_signs


class SparseSign(Sketch):
    """A sketch with a few random signs in each column.

    The rows are cut into ``nonzeros`` blocks, and every column has one entry in each block.

    Parameters
    ----------
    rows : int
        The length of a sketch. Four times the dimension of the subspace keeps lengths within about 50%.
    n : int
        The length of the vectors.
    nonzeros : int, optional
        Entries per column, at most ``rows``. Fewer than 4 can lose rank on localized vectors.
    rng : optional
        Anything `numpy.random.default_rng` takes. None is a fixed seed.

    See Also
    --------
    SRHT, Gaussian

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_sketch import SparseSign
    >>> short = SparseSign(400, 10_000, rng=0) @ np.full(10_000, 0.01)
    >>> short.shape, bool(0.8 < np.linalg.norm(short) < 1.2)
    ((400,), True)
    """

    def __init__(self, rows: int, n: int, *, nonzeros: int = 4, rng: Seed = None) -> None:
        super().__init__(rows, n)
        rows, n = self.shape
        self._nonzeros = min(as_count(nonzeros, "nonzeros"), rows)
        generator = as_generator(rng)
        index_type = np.int32 if max(rows, self._nonzeros * n) < 2**31 else np.int64
        edges = [rows * block // self._nonzeros for block in range(self._nonzeros + 1)]
        self._indices = np.empty((n, self._nonzeros), index_type)
        for block in range(self._nonzeros):
            self._indices[:, block] = generator.integers(edges[block], edges[block + 1], n, dtype=index_type)
        self._signs = random_signs(generator, self._indices.size)
        self._matrices: dict[DType, Any] = {}

    def _matrix(self, dtype: DType) -> Any:
        # SciPy converts the entries at every product unless their type is the vector's.
        if dtype not in self._matrices:
            values = self._signs.astype(dtype)
            values *= self._nonzeros**-0.5
            starts = np.arange(0, values.size + 1, self._nonzeros, dtype=self._indices.dtype)
            self._matrices[dtype] = sp.csc_array((values, self._indices.ravel(), starts), shape=self.shape)
        return self._matrices[dtype]

    def _forward(self, x: Array) -> Array:
        matrix = self._matrix(x.dtype)
        if x.ndim == 1 or x.flags.c_contiguous:
            return matrix @ x
        return by_column_chunks(matrix.__matmul__, x, self.shape[0])

    def _backward(self, y: Array) -> Array:
        return self._matrix(y.dtype).T @ y

    def _forward_sparse(self, X: Any) -> Array:
        return (self._matrix(X.dtype) @ X).toarray()
