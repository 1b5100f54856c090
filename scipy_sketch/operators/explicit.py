"""Products with a dense or CSR array, by row blocks."""

import math
import operator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from ..aliases import Array, DType, Explicit
from ..parallel.space import Source, Space
from .plan import MOST_DIAGONALS, products_before_repacking, stays_real

# Runs of entries from which the diagonals are guessed. A prime, so as not to keep step with a grid.
_SAMPLES = 101
# The diagonals may take this many times the entries, with the zeros between them.
_MOST_PADDING = 1.3


def row_block(matrix: Explicit, block: slice, dtype: DTypeLike) -> Any:
    """Return some rows of a dense or CSR array, sharing its memory if the type is right."""
    if isinstance(matrix, np.ndarray):
        return matrix[block].astype(dtype, copy=False)
    first, last = matrix.indptr[block.start], matrix.indptr[block.stop]
    # The constructor would copy views that are much smaller than their base.
    piece = sp.csr_array((block.stop - block.start, matrix.shape[1]), dtype=dtype)
    piece.data = matrix.data[first:last].astype(dtype, copy=False)
    piece.indices = matrix.indices[first:last]
    piece.indptr = matrix.indptr[block.start : block.stop + 1] - first
    return piece


class ExplicitProduct:
    """A square matrix as one product for each block of a space. It takes vectors, and arrays of shape (n, k)."""

    def __init__(self, matrix: Explicit, space: Space, dtype: DType) -> None:
        self._matrix = matrix
        self._space = space
        self._dtype = dtype
        self._count = 0
        self._pieces: list[Explicit] = []
        self._columns = [slice(None)] * len(space.blocks)
        self._repacks_at = math.inf
        self._by_parts = False

    def __call__(self, vector: Array) -> Source:
        self._count += 1
        if self._count == 1:
            self._prepare(vector.shape[1] if vector.ndim > 1 else 1)
        elif self._count == self._repacks_at:
            self._space.each(self._store_by_diagonals)
        vector = vector.astype(self._dtype, copy=False)
        multiply = _by_parts if self._by_parts else operator.matmul
        if len(self._pieces) == 1:
            return multiply(self._pieces[0], vector[self._columns[0]])
        return lambda index: multiply(self._pieces[index], vector[self._columns[index]])

    def _prepare(self, columns: int) -> None:
        """Cut the matrix into blocks of rows, in the form that suits operands like the first."""
        matrix, blocks = self._matrix, self._space.blocks
        self._by_parts = self._dtype.kind == "c" and matrix.dtype.kind != "c" and stays_real(matrix, columns)
        dtype = np.finfo(self._dtype).dtype if self._by_parts else self._dtype
        whole = len(blocks) == 1 and matrix.dtype == dtype
        self._pieces = [matrix] if whole else [row_block(matrix, block, dtype) for block in blocks]
        self._repacks_at = products_before_repacking(matrix, columns)
        self._matrix = None

    def _store_by_diagonals(self, index: int) -> None:
        """Convert a block if a few diagonals, guessed from a sample of its rows, hold all of it."""
        piece = self._pieces[index]
        rows, columns = piece.shape
        if not 0 < piece.nnz <= MOST_DIAGONALS * rows:
            return
        sample = np.arange(0, piece.nnz, piece.nnz // _SAMPLES + 1)
        sample = np.minimum(sample[:, None] + np.arange(MOST_DIAGONALS), piece.nnz - 1)
        offsets = np.unique(piece.indices[sample] - (np.searchsorted(piece.indptr, sample, side="right") - 1))
        first = max(offsets[0], 0)
        last = min(offsets[-1] + rows, columns)
        if len(offsets) > MOST_DIAGONALS or len(offsets) * (last - first) > _MOST_PADDING * piece.nnz:
            return
        diagonals = np.zeros((len(offsets), last - first), piece.dtype)
        for stored, offset in zip(diagonals, offsets, strict=True):
            entries = piece.diagonal(int(offset))
            start = max(offset, 0) - first
            stored[start : start + len(entries)] = entries
        if np.count_nonzero(diagonals) == np.count_nonzero(piece.data):
            self._pieces[index] = sp.dia_array((diagonals, offsets - first), shape=(rows, last - first))
            self._columns[index] = slice(first, last)


def _by_parts(matrix: Explicit, operand: Array) -> Array:
    """Multiply a real matrix with a complex vector or block, in real arithmetic."""
    if operand.ndim > 1 and operand.shape[1] > 1:
        return (matrix @ np.ascontiguousarray(operand).view(matrix.dtype)).view(operand.dtype)
    image = np.empty((matrix.shape[0], *operand.shape[1:]), operand.dtype)
    image.real, image.imag = matrix @ operand.real.copy(), matrix @ operand.imag.copy()
    return image
