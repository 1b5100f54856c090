"""Passes over the entries of a dense or CSR array. Duplicates and unsorted indices are fine."""

import copy

import numpy as np
import scipy.sparse as sp

from ..aliases import Array, Explicit, Indices, Reals
from ..validation import working_dtype


def entries(matrix: Explicit) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def with_entries(matrix: Explicit, values: Array) -> Explicit:
    """Return an array with the pattern of a dense or CSR one, and other values. The indices are shared."""
    if isinstance(matrix, np.ndarray):
        return values
    twin = copy.copy(matrix)  # the constructor's checks take longer than a small product
    twin.data = values
    return twin


def magnitudes(matrix: Explicit) -> Explicit:
    """Return the absolute values, without the summing of duplicates in place that ``abs`` does."""
    return with_entries(matrix, np.abs(entries(matrix).astype(working_dtype(matrix.dtype), copy=False)))


def row_sums(matrix: Explicit) -> Reals:
    """Return the sum of the magnitudes in each row."""
    sizes = magnitudes(matrix)
    return sizes.sum(axis=1, dtype=float) if isinstance(sizes, np.ndarray) else sizes @ np.ones(matrix.shape[1])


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
    elif (places := _diagonal_places(matrix) if shift else slice(0)) is not None:
        result = with_entries(matrix, matrix.data.astype(dtype))
        result.data[places] -= shift
    else:
        n = matrix.shape[0]
        index = np.arange(matrix.shape[0] + 1, dtype=matrix.indices.dtype)
        result = matrix - sp.csr_array((np.full(n, shift, dtype), index[:-1], index), shape=matrix.shape)
    if scale != 1:
        entries(result)[...] *= scale
    return result


def _diagonal_places(matrix: Explicit) -> Indices | None:
    """Return where a CSR array stores its diagonal, if it holds each of those entries once."""
    rows = np.arange(matrix.shape[0], dtype=matrix.indices.dtype)
    owners = rows.repeat(matrix.indptr[1:] - matrix.indptr[:-1])
    places = np.flatnonzero(owners == matrix.indices[: len(owners)])
    return places if np.array_equal(owners[places], rows) else None
