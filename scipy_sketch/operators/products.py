"""Products with a caller's matrix or operator, laid out over the blocks of a `Space`."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import Array, DType, Matrix, Rows, Vector
from ..parallel.distributed import DistributedMatrix
from ..parallel.space import Source, Space
from ..validation import is_explicit
from .explicit import ExplicitProduct
from .foreign import ForeignProduct, declares_complex


class Operator:
    """A linear map on the vectors of a space, which counts its products.

    ``product`` returns a `Source` for the image of a vector. Unless that is ``fresh``, a new array of the right
    type, it may be read-only or reused, so it is only ever read, and only until the next product.
    """

    def __init__(
        self, space: Space, dtype: DTypeLike, product: Callable[[Vector], Source], fresh: bool = False
    ) -> None:
        self.space, self.dtype = space, np.dtype(dtype)
        self.count = 0
        self._product, self._fresh = product, fresh

    def source(self, vector: Vector) -> Source:
        """Return the image for a sweep to load, so that the product shares the sweep's fork."""
        self.count += 1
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
        source, blocks = self.source(vector), self.space.blocks

        def kernel(index: int) -> None:
            image = source(index) if callable(source) else source[blocks[index]]
            consume(blocks[index], image if self._fresh else image.astype(self.dtype))

        self.space.each(kernel)

    def on_rows(self, rows: Rows) -> Rows:
        """Return the image of each row."""
        images = np.empty(rows.shape, self.dtype)
        for row, image in zip(rows, images, strict=True):
            self.space.load(self.source(row), image)
        return images

    def after(self, first: "Operator") -> "Operator":
        """Return the composition that applies ``first`` and then this map."""
        return Operator(self.space, self.dtype, lambda vector: self.source(first(vector)), self._fresh)


def bind(matrix: Matrix, space: Space, dtype: DTypeLike, name: str) -> Operator:
    """Wrap a dense array, a CSR array, a LinearOperator or a function, for vectors of a given type. All ranks call."""
    dtype, by_parts = np.dtype(dtype), None
    if space.ranks.distributed:
        by_parts = dtype.kind == "c" and not any(space.ranks.gather(declares_complex(matrix)))
    if isinstance(matrix, DistributedMatrix):
        return Operator(space, dtype, _distributed_product(matrix, space, dtype), fresh=True)
    if is_explicit(matrix):
        return Operator(space, dtype, ExplicitProduct(matrix, space, dtype), fresh=True)
    return Operator(space, dtype, ForeignProduct(matrix, space, dtype, name, space.n, by_parts))


def _distributed_product(matrix: DistributedMatrix, space: Space, dtype: DType) -> Callable[[Vector], Source]:
    own_columns = Operator(space, dtype, ExplicitProduct(matrix.interior, space, dtype), fresh=True)
    return lambda vector: matrix.add_halo_terms(vector.astype(dtype, copy=False), lambda: own_columns(vector))
