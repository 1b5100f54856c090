"""Left vectors for small values, where A v is mostly rounding error and no longer shows them."""

from collections.abc import Callable

import numpy as np

from ..aliases import Rows, Vector
from ..operators.rectangular import Rectangular
from ..validation import epsilon
from .extraction import Triplets, orthonormalize

# A value within this many roundings of the norm counts as zero.
_NULL_ROUNDINGS = 20
# Above this share of the norm, A v over the value is accurate as it is.
_SMALL_SHARE = 0.02

#: Takes out of a long vector, in place, all that Aᴴ maps to the complement of some short ones.
Projection = Callable[[Vector, Rows], None]


def mend_left_vectors(
    matrix: Rectangular, triplets: Triplets, norm: float, project: Projection, generator: np.random.Generator
) -> None:
    """Change the left vectors so that Aᴴ maps them into the span of the right ones."""
    left, values, right = triplets
    small = np.count_nonzero(values < _SMALL_SHARE * norm)
    # The image of a null vector lies in the range of A, and its left vector does not.
    for index in np.flatnonzero(values <= _NULL_ROUNDINGS * epsilon(left.dtype) * norm):
        left[index] = matrix.long.random(generator, left.dtype)
    for _ in range(2 if small else 0):
        orthonormalize(matrix.long, left[::-1])
        for vector in left[:small]:
            project(vector, right)
    orthonormalize(matrix.long, left[::-1])


def stray_part(matrix: Rectangular, vector: Vector, right: Rows) -> Vector:
    """Return the part of Aᴴ times a vector that is orthogonal to the right vectors."""
    image = matrix.adjoint(vector)[None]
    for _ in range(2):
        matrix.short.transform(-matrix.short.inner(right, image).T, right, image, add=True)
    return image[0]


def by_iteration(matrix: Rectangular, norm: float, most_steps: int) -> Projection:
    """Return the projection as the residual of least squares, by conjugate gradients."""

    def project(vector: Vector, right: Rows) -> None:
        direction, before = np.zeros(matrix.short.n, matrix.dtype), 1.0
        for _ in range(most_steps):
            gradient = stray_part(matrix, vector, right)
            size = matrix.short.norm(gradient)
            if size <= _NULL_ROUNDINGS * epsilon(matrix.dtype) * norm * matrix.long.norm(vector):
                return
            direction, before = gradient + (size / before) ** 2 * direction, size
            image = matrix.forward(direction)
            vector -= (size / (matrix.long.norm(image) or np.inf)) ** 2 * image

    return project
