"""Dense work on one block of rows. Long vectors are the rows of a 2-D array throughout."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.linalg import get_blas_funcs

from ..aliases import Array, DType, Rows, Small, Vector

# matmul keeps the GIL unless its result has more entries than this.
_GIL_THRESHOLD = 500
#: The entries that stay in cache between two passes over them.
CHUNK_ENTRIES = 2**17


def dots(rows: Rows, vector: Vector, yields: bool = True) -> Small:
    """Return ``conj(rows) @ vector``. If it ``yields``, other threads can run meanwhile."""
    count, length = rows.shape
    vector = vector.conj()
    batches = _GIL_THRESHOLD // count + 1
    width = length // batches
    if width < 32 or not yields:
        return (rows @ vector).conj()
    # Partial sums over batches make the result long enough for NumPy to let other threads run.
    split = batches * width
    stacked = rows[:, :split].reshape(count, batches, width).transpose(1, 0, 2)
    total = np.add.reduce(stacked @ vector[:split].reshape(batches, width, 1))[:, 0]
    if split < length:
        total += rows[:, split:] @ vector[split:]
    return total.conj()


def add_multiple(target: Vector, weight: complex, vector: Vector, yields: bool) -> None:
    """Add a multiple of a vector to a contiguous one of its type. BLAS takes one pass, but holds the GIL."""
    if yields or not len(target):
        target += weight * vector
    else:
        _axpy(target.dtype)(vector, target, len(target), weight)


@functools.cache
def _axpy(dtype: DType) -> Callable[..., Vector]:
    return get_blas_funcs("axpy", dtype=dtype)


def chunks(length: int, count: int) -> list[slice]:
    """Cut ``count`` rows of a given length into column ranges that stay in cache."""
    width = max(min(CHUNK_ENTRIES, 4 * length) // max(count, 1), 256)
    return [slice(start, start + width) for start in range(0, length, width)]


def inner(left: Rows, right: Rows, same: bool) -> Small:
    """Return ``conj(left) @ right.T``, summed over chunks in double precision."""
    total = np.zeros((len(left), len(right)), np.result_type(left, right, np.float64))
    for chunk in chunks(left.shape[1], len(left)):
        piece = left[:, chunk]
        total += piece.conj() @ (piece if same else right[:, chunk]).T
    return total


def transform(matrix: Small, rows: Rows, out: Array, add: bool) -> None:
    """Store or add ``matrix @ rows`` in ``out``, which may overlap ``rows``."""
    if matrix.dtype.kind == "c" and rows.dtype.kind != "c":
        # Two real products are half the work of a complex one.
        transform(np.ascontiguousarray(matrix.real, rows.dtype), rows, out.real, add)
        transform(np.ascontiguousarray(matrix.imag, rows.dtype), rows, out.imag, add)
        return
    direct = not add and out.strides[-1] == out.itemsize and matrix.dtype == rows.dtype == out.dtype
    if direct and not np.may_share_memory(rows, out):
        np.matmul(matrix, rows, out=out)
        return
    for chunk in chunks(rows.shape[1], max(matrix.shape)):
        if add:
            out[..., chunk] += matrix @ rows[:, chunk]
        else:
            out[..., chunk] = matrix @ rows[:, chunk]


def substitute(factor: Small, rows: Rows, out: Array) -> None:
    """Store the rows of W R⁻¹ in ``out``, by backward stable substitution."""
    trsm = get_blas_funcs("trsm", (factor,))
    for chunk in chunks(rows.shape[1], len(rows)):
        out[:, chunk] = trsm(1.0, factor, rows[:, chunk].T, side=1).T
