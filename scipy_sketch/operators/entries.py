"""Passes over the entries of a dense or CSR array. Duplicates and unsorted indices are fine."""

import numpy as np
import scipy.sparse as sp

from ..aliases import Array, Explicit, Indices, Reals, Sparse
from ..parallel.kernels import CHUNK_ENTRIES
from ..validation import working_dtype
from .explicit import row_block


def entries(matrix: Explicit) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def with_entries(matrix: Explicit, values: Array) -> Explicit:
    """Return an array with the pattern of a dense or CSR one, and other values. The indices are shared."""
    if isinstance(matrix, np.ndarray):
        return values
    twin = object.__new__(type(matrix))  # the constructor's checks take longer than a small product
    vars(twin).update(vars(matrix), data=values)
    return twin


def canonical(matrix: Sparse) -> Sparse:
    """Return a CSR or CSC array with sorted indices and no duplicates, which SciPy will not change in place."""
    if matrix.has_canonical_format and len(matrix.data) == matrix.nnz:
        return matrix
    matrix = matrix.copy()
    matrix.sum_duplicates()
    return matrix


def without_zeros(matrix: Sparse) -> Sparse:
    """Like `canonical`, and with no stored zeros."""
    matrix = canonical(matrix)
    if not matrix.data.all():
        matrix = matrix.copy()
        matrix.eliminate_zeros()
    return matrix


def by_entry(matrix: Sparse, of_rows: Array) -> Array:
    """Give each stored entry of a CSR array the value of its row."""
    return of_rows.repeat(matrix.indptr[1:] - matrix.indptr[:-1])


def magnitudes(matrix: Explicit) -> Explicit:
    """Return the absolute values, without the summing of duplicates in place that ``abs`` does."""
    return with_entries(matrix, np.abs(entries(matrix).astype(working_dtype(matrix.dtype), copy=False)))


def row_sums(matrix: Explicit) -> Reals:
    """Return the sum of the magnitudes in each row. A large CSR array is taken in parts, to spare a copy of it."""
    if isinstance(matrix, np.ndarray):
        return magnitudes(matrix).sum(axis=1, dtype=float)
    rows, columns = matrix.shape
    ones = np.ones(columns)
    if matrix.format != "csr" or matrix.nnz <= CHUNK_ENTRIES:
        return magnitudes(matrix) @ ones
    step = rows * CHUNK_ENTRIES // matrix.nnz + 1
    blocks = (slice(first, min(first + step, rows)) for first in range(0, rows, step))
    return np.concatenate([magnitudes(row_block(matrix, block, matrix.dtype)) @ ones for block in blocks])


def column_sums(matrix: Explicit) -> Reals:
    """Return the sum of the magnitudes in each column."""
    sizes = magnitudes(matrix)
    if isinstance(sizes, np.ndarray):
        return sizes.sum(axis=0, dtype=float)
    return np.bincount(sizes.indices[: sizes.nnz], sizes.data[: sizes.nnz], matrix.shape[1]).astype(float, copy=False)


def affine(matrix: Explicit, scale: complex, shift: complex) -> Explicit:
    """Return ``scale * (matrix - shift * I)`` as a new dense or CSR array, which may share the indices."""
    dtype = np.result_type(working_dtype(matrix.dtype), scale, shift)
    if isinstance(matrix, np.ndarray):
        result = matrix.astype(dtype)
        np.einsum("ii->i", result)[...] -= shift
    elif (places := diagonal_places(matrix) if shift else slice(0)) is not None:
        result = with_entries(matrix, matrix.data.astype(dtype))
        result.data[places] -= shift
    else:
        n = matrix.shape[0]
        index = np.arange(matrix.shape[0] + 1, dtype=matrix.indices.dtype)
        result = matrix - sp.csr_array((np.full(n, shift, dtype), index[:-1], index), shape=matrix.shape)
    if scale != 1:
        entries(result)[...] *= scale
    return result


def diagonal_places(matrix: Explicit) -> Indices | None:
    """Return where a CSR array stores its diagonal, if it holds each of those entries once."""
    rows = np.arange(matrix.shape[0], dtype=matrix.indices.dtype)
    owners = by_entry(matrix, rows)
    places = np.flatnonzero(owners == matrix.indices[: len(owners)])
    return places if np.array_equal(owners[places], rows) else None
