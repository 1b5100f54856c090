"""Products with a caller's matrix or operator, laid out over the blocks of a `Space`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike, NDArray

from .distributed import DistributedMatrix
from .explicit import ExplicitProduct
from .space import Source, Space


class Operator:
    """A linear map on the vectors of a space, which counts its products.

    ``product`` returns a `Source` for the image of a vector. An array that it returns may be read-only
    or reused, so it is only ever read, and only until the next product.
    """

    def __init__(self, space: Space, dtype: DTypeLike, product: Callable[[NDArray[Any]], Source]) -> None:
        self.space, self.dtype = space, np.dtype(dtype)
        self.count = 0
        self._product = product

    def source(self, vector: NDArray[Any]) -> Source:
        """Return the image for a sweep to load, so that the product shares the sweep's fork."""
        self.count += 1
        return self._product(vector)

    def __call__(self, vector: NDArray[Any]) -> NDArray[Any]:
        """Return the image as a new array."""
        return self.space.load(self.source(vector), np.empty(self.space.n, self.dtype))

    def on_rows(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Return the image of each row."""
        images = np.empty(rows.shape, self.dtype)
        for row, image in zip(rows, images, strict=True):
            self.space.load(self.source(row), image)
        return images

    def after(self, first: "Operator") -> "Operator":
        """Return the composition that applies ``first`` and then this map."""
        return Operator(self.space, self.dtype, lambda vector: self.source(first(vector)))


def bind(matrix: Any, space: Space, dtype: DTypeLike, name: str) -> Operator:
    """Wrap a dense array, a CSR array, a LinearOperator or a function, for vectors of a given type."""
    dtype = np.dtype(dtype)
    if isinstance(matrix, DistributedMatrix):
        return Operator(space, dtype, _distributed_product(matrix, space, dtype))
    if isinstance(matrix, np.ndarray) or sp.issparse(matrix):
        return Operator(space, dtype, ExplicitProduct(matrix, space, dtype))
    return Operator(space, dtype, ForeignProduct(matrix, space, dtype, name, space.n))


def _distributed_product(
    matrix: DistributedMatrix, space: Space, dtype: np.dtype[Any]
) -> Callable[[NDArray[Any]], Source]:
    own_columns = ExplicitProduct(matrix.interior, space, dtype)

    def product(vector: NDArray[Any]) -> Source:
        return matrix.add_halo_terms(
            vector.astype(dtype, copy=False), lambda: _evaluate(own_columns(vector), space, dtype)
        )

    return product


def _evaluate(source: Any, space: Space, dtype: np.dtype[Any]) -> NDArray[Any]:
    return source(0) if len(space.blocks) == 1 else space.load(source, np.empty(space.n, dtype))


class ForeignProduct:
    """The caller's code as a product: run on the calling thread, and its result checked."""

    def __init__(self, operator: Any, space: Space, dtype: np.dtype[Any], name: str, length: int) -> None:
        self._function = getattr(operator, "matvec", operator)
        self._space, self._dtype, self._name, self._length = space, dtype, name, length
        self._maybe_real_only = dtype.kind == "c" and np.dtype(getattr(operator, "dtype", None)).kind != "c"
        self._real_only = False

    def __call__(self, vector: NDArray[Any]) -> NDArray[Any]:
        image = self._space.call(self._checked_image, vector)
        return np.zeros(self._length, self._dtype) if image is None else image

    def _checked_image(self, vector: NDArray[Any]) -> NDArray[Any]:
        image = self._image(vector).reshape(-1)
        if image.size != self._length:
            raise ValueError(f"{self._name} returned {image.size} entries where {self._length} were expected.")
        if image.dtype.kind == "c" and self._dtype.kind != "c":
            # A real operator made of FFTs leaves rounding errors in the imaginary part.
            if abs(image.imag).max(initial=0) > 1000 * np.finfo(self._dtype).eps * abs(image).max(initial=0):
                raise ValueError(f"{self._name} returned complex values, but its dtype is real.")
            image = image.real
        if not np.isfinite(image).all():
            raise ValueError(f"{self._name} returned NaN or inf.")
        return image

    def _image(self, vector: NDArray[Any]) -> NDArray[Any]:
        # The operator gets a copy, so one that overwrites its input cannot damage a basis.
        if not self._maybe_real_only:
            return np.asarray(self._function(vector.astype(self._dtype)))
        if not self._real_only:
            # Some real operators refuse complex vectors, as SuperLU does, or drop the imaginary part.
            try:
                image = np.asarray(self._function(vector.astype(self._dtype)))
                if image.dtype.kind == "c":
                    return image
            except TypeError:
                pass
            self._real_only = True
        real_type = np.finfo(self._dtype).dtype
        image = np.array(self._function(vector.real.astype(real_type)), self._dtype)
        return image + 1j * np.asarray(self._function(vector.imag.astype(real_type)))
