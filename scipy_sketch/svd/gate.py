"""The judge of all singular triplets. It multiplies by the caller's matrix, and knows nothing of the method.

A blend of the triplets with irregular weights shows an error in any of them, so two products test all (Freivalds).
"""

import math

import numpy as np

from ..aliases import Rows, Vector
from ..operators.rectangular import Rectangular
from ..operators.structure import probe
from ..parallel.space import Space
from ..validation import epsilon
from .extraction import Triplets
from .request import Request


def misfit(request: Request, matrix: Rectangular, triplets: Triplets) -> float:
    """Return the worst of the true residuals on both sides, relative to the norm, and of the want of orthonormality."""
    left, values, right = triplets
    if not (len(values) == request.k and (np.diff(values, prepend=0) >= 0).all() and values[-1] < math.inf):
        return math.inf
    norm = max(float(values[-1]), _norm_from_below(matrix) if request.smallest else 0.0) or 1.0
    real = np.finfo(matrix.dtype).dtype
    weights = (probe(len(values)) / math.sqrt(len(values))).astype(real)
    scaled = (weights * values).astype(real)
    # Left vectors that are not returned only have to vouch for their values, which is no demand on those of zeros.
    on_left = weights if request.vectors else scaled / real.type(norm)
    evidence = [
        matrix.long.norm(matrix.forward(weights @ right) - scaled @ left) / norm,
        matrix.short.norm(matrix.adjoint(on_left @ left) - (on_left * values).astype(real) @ right) / norm,
        _want_of_orthonormality(matrix.short, right, weights),
        _want_of_orthonormality(matrix.long, left, on_left),
    ]
    return max(evidence) if math.isfinite(sum(evidence)) else math.inf


def allowance(request: Request, matrix: Rectangular, is_last_word: bool) -> float:
    """Return the misfit beyond which another method is tried, or as the last word, the caller is warned.

    The left vectors of the smallest values may keep only half of the digits, whatever the method.
    """
    eps = epsilon(matrix.dtype)
    return 100 * request.tolerance + (eps**0.5 if is_last_word or request.smallest else max(eps ** (2 / 3), 400 * eps))


def _norm_from_below(matrix: Rectangular) -> float:
    start = matrix.short.random(np.random.default_rng([matrix.short.offset, 0x6A7E]), matrix.dtype)
    image = matrix.forward(start / matrix.short.norm(start))
    return matrix.short.norm(matrix.adjoint(image / (matrix.long.norm(image) or 1.0)))


def _want_of_orthonormality(space: Space, rows: Rows, weights: Vector) -> float:
    return float(np.linalg.norm(space.ranks.sum(rows @ (weights @ rows).conj()) - weights))
