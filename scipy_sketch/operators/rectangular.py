"""Products with a tall matrix and with its adjoint."""

import itertools
import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..aliases import Array, DType, Explicit, Matrix, Rows, Sparse, Vector
from ..parallel.distributed import DistributedMatrix
from ..parallel.space import Space, is_safe_norm, power_of_two
from ..validation import is_explicit
from .explicit import row_block
from .foreign import ForeignProduct, declares_complex
from .products import Operator, bind

Product = Callable[[Vector], Vector]

# A sparse product jumps about in its block of vectors, so one of more bytes is cut to this width to stay in cache.
_BLOCK_BYTES, _BLOCK_WIDTH = 2**22, 16


class Rectangular:
    """A linear map from the vectors of a short space to those of a long one, divided by a power of two.

    Attributes
    ----------
    scale : float
        The divisor, which `normalize` sets.
    count : int
        The products so far, with the map and with its adjoint.
    blur : float
        For an inverse: a singular value s need be known only to ``blur * s**2``.
    """

    def __init__(self, long: Space, short: Space, dtype: DType) -> None:
        self.long, self.short, self.dtype = long, short, dtype
        self.scale, self.count, self.blur = 1.0, 0, 0.0

    def forward(self, vector: Vector) -> Vector:
        """Return the image of a short vector as a new array."""
        self.count += 1
        return self._forward(self._scaled(vector))

    def adjoint(self, vector: Vector) -> Vector:
        """Return the image of a long vector under the adjoint as a new array."""
        self.count += 1
        return self._scaled(self._adjoint(vector))

    def images(self, rows: Rows) -> Array:
        """Return the images of short vectors, as the columns of a new array."""
        self.count += len(rows)
        return self._images(self._scaled(rows))

    def round_trip(self, vector: Vector, weight: float, long: Vector) -> tuple[float, Vector]:
        """Replace ``long`` by ``A vector - weight * long``. Return its squared norm, and Aᴴ times it."""
        self.count += 2
        squares, image = self._round_trip(self._scaled(vector), weight, long)
        return squares, self._scaled(image)

    def gram(self) -> Operator:
        """Return AᴴA as a map on the short side."""
        long = np.zeros(self.long.n, self.dtype)
        return Operator(self.short, self.dtype, lambda vector: self.round_trip(vector, 0.0, long)[1], fresh=True)

    def normalize(self, probe: Vector) -> None:
        """Choose the scale from a random vector, so that round trips neither overflow nor underflow."""
        norm = self.long.norm(self.forward(probe * (1 / self.short.dimension)))
        if not math.isfinite(norm):
            raise ValueError("A contains NaN or inf.")
        norm *= self.short.dimension**0.5
        if norm and not is_safe_norm(norm * norm, self.dtype):
            self.scale = power_of_two(norm, self.dtype)

    def singular_values(self, values: Array) -> Array:
        """Return the singular values of the caller's matrix that some of this map stand for."""
        return self.scale * values

    def _scaled(self, short: Array) -> Array:
        return short if self.scale == 1 else short * (1 / self.scale)

    def _forward(self, vector: Vector) -> Vector:
        raise NotImplementedError

    def _adjoint(self, vector: Vector) -> Vector:
        raise NotImplementedError

    def _images(self, rows: Rows) -> Array:
        images = np.empty((len(rows), self.long.n), self.dtype)
        for row, image in zip(rows, images, strict=True):
            image[...] = self._forward(row)
        return images.T

    def _round_trip(self, vector: Vector, weight: float, long: Vector) -> tuple[float, Vector]:
        squares = _recur(self._forward(vector), weight, long)
        return float(self.long.ranks.sum(np.array([squares]))[0]), self._adjoint(long)


class Paired(Rectangular):
    """Two functions between the spaces, which return new arrays."""

    def __init__(self, long: Space, short: Space, dtype: DType, forward: Product, adjoint: Product) -> None:
        super().__init__(long, short, dtype)
        self._functions = forward, adjoint

    def _forward(self, vector: Vector) -> Vector:
        return self._functions[0](vector)

    def _adjoint(self, vector: Vector) -> Vector:
        return self._functions[1](vector)


class _Summed(Rectangular):
    """A matrix whose rows are spread over the ranks. Each needs all of a short vector, and gives a term of a sum."""

    def __init__(self, own_rows: Rectangular) -> None:
        super().__init__(own_rows.long, own_rows.short, own_rows.dtype)
        self._own_rows = own_rows

    def _forward(self, vector: Vector) -> Vector:
        return self._own_rows._forward(self.short.collect(vector))

    def _adjoint(self, vector: Vector) -> Vector:
        return self._own(self.long.ranks.sum(self._own_rows._adjoint(vector)))

    def _images(self, rows: Rows) -> Array:
        return self._own_rows._images(self.short.collect(rows.T).T)

    def _round_trip(self, vector: Vector, weight: float, long: Vector) -> tuple[float, Vector]:
        squares, term = self._own_rows._round_trip(self.short.collect(vector), weight, long)
        total = self.long.ranks.sum(np.append(term, squares))
        return float(total[-1].real), self._own(total)

    def _own(self, whole: Vector) -> Vector:
        return whole[self.short.offset : self.short.offset + self.short.n].astype(self.dtype)


class _Opaque(Rectangular):
    """The caller's operator."""

    def __init__(self, operator: Matrix, long: Space, short: Space, dtype: DType) -> None:
        super().__init__(long, short, dtype)
        by_parts = False if declares_complex(operator) else None
        self._operator = operator
        self._matvec = ForeignProduct(operator.matvec, long, dtype, "A", long.n, by_parts)
        self._rmatvec = ForeignProduct(operator.rmatvec, long, dtype, "A.rmatvec", short.dimension, by_parts)

    def _forward(self, vector: Vector) -> Vector:
        return self._matvec(vector).astype(self.dtype)

    def _adjoint(self, vector: Vector) -> Vector:
        return self._rmatvec(vector).astype(self.dtype)

    def _images(self, rows: Rows) -> Array:
        return self._matvec.on_columns(np.ascontiguousarray(rows.T), self._operator.matmat)

    def _round_trip(self, vector: Vector, weight: float, long: Vector) -> tuple[float, Vector]:
        return _recur(self._matvec(vector), weight, long), self._adjoint(long)


class _Stored(Rectangular):
    """A dense or sparse array, cut along its storage into a slab for each thread."""

    def __init__(self, matrix: Explicit, long: Space, short: Space, dtype: DType) -> None:
        super().__init__(long, short, dtype)
        self._by_rows = matrix.format == "csr" if sp.issparse(matrix) else not np.isfortran(matrix)
        stored = matrix if self._by_rows else matrix.T
        self._ranges = _equal_shares(stored, len(long.blocks))
        if sp.issparse(stored):
            self._slabs = [row_block(stored, rows, dtype) for rows in self._ranges]
            self._turned = [_transposed(slab) for slab in self._slabs]
        else:
            self._slabs = [np.ascontiguousarray(stored[rows], dtype) for rows in self._ranges]
            self._turned = [slab.T for slab in self._slabs]

    def _forward(self, vector: Array) -> Array:
        return self._across(vector) if self._by_rows else self._along(vector)

    def _images(self, rows: Rows) -> Array:
        if isinstance(self._slabs[0], np.ndarray) or rows.nbytes <= _BLOCK_BYTES:
            return self._forward(np.ascontiguousarray(rows.T))
        images = np.empty((self.long.n, len(rows)), self.dtype)
        for start in range(0, len(rows), _BLOCK_WIDTH):
            block = slice(start, start + _BLOCK_WIDTH)
            images[:, block] = self._forward(np.ascontiguousarray(rows[block].T))
        return images

    def _adjoint(self, vector: Vector) -> Vector:
        return (self._along if self._by_rows else self._across)(vector.conj()).conj()

    def _across(self, factor: Array) -> Array:
        """Multiply by the stored array."""
        parts = self.long.each(lambda index: _times(self._slabs[index], factor))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _along(self, factor: Array) -> Array:
        """Multiply by its transpose."""
        total, *terms = self.long.each(lambda index: _times(self._turned[index], factor[self._ranges[index]]))
        for term in terms:
            total += term
        return total

    def _round_trip(self, vector: Vector, weight: float, long: Vector) -> tuple[float, Vector]:
        if len(self._slabs) == 1:
            matrix, transpose = (self._slabs, self._turned) if self._by_rows else (self._turned, self._slabs)
            return _recur(matrix[0] @ vector, weight, long), (transpose[0] @ long.conj()).conj()
        if not self._by_rows:
            return _recur(self._forward(vector), weight, long), self._adjoint(long)

        def kernel(index: int) -> tuple[float, Vector]:
            part = long[self._ranges[index]]
            return _recur(_times(self._slabs[index], vector), weight, part), _times(self._turned[index], part.conj())

        (squares, total), *others = self.long.each(kernel)
        for more, term in others:
            squares += more
            total += term
        return squares, total.conj()


def bind_rectangular(matrix: Matrix, long: Space, short: Space, dtype: DType) -> Rectangular:
    """Wrap a dense, CSR or CSC array, or a LinearOperator with an adjoint. All ranks call."""
    if isinstance(matrix, DistributedMatrix):
        return Paired(long, short, dtype, bind(matrix, long, dtype, "A"), bind(matrix.H, long, dtype, "A"))
    own_rows = (_Stored if is_explicit(matrix) else _Opaque)(matrix, long, short, dtype)
    return _Summed(own_rows) if long.ranks.distributed else own_rows


def _recur(image: Vector, weight: float, long: Vector) -> float:
    """Replace ``long`` by ``image - weight * long``, and return its squared norm."""
    if weight:
        long *= -weight
        long += image
    else:
        long[...] = image
    return float(np.vdot(long, long).real)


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
    turned.data, turned.indices, turned.indptr = slab.data, slab.indices, slab.indptr
    return turned
