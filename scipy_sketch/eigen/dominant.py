"""Locking of dominant pairs, whose rounding errors would drown much smaller wanted values.

A projection errs by a rounding of its largest value. Once the large pairs are locked, a new start orthogonal to them
meets only the smaller scale, provided that their vectors are accurate even in their tiny entries.
"""

import numpy as np

from ..aliases import Mask, Rows, Small, Vector
from ..operators.products import Operator, times
from ..orthogonalization.helpers.factors import cholesky_factor
from .ritz import SchurRitz

#: The share of the digits that a wanted value may lose to larger ones.
AFFORDABLE_LOSS = 0.2


def dominant_pairs(ritz: SchurRitz, tol: float, eps: float) -> Mask | None:
    """Mark the largest pairs that are not locked, if they have converged and keep a wanted one from its tolerance."""
    sizes = abs(ritz.values)
    span = eps**-AFFORDABLE_LOSS
    top = sizes[ritz.locked :].max(initial=0)
    if not eps * top > span * tol * sizes[ritz.wanted].min():
        return None
    new = ritz.closed((np.arange(ritz.steps) >= ritz.locked) & (sizes > top / span))
    return new if (ritz.residuals[new] <= span * eps * sizes[new]).all() else None


def product_noise(operator: Operator, weight: Operator | None, vector: Vector, dominant: Rows) -> float:
    """Measure the rounding error of a product apart from the dominant directions: no method gets below it."""
    space = operator.space
    # In a generalized problem, it is what the weight makes orthogonal to them that they do not magnify.
    tests = times(weight, dominant)
    gram = space.inner(tests, dominant)

    def cleaned(vector: Vector) -> Vector:
        for _ in range(2):
            weights = np.linalg.lstsq(gram, space.inner(tests, vector[None])[:, 0])[0]
            space.transform(-weights, dominant, vector, add=True)
        return vector

    vector = cleaned(vector)
    return space.norm(cleaned(operator(vector * 3) - operator(vector) * 3)) / (3 * space.norm(vector) or 1.0)


def sharpen(operator: Operator, weight: Operator | None, rows: Rows, T: Small, old: int) -> bool:
    """Take a step of subspace iteration on the Schur vectors after the first ``old``, in place.

    Tell whether they are still far from dependent. If not, their values were rounding errors.
    """
    images = operator.on_rows(rows[old:])
    if old:
        operator.space.transform(-T[:old, old:].T, rows[:old], images, add=True)
    operator.space.transform(np.linalg.inv(T[old:, old:]).T, images, rows[old:])
    return cholesky_factor(operator.space.inner(rows, times(weight, rows)), 1e-3) is not None
