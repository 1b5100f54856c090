"""Products with a dense or CSR array, by row blocks."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from ..aliases import Array, DType, Explicit
from ..parallel.space import Source, Space
from .plan import Storage, choose_repacking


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
    """A square matrix as one product for each block of a space."""

    def __init__(self, matrix: Explicit, space: Space, dtype: DType) -> None:
        self._space, self._dtype, self._count = space, dtype, 0
        whole = len(space.blocks) == 1 and matrix.dtype == dtype
        self._pieces = [matrix] if whole else [row_block(matrix, block, dtype) for block in space.blocks]
        self._columns = [slice(None)] * len(self._pieces)
        self._repacking = choose_repacking(matrix)

    def __call__(self, vector: Array) -> Source:
        self._count += 1
        if self._count == self._repacking.after_products:
            self._repack()
        vector = vector.astype(self._dtype, copy=False)
        if len(self._pieces) == 1:
            return self._pieces[0] @ vector[self._columns[0]]
        return lambda index: self._pieces[index] @ vector[self._columns[index]]

    def _repack(self) -> None:
        if self._repacking.storage is Storage.DENSE:
            self._pieces = [piece.toarray() for piece in self._pieces]
        elif self._repacking.storage is Storage.DIAGONALS:
            self._space.each(self._store_by_diagonals)

    def _store_by_diagonals(self, index: int) -> None:
        """Convert a block if a few diagonals, guessed from a sample of its rows, hold all of it."""
        piece, most = self._pieces[index], self._repacking.most_diagonals
        rows, columns = piece.shape
        if not 0 < piece.nnz <= most * rows:
            return
        sample = np.arange(0, piece.nnz, piece.nnz // 1009 + 1)
        sample = np.minimum(sample[:, None] + np.arange(most), piece.nnz - 1)
        offsets = np.unique(piece.indices[sample] - (np.searchsorted(piece.indptr, sample, side="right") - 1))
        first, last = max(offsets[0], 0), min(offsets[-1] + rows, columns)
        if len(offsets) > most or len(offsets) * (last - first) > 1.3 * piece.nnz:
            return
        diagonals = np.zeros((len(offsets), last - first), self._dtype)
        for stored, offset in zip(diagonals, offsets, strict=True):
            entries, start = piece.diagonal(int(offset)), max(offset, 0) - first
            stored[start : start + len(entries)] = entries
        if np.count_nonzero(diagonals) == np.count_nonzero(piece.data):
            self._pieces[index] = sp.dia_array((diagonals, offsets - first), shape=(rows, last - first))
            self._columns[index] = slice(first, last)
