"""The one three-term recurrence (Lanczos, 1950).

For a Hermitian operator, A vⱼ = βⱼ₋₁ vⱼ₋₁ + aⱼ vⱼ + βⱼ vⱼ₊₁. Each vector has unit length and is orthogonal to its two
neighbours. No older one is kept, so it takes four vectors however long it runs.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..aliases import Vector
from ..operators.products import Operator
from ..parallel.space import Space


class LanczosStep(NamedTuple):
    """aⱼ and βⱼ, with the weight times vⱼ, and vⱼ₊₁. The vectors are only to be read."""

    diagonal: float
    coupling: float
    weighted: Vector
    following: Vector


def lanczos(
    operator: Operator,
    vector: Vector,
    weight: Operator | None = None,
    deflate: Callable[[Vector], object] | None = None,
    preconditions: bool = False,
) -> Iterator[LanczosStep]:
    """Yield the steps from a start that it overwrites, until the space is invariant or the weight is not definite.

    With ``weight`` the inner product is that of a matrix. If that ``preconditions``, A is the operator after it.
    ``deflate`` may change each new vector in place.
    """
    space = operator.space
    previous = vector
    coupling = 0.0
    norm, weighted = _normalize(space, weight, vector)
    while norm > 0:
        image = operator(weighted if preconditions else vector)
        image -= coupling * previous
        diagonal = _reduce(space, image, vector, weighted)
        if deflate is not None:
            deflate(image)
            diagonal += _reduce(space, image, vector, weighted)
        norm, weighted_image = _normalize(space, weight, image)
        yield LanczosStep(diagonal, norm, weighted, image)
        previous, vector, weighted, coupling = vector, image, weighted_image, norm


def _inner(space: Space, left: Vector, right: Vector) -> float:
    return float(space.ranks.sum(np.asarray(np.vdot(left, right).real)))


def _reduce(space: Space, image: Vector, vector: Vector, weighted: Vector) -> float:
    """Take the component along a unit vector out of an image, and return it."""
    component = _inner(space, weighted, image)
    image -= component * vector
    return component


def _normalize(space: Space, weight: Operator | None, vector: Vector) -> tuple[float, Vector]:
    """Scale a vector to unit norm. Return the norm, or NaN if the weight gives it none, and the weighted vector."""
    norm = space.norm(vector)
    vector /= norm or 1.0
    if weight is None or not norm:
        return norm, vector
    weighted = weight(vector)
    square = _inner(space, vector, weighted)
    root = math.sqrt(square) if square > 0 else math.nan
    vector /= root
    return norm * root, weighted / root
