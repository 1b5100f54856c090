"""The one guarded way to apply a caller's operator."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..aliases import Array, DType, Matrix, Rows, Vector
from ..parallel.space import Space
from ..rounding import FEW_ROUNDINGS, MANY_ROUNDINGS, epsilon

# A block product costs one more product to check, which this few columns do not repay.
_MOST_SINGLE_COLUMNS = 4


class ForeignProduct:
    """The caller's code as a product: given flat copies on the calling thread, and its results checked.

    Its images have some ``length``, and errors call it by a ``name``. Its declared type is only a hint, since SciPy
    guesses one. ``by_parts`` applies it to real and imaginary parts in turn. By default a real operator is tried on a
    complex vector first, which one that communicates cannot bear: the ranks might differ on the outcome.
    """

    def __init__(
        self, operator: Matrix, space: Space, dtype: DType, name: str, length: int, by_parts: bool | None = None
    ) -> None:
        self._operator = operator
        self._function: Any = getattr(operator, "matvec", operator)
        self._space, self._dtype, self._name, self._length = space, dtype, name, length
        maybe_real_only = dtype.kind == "c" and not declares_complex(operator)
        self._by_parts = False if by_parts is None and not maybe_real_only else by_parts

    def __call__(self, vector: Vector) -> Vector:
        """Return the image, which may be read-only, of another type, or overwritten by the next product."""
        if self._by_parts is None:
            image = self._guarded(self._complex_trial, vector.astype(self._dtype))
            if not self._by_parts:
                return image
        if not self._by_parts:
            return self._guarded(self._function, vector.astype(self._dtype))
        real_type = np.finfo(self._dtype).dtype
        image = self._guarded(self._function, vector.real.astype(real_type)).astype(self._dtype)
        return image + 1j * self._guarded(self._function, vector.imag.astype(real_type))

    def on_columns(self, columns: Array, matmat: Callable[[Array], Array]) -> Array:
        """Return the images of the columns as a new array, by the caller's block product if that proves right.

        SciPy makes one up for any operator, which fails if the matvec takes only flat vectors or reuses its buffer.
        """
        count = columns.shape[1]
        if count > _MOST_SINGLE_COLUMNS and self._by_parts is False:
            images = np.array(self._space.call(_or_none, matmat, columns.astype(self._dtype)))
            weights = np.cos(np.arange(count), dtype=np.finfo(self._dtype).dtype)
            blend = self(columns @ weights)
            if images.shape == (self._length, count) and np.can_cast(images.dtype, self._dtype, "same_kind"):
                gap = abs(images @ weights - blend).max(initial=0)
                size = abs(blend).max(initial=0)
                if gap <= epsilon(self._dtype) ** 0.5 * size:
                    return images.astype(self._dtype, copy=False)
        rows = np.empty((count, self._length), self._dtype)
        for column, row in zip(columns.T, rows, strict=True):
            row[...] = self(column)
        return rows.T

    def on_block(self, rows: Rows) -> Rows:
        """Return the images of rows, from code whose contract is to take the columns of a block."""
        shape = self._length, len(rows)
        images = self._space.call(self._operator, np.array(rows.T, self._dtype, order="C"))
        try:
            if np.shape(images) != shape:
                raise ValueError(f"{self._name} returned an array of shape {np.shape(images)} for one of {shape}.")
            return np.array(self._checked(np.asarray(images)).T, self._dtype, order="C")
        except (TypeError, ValueError) as error:
            self._space.ranks.fail(error)
            return np.zeros(rows.shape, self._dtype)

    def _complex_trial(self, vector: Vector) -> Vector:
        # Some real operators refuse complex vectors, as SuperLU does, or drop the imaginary part.
        try:
            image = np.asarray(self._function(vector))
        except TypeError:
            image = np.zeros(self._length)
        if image.dtype.kind != "c":
            self._by_parts = True
        return image

    def _guarded(self, function: Callable[[Vector], Vector], copy: Vector) -> Vector:
        """Return the checked image; or zeros while the news of a failure is on its way to the other ranks."""
        image = self._space.call(function, copy)
        try:
            image = np.asarray(image).reshape(-1)
            if image.size != self._length:
                raise ValueError(f"{self._name} returned {image.size} entries where {self._length} were expected.")
            return self._checked(image)
        except (TypeError, ValueError) as error:
            self._space.ranks.fail(error)
            return np.zeros(self._length, self._dtype)

    def _checked(self, image: Array) -> Array:
        if image.dtype.kind == "c" and self._dtype.kind != "c":
            # A real operator made of FFTs leaves rounding errors in the imaginary part.
            noise = FEW_ROUNDINGS * MANY_ROUNDINGS * epsilon(self._dtype) * abs(image).max(initial=0)
            if abs(image.imag).max(initial=0) > noise:
                raise ValueError(f"{self._name} returned complex values, but its dtype is real.")
            image = image.real
        # The inner product is the cheaper test, but it may overflow.
        if not (math.isfinite(np.vdot(image, image).real) or np.isfinite(image).all()):
            raise ValueError(f"{self._name} returned NaN or inf.")
        return image


def _or_none(matmat: Callable[[Array], Array], columns: Array) -> Array | None:
    try:
        return matmat(columns)
    except Exception:
        return None  # a fault of the operator itself shows again in its matvec


def declares_complex(operator: Matrix) -> bool:
    """Tell whether an operator or a function is known to be complex."""
    return np.dtype(getattr(operator, "dtype", None)).kind == "c"
