"""A caller's m x n matrix as an `Operator` with an adjoint. Across ranks, each holds some of its rows."""

import itertools
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..aliases import Array, DType, Explicit, Matrix, Sparse
from ..parallel.distributed import DistributedMatrix
from ..parallel.space import Space
from ..validation import is_explicit
from .explicit import row_block
from .foreign import ForeignProduct, declares_complex
from .products import Operator, bind

#: Multiplies a vector, or a block of columns, into a new array.
Product = Callable[[Array], Array]


def bind_rectangular(matrix: Matrix, space: Space, domain: Space, dtype: DType) -> Operator:
    """Wrap a dense, CSR or CSC array, or a LinearOperator with an adjoint. All ranks call.

    The vectors of the ``domain`` may be spread over the ranks too, or be whole on each.
    """
    if isinstance(matrix, DistributedMatrix):
        return Operator(space, dtype, bind(matrix, space, dtype, "A"), True, None, bind(matrix.H, space, dtype, "A"))
    forward, backward = _stored(matrix, space, dtype) if is_explicit(matrix) else _foreign(matrix, space, dtype)

    def gathered(short: Array) -> Array:
        return forward(domain.collect(short) if domain.ranks.distributed else short)

    def summed(long: Array) -> Array:
        return space.ranks.sum(backward(long))[domain.offset : domain.offset + domain.n].astype(dtype, copy=False)

    def operator(images: Space, product: Product, adjoint: Operator | None = None) -> Operator:
        return Operator(images, dtype, product, True, lambda rows: product(rows.T).T, adjoint)

    own, adjoint = (gathered, summed) if space.ranks.distributed else (forward, backward)
    return operator(space, own, operator(domain, adjoint))


def _foreign(matrix: Matrix, space: Space, dtype: DType) -> tuple[Product, Product]:
    by_parts = dtype.kind == "c" and not declares_complex(matrix)

    def guarded(matvec: Product, matmat: Product, name: str, length: int) -> Product:
        product = ForeignProduct(matvec, space, dtype, name, length, by_parts)
        return lambda x: product.on_columns(np.ascontiguousarray(x), matmat) if x.ndim > 1 else product(x).astype(dtype)

    forward = guarded(matrix.matvec, matrix.matmat, "A", space.n)
    return forward, guarded(matrix.rmatvec, matrix.rmatmat, "A.rmatvec", matrix.shape[1])


def _stored(matrix: Explicit, space: Space, dtype: DType) -> tuple[Product, Product]:
    """Cut an array along its storage into a slab for each thread."""
    by_rows = matrix.format == "csr" if sp.issparse(matrix) else not np.isfortran(matrix)
    stored = matrix if by_rows else matrix.T
    ranges = _equal_shares(stored, len(space.blocks))
    if sp.issparse(stored):
        slabs = [row_block(stored, rows, dtype) for rows in ranges]
        turned = [_transposed(slab) for slab in slabs]
    else:
        slabs = [np.ascontiguousarray(stored[rows], dtype) for rows in ranges]
        turned = [slab.T for slab in slabs]

    def across(factor: Array) -> Array:
        return np.concatenate(space.each(lambda index: _times(slabs[index], factor)))

    def along(factor: Array) -> Array:
        total, *terms = space.each(lambda index: _times(turned[index], factor[ranges[index]]))
        for term in terms:
            total += term
        return total

    products = (across, along) if len(slabs) > 1 else (slabs[0].__matmul__, turned[0].__matmul__)
    forward, transposed = products if by_rows else products[::-1]
    return forward, (lambda long: transposed(long.conj()).conj()) if dtype.kind == "c" else transposed


def _times(matrix: Explicit, factor: Array) -> Array:
    # Unlike matmul, dot lets other threads run however short its result is.
    return matrix.dot(factor) if isinstance(matrix, np.ndarray) else matrix @ factor


def _equal_shares(stored: Explicit, count: int) -> list[slice]:
    """Cut the rows into ranges with about as many entries each."""
    rows = stored.shape[0]
    inner = [rows * index // count for index in range(1, count)]
    if inner and sp.issparse(stored):
        inner = np.searchsorted(stored.indptr, np.arange(1, count) * stored.nnz // count).tolist()
    return [slice(*pair) for pair in itertools.pairwise([0, *inner, rows])]


def _transposed(slab: Sparse) -> Sparse:
    # The constructor would copy views that are much smaller than their base.
    turned = sp.csc_array(slab.shape[::-1], dtype=slab.dtype)
    turned.data = slab.data
    turned.indices = slab.indices
    turned.indptr = slab.indptr
    return turned
