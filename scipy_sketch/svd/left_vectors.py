"""Left vectors for small values, where A v is mostly rounding error and no longer shows them."""

from collections.abc import Callable

import numpy as np

from ..aliases import Rows, Vector
from ..operators.products import Operator
from ..orthogonalization.helpers.tall_qr import tall_qr
from ..rounding import FEW_ROUNDINGS, epsilon
from .extraction import Triplets

# Above this share of the norm, A v over the value is accurate as it is.
_SMALL_SHARE = 0.02

#: Takes out of a long vector, in place, all that Aᴴ maps to the complement of some short ones.
Projector = Callable[[Vector, Rows], None]


def mend_left_vectors(
    matrix: Operator, triplets: Triplets, norm: float, project: Projector, generator: np.random.Generator
) -> None:
    """Change the left vectors so that Aᴴ maps them into the span of the right ones."""
    left, values, right = triplets
    small = np.count_nonzero(values < _SMALL_SHARE * norm)
    # The image of a null vector lies in the range of A, and its left vector does not.
    for index in np.flatnonzero(values <= FEW_ROUNDINGS * epsilon(left.dtype) * norm):
        left[index] = matrix.space.random(generator, left.dtype)
    for _ in range(2 if small else 0):
        tall_qr(matrix.space, left[::-1])
        for vector in left[:small]:
            project(vector, right)
    tall_qr(matrix.space, left[::-1])


def stray_part(matrix: Operator, vector: Vector, right: Rows) -> Vector:
    """Return the part of Aᴴ times a vector that is orthogonal to the right vectors."""
    image = matrix.H(vector)[None]
    for _ in range(2):
        matrix.domain.transform(-matrix.domain.inner(right, image).T, right, image, add=True)
    return image[0]


def by_iteration(matrix: Operator, norm: float, most_steps: int) -> Projector:
    """Return the projection as the residual of least squares, by conjugate gradients."""

    def project(vector: Vector, right: Rows) -> None:
        direction = np.zeros(matrix.domain.n, matrix.dtype)
        before = 1.0
        for _ in range(most_steps):
            gradient = stray_part(matrix, vector, right)
            size = matrix.domain.norm(gradient)
            if size <= FEW_ROUNDINGS * epsilon(matrix.dtype) * norm * matrix.space.norm(vector):
                return
            direction = gradient + (size / before) ** 2 * direction
            before = size
            image = matrix(direction)
            vector -= (size / (matrix.space.norm(image) or np.inf)) ** 2 * image

    return project
