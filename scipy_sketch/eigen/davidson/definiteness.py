"""Evidence that no eigenvalue but the Ritz values lies beyond a limit μ, from preconditioned CG.

By Sylvester's law of inertia, C = ±(A - μ M) has one negative eigenvalue for each such value. The basis V accounts for
those of VᴴCV, and any other belongs to the Schur complement of V in C. While CG on that meets positive curvature only,
the roots of its residual polynomial are positive, so the part of a random right-hand side along a negative direction
cannot shrink. A residual far below one entry's size thus shows that there is none, but by a chance of `RISK`.
"""

import itertools

import numpy as np

from ...aliases import Rows, Vector
from ...krylov.certificate import RISK
from ...linsolve.recurrences import conjugate_gradients
from ...operators.products import Operator, times
from .subspace import Subspace


def direction_beyond(
    subspace: Subspace, preconditioner: Operator, limit: float, side: int, generator: np.random.Generator, steps: int
) -> Rows | None:
    """Return None if no value above the limit, or for side -1 below it, was missed. If not, return where to look."""
    space, dtype = subspace.space, subspace.A.dtype
    values, vectors = subspace.ritz_pairs(0)
    resolvent = vectors / (values - limit) @ vectors.conj().T
    doubts: list[Vector] = []

    def complement(vector: Vector) -> Vector:
        image = subspace.A(vector) - limit * times(subspace.M, vector[None])[0]
        # The vector is orthogonal to the basis, so only A couples the two.
        weights = resolvent @ space.inner(subspace.images, vector[None])
        space.transform(-weights.T, subspace.images, image[None], add=True)
        return watched(vector, -side * subspace.without_reactions(image[None], subspace.size)[0])

    def inverse(residual: Vector) -> Vector:
        return watched(residual, subspace.without_overlap(-side * preconditioner(residual)[None])[0])

    def watched(vector: Vector, image: Vector) -> Vector:
        if not space.inner(vector[None], image[None]).item().real > 0:
            doubts.append(vector.copy())
        return image

    right = subspace.without_reactions(space.random(generator, dtype)[None], subspace.size)[0]
    solution = np.zeros_like(right)
    S, T = (Operator(space, dtype, each, fresh=True) for each in (complement, inverse))
    for residual in itertools.islice(conjugate_gradients(S, T, right, solution), steps):
        if doubts:
            break
        if residual < RISK / 2:
            return None
    return (doubts[0] if doubts else solution)[None]
