"""What all sketches share: real entries, and results in the precision of the input."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from ..aliases import Array, Vector
from ..validation import as_count, working_dtype

_BLOCK_ENTRIES = 2**22


class Sketch(LinearOperator):
    """A real random matrix that nearly keeps the lengths in any fixed subspace of low dimension."""

    def __init__(self, rows: int, n: int) -> None:
        super().__init__(np.float64, (as_count(rows, "rows"), as_count(n, "n")))

    def _forward(self, x: Array) -> Array:
        """Multiply a vector or a dense block of a BLAS type."""
        raise NotImplementedError

    def _backward(self, y: Array) -> Array:
        """Like `_forward`, with the transpose."""
        raise NotImplementedError

    def _forward_sparse(self, X: Any) -> Array:
        columns = sp.csc_array(X)
        return by_column_chunks(lambda chunk: self._forward(chunk.toarray()), columns, self.shape[0])

    def _matvec(self, x: Array) -> Vector:
        return self._forward(_floating(x).ravel())

    def _rmatvec(self, y: Array) -> Vector:
        return self._backward(_floating(y).ravel())

    def _matmat(self, X: Any) -> Array:
        if sp.issparse(X):
            return self._forward_sparse(X.astype(working_dtype(X.dtype), copy=False))
        return self._forward(_floating(X))

    def _rmatmat(self, Y: Any) -> Array:
        return self._backward(_floating(Y.toarray() if sp.issparse(Y) else Y))


def random_signs(generator: np.random.Generator, count: int) -> NDArray[np.int8]:
    bits = np.unpackbits(generator.integers(256, size=count // 8 + 1, dtype=np.uint8), count=count)
    return 1 - 2 * bits.view(np.int8)


def by_column_chunks(product: Callable[[Any], Array], X: Any, rows: int) -> Array:
    """Apply a product to a few columns at a time, which bounds its workspace."""
    width = max(_BLOCK_ENTRIES // max(X.shape[0], rows), 1)
    if not sp.issparse(X) and X.strides[0] < X.strides[1] and X.shape[0] > 10_000:
        width = 1  # long columns are contiguous one by one, and regrouping them costs more than it saves
    result = np.empty((rows, X.shape[1]), X.dtype)
    for start in range(0, X.shape[1], width):
        result[:, start : start + width] = product(X[:, start : start + width])
    return result


def in_real_arithmetic(product: Callable[[Array], Array], x: Array, rows: int) -> Array:
    """Apply a product of real blocks to any vector or block; a complex column is two real ones."""

    def on_block(block: Array) -> Array:
        parts = np.ascontiguousarray(block).view(np.finfo(block.dtype).dtype)
        return np.ascontiguousarray(product(parts), parts.dtype).view(block.dtype)

    return on_block(x[:, None])[:, 0] if x.ndim == 1 else by_column_chunks(on_block, x, rows)


def _floating(x: Any) -> Array:
    return np.asarray(x, working_dtype(x.dtype))
