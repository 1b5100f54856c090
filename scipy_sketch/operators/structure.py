"""What a few passes over an explicit matrix tell about its spectrum. Duplicates and unsorted indices are fine."""

import copy
import functools

import numpy as np
import scipy.sparse as sp

from ..aliases import Array, Explicit, Indices, Reals, Vector
from ..validation import epsilon, working_dtype

# Entries that were meant to mirror each other may differ by this many rounding errors of their row.
_ASSEMBLY_ERRORS = 16
_KEPT_PROBE = 2**14


def entries(matrix: Explicit) -> Array:
    """Return the stored values of a dense or CSR array."""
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


def discs(matrix: Explicit) -> tuple[Vector, Reals]:
    """Return the centres and radii of Gershgorin's discs, whose union holds the spectrum."""
    centres = matrix.diagonal().astype(np.result_type(matrix.dtype, np.float64), copy=False)
    return centres, np.maximum(row_sums(matrix) - np.abs(centres), 0)


def gershgorin_bounds(matrix: Explicit) -> tuple[float, float]:
    """Return bounds on the real parts of the eigenvalues, from below and above."""
    centres, radii = discs(matrix)
    return float((centres.real - radii).min()), float((centres.real + radii).max())


def is_hermitian(matrix: Explicit) -> bool:
    """Tell whether a dense or CSR array equals its adjoint up to the rounding of each row, in about two products.

    Rows are judged one by one, so a large entry elsewhere cannot hide an asymmetry.
    """
    dtype = working_dtype(matrix.dtype)
    vector = probe(matrix.shape[0]).astype(np.finfo(dtype).dtype, copy=False)
    with np.errstate(all="ignore"):
        defect = np.abs(matrix @ vector - (matrix.T @ vector).conj())
        return not defect.any() or bool((defect <= _ASSEMBLY_ERRORS * epsilon(dtype) * row_sums(matrix)).all())


def probe(n: int) -> Reals:
    """Return a fixed, read-only vector that looks random, with magnitudes between 1/2 and 1."""
    return _kept_probe()[:n] if n <= _KEPT_PROBE else _draw_probe(n)


def _draw_probe(n: int) -> Reals:
    vector = np.random.default_rng(0x5EED).random(n) - 0.5
    vector += np.copysign(0.5, vector)
    vector.flags.writeable = False
    return vector


@functools.cache
def _kept_probe() -> Reals:
    return _draw_probe(_KEPT_PROBE)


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
        n, index = matrix.shape[0], np.arange(matrix.shape[0] + 1, dtype=matrix.indices.dtype)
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
