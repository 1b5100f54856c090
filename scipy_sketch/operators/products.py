"""The one operator class, and products with a caller's square matrix laid out over the blocks of a `Space`."""

import functools
from collections.abc import Callable, Iterator
from typing import Self

import numpy as np
import scipy.linalg as la
from numpy.typing import DTypeLike

from ..aliases import Array, DType, Explicit, Matrix, Rows, Vector
from ..parallel.distributed import DistributedMatrix
from ..parallel.space import Source, Space
from ..validation import double, is_explicit
from .entries import affine
from .explicit import ExplicitProduct
from .foreign import ForeignProduct, declares_complex

#: A dense matrix of another type than the vectors is converted in this many parts, to spare a copy of it all.
_SLABS = 16


class Counter:
    """The products of all the operators that share it."""

    def __init__(self) -> None:
        self.products = 0


class Operator:
    """A linear map of shape m x n, which counts its products. Its images have the layout ``space``.

    ``product`` returns a `Source` for the image of a vector. Unless that is ``fresh``, a new array of the right type,
    it is only read, and only until the next product. ``block`` returns the images of many rows as a new array. The
    products of ``adjoint`` count with these.
    """

    def __init__(
        self,
        space: Space,
        dtype: DTypeLike,
        product: Callable[[Vector], Source],
        fresh: bool = False,
        block: Callable[[Rows], Rows] | None = None,
        adjoint: "Operator | None" = None,
    ) -> None:
        self.space = space
        self.domain: Space = space if adjoint is None else adjoint.space
        self.dtype: DType = np.dtype(dtype)
        self.counter: Counter = Counter() if adjoint is None else adjoint.counter
        self._product, self._fresh, self._block, self._adjoint = product, fresh, block, adjoint

    @property
    def H(self) -> "Operator":
        assert self._adjoint is not None
        return self._adjoint

    @property
    def count(self) -> int:
        return self.counter.products

    def counted_by(self, counter: Counter) -> Self:
        """Book further products, with the adjoint too, on another counter."""
        self.counter = counter
        if self._adjoint is not None:
            self._adjoint.counter = counter
        return self

    def source(self, vector: Vector) -> Source:
        """Return the image for a sweep to load, so that the product shares the sweep's fork."""
        self.counter.products += 1
        return self._product(vector)

    def __call__(self, vector: Vector) -> Vector:
        """Return the image as a new array."""
        source = self.source(vector)
        if self._fresh and not callable(source):
            return source
        return self.space.load(source, np.empty(self.space.n, self.dtype))

    def stream(self, vector: Vector, consume: Callable[[slice, Array], object]) -> None:
        """Give each block's rows and its part of the image, to keep or overwrite, to ``consume`` in the same fork.

        Other threads may still be reading ``vector`` meanwhile, so ``consume`` must not change that.
        """
        source = self.source(vector)
        blocks = self.space.blocks
        if self._fresh and len(blocks) == 1 and not callable(source):
            consume(blocks[0], source)
            return

        def kernel(index: int) -> None:
            image = source(index) if callable(source) else source[blocks[index]]
            consume(blocks[index], image if self._fresh else image.astype(self.dtype))

        self.space.each(kernel)

    def on_rows(self, rows: Rows) -> Rows:
        """Return the image of each row. A real map takes complex rows too, by their parts."""
        if rows.dtype.kind == "c" and self.dtype.kind != "c":
            images = self.on_rows(np.ascontiguousarray(rows.real)).astype(rows.dtype)
            mixed = np.any(self.space.ranks.gather(rows.imag.any(axis=1)), axis=0)
            if mixed.any():
                images.imag[mixed] = self.on_rows(rows.imag[mixed])
            return images
        if self._block is not None:
            self.counter.products += len(rows)
            return self._block(rows)
        images = np.empty((len(rows), self.space.n), self.dtype)
        for row, image in zip(rows, images, strict=True):
            self.space.load(self.source(row), image)
        return images

    def after(self, first: "Operator") -> "Operator":
        """Return the composition that applies ``first`` and then this map."""
        return Operator(self.space, self.dtype, lambda vector: self.source(first(vector)), self._fresh)

    def affine(self, scale: complex, shift: complex, entries: Explicit | None = None) -> "Operator":
        """Return ``scale * (A - shift I)``, whose products count as those of A.

        Given the entries of A, it multiplies by a shifted copy of them. That spares three passes over each vector.
        """
        if entries is not None:
            return bind(affine(entries, scale, shift), self.space, self.dtype, "A").counted_by(self.counter)

        def product(vector: Array) -> Array:
            image = self(vector.ravel()).reshape(vector.shape).astype(np.result_type(self.dtype, vector), copy=False)
            image -= shift * vector
            image *= scale
            return image

        return Operator(self.space, self.dtype, product, fresh=True)


def times(operator: Operator | None, rows: Rows) -> Rows:
    """Return the images of some rows, where None stands for the identity."""
    return rows if operator is None else operator.on_rows(rows)


def bind(matrix: Matrix, space: Space, dtype: DTypeLike, name: str) -> Operator:
    """Wrap a dense array, a CSR array, a LinearOperator or a function, for vectors of a given type. All ranks call."""
    dtype = np.dtype(dtype)
    by_parts = None
    if space.ranks.distributed:
        by_parts = dtype.kind == "c" and not any(space.ranks.gather(declares_complex(matrix)))
    if isinstance(matrix, DistributedMatrix):
        return Operator(space, dtype, _distributed_product(matrix, space, dtype), fresh=True)
    if is_explicit(matrix):
        block = functools.partial(_dense_images, matrix, dtype) if isinstance(matrix, np.ndarray) else None
        return Operator(space, dtype, ExplicitProduct(matrix, space, dtype), fresh=True, block=block)
    return Operator(space, dtype, ForeignProduct(matrix, space, dtype, name, space.n, by_parts))


def bind_blockwise(matrix: Matrix, space: Space, dtype: DType, name: str) -> Operator:
    """Like `bind`, but a LinearOperator is given all the rows of `Operator.on_rows` at once, as columns."""
    if is_explicit(matrix) or isinstance(matrix, DistributedMatrix):
        return bind(matrix, space, dtype, name)
    block = ForeignProduct(matrix, space, dtype, name, space.n).on_block
    return Operator(space, dtype, lambda vector: block(vector[None])[0], fresh=True, block=block)


def bind_triangle(matrix: Array, space: Space) -> Operator:
    """Return the product with a contiguous dense Hermitian matrix that reads only half of it."""
    product = la.get_blas_funcs("hemv" if matrix.dtype.kind == "c" else "symv", (matrix,))
    if matrix.flags.f_contiguous:
        return Operator(space, matrix.dtype, lambda vector: product(1, matrix, vector), fresh=True)
    return Operator(space, matrix.dtype, lambda vector: product(1, matrix.T, vector.conj()).conj(), fresh=True)


def stretches(operator: Operator, vector: Vector) -> Iterator[float]:
    """Yield the factor by which each step of the power method lengthens its vector."""
    stretch = operator.space.norm(vector)
    while True:
        vector = operator(vector / (stretch or 1.0))
        stretch = operator.space.norm(vector)
        yield stretch


def is_self_adjoint(operator: Operator, generator: np.random.Generator, tolerance: float) -> bool:
    """Tell from two products whether uᴴ (A v) and (A u)ᴴ v agree to a share of the size of their terms."""
    space = operator.space
    u, v = (space.random(generator, operator.dtype).astype(double(operator.dtype)) for _ in range(2))
    terms = u.conj() * operator(v), operator(u).conj() * v
    defect = space.ranks.sum(np.sum(terms[0] - terms[1], keepdims=True)).item()
    return abs(defect) <= tolerance * sum(map(space.norm, terms))


def _dense_images(matrix: Array, dtype: DType, rows: Rows) -> Rows:
    if matrix.dtype == dtype:
        return np.ascontiguousarray((matrix @ rows.T).T, dtype)
    return np.ascontiguousarray(np.vstack([slab @ rows.T for slab in np.array_split(matrix, _SLABS)]).T, dtype)


def _distributed_product(matrix: DistributedMatrix, space: Space, dtype: DType) -> Callable[[Vector], Source]:
    own_columns = Operator(space, dtype, ExplicitProduct(matrix.interior, space, dtype), fresh=True)
    return lambda vector: matrix.add_halo_terms(vector.astype(dtype, copy=False), lambda: own_columns(vector))
