"""The judge of all singular triplets. It multiplies by the caller's matrix, and knows nothing of the method.

A blend of the triplets with irregular weights shows an error in any of them, so two products test all (Freivalds).
"""

import math

import numpy as np

from ..aliases import Rows, Vector
from ..operators.irregular import irregular
from ..operators.products import Operator
from ..parallel.space import Space
from ..rounding import MANY_ROUNDINGS, epsilon
from .extraction import Triplets
from .request import Request


def misfit(request: Request, matrix: Operator, triplets: Triplets) -> float:
    """Return the worst of the true residuals on both sides, relative to the norm, and of the want of orthonormality."""
    left, values, right = triplets
    if not (len(values) == request.k and (np.diff(values, prepend=0) >= 0).all() and values[-1] < math.inf):
        return math.inf
    norm = max(float(values[-1]), _norm_from_below(matrix) if request.smallest else 0.0) or 1.0
    real = np.finfo(matrix.dtype).dtype
    weights = (irregular(len(values)) / math.sqrt(len(values))).astype(real)
    scaled = (weights * values).astype(real)
    # Left vectors that are not returned only have to vouch for their values, which is no demand on those of zeros.
    on_left = weights if request.vectors else scaled / real.type(norm)
    evidence = [
        matrix.space.norm(matrix(weights @ right) - scaled @ left) / norm,
        matrix.domain.norm(matrix.H(on_left @ left) - (on_left * values).astype(real) @ right) / norm,
        _want_of_orthonormality(matrix.domain, right, weights),
        _want_of_orthonormality(matrix.space, left, on_left),
    ]
    return max(evidence) if math.isfinite(sum(evidence)) else math.inf


def allowance(request: Request, matrix: Operator, is_last_word: bool) -> float:
    """Return the misfit beyond which another method is tried, or as the last word, the caller is warned.

    The left vectors of the smallest values may keep only half of the digits, whatever the method.
    """
    eps = epsilon(matrix.dtype)
    rounding = eps**0.5 if is_last_word or request.smallest else max(eps ** (2 / 3), MANY_ROUNDINGS * eps)
    return 100 * request.tolerance + rounding


def _norm_from_below(matrix: Operator) -> float:
    start = matrix.domain.random(np.random.default_rng([matrix.domain.offset, 0x6A7E]), matrix.dtype)
    image = matrix(start / matrix.domain.norm(start))
    return matrix.domain.norm(matrix.H(image / (matrix.space.norm(image) or 1.0)))


def _want_of_orthonormality(space: Space, rows: Rows, weights: Vector) -> float:
    return float(np.linalg.norm(space.ranks.sum(rows @ (weights @ rows).conj()) - weights))
