"""From right vectors to orthonormal triplets, by the SVD of their images. Nothing is lost to squaring here."""

from typing import NamedTuple

import numpy as np

from ..aliases import Reals, Rows, Small
from ..operators.products import Operator
from ..orthogonalization.helpers.factors import small_svd
from ..orthogonalization.helpers.tall_qr import tall_qr
from ..parallel.space import Space
from ..rounding import epsilon

# Divide and conquer is accurate relative to the largest value only, so beyond this spread QR iteration takes over.
_MAX_SPREAD = 1e4


class Triplets(NamedTuple):
    """A ``right[i]`` = ``values[i]`` ``left[i]``, with the values in ascending order."""

    left: Rows
    values: Reals
    right: Rows


def extract(matrix: Operator, right: Rows) -> Triplets:
    """Return the best triplets in the span of orthonormal vectors, which it overwrites."""
    left, values, rotation = thin_svd(matrix.space, matrix.on_rows(right), len(right))
    matrix.domain.transform(rotation.T, right, right)
    return Triplets(left, values, right)


def thin_svd(space: Space, rows: Rows, count: int, smallest: bool = False) -> tuple[Rows, Reals, Small]:
    """Return left vectors, ascending values, and V of some extreme triplets of long vectors, which it overwrites."""
    factor = tall_qr(space, rows)
    left, values, right = small_svd(factor)
    is_small = (values < values[0] / _MAX_SPREAD) & (values > values[0] * epsilon(factor.dtype))
    if not smallest and is_small[:count].any():
        left, values, right = small_svd(factor, graded=True)
    chosen = np.arange(len(values))[::-1][:count] if smallest else np.arange(count)[::-1]
    vectors = np.empty((count, space.n), rows.dtype)
    space.transform(left[:, chosen].T, rows, vectors)
    return vectors, values[chosen], right[:, chosen]
