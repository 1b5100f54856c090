"""Preconditioned CG with C = ±(A - μ M) in the complement of a basis V: the check for missed values, and corrections.

By Sylvester's law of inertia, C has one negative eigenvalue for each value beyond μ. The basis accounts for those of
VᴴCV, and any other belongs to the Schur complement of V in C. While CG on that meets positive curvature only, the
roots of its residual polynomial are positive, so the part of a random right-hand side along a negative direction
cannot shrink. A residual far below the size of one entry thus shows that there is none, but by a chance of `RISK`.
"""

import itertools

import numpy as np

from ...aliases import Rows, Small, Vector
from ...krylov.certificate import RISK
from ...linsolve.recurrences import conjugate_gradients
from ...operators.products import Operator, times
from .subspace import Subspace


class DeflatedCG:
    """For the values at the upper end if ``side`` is 1, and at the lower if it is -1. A solve takes limited steps."""

    def __init__(self, subspace: Subspace, preconditioner: Operator, side: int, most_steps: int) -> None:
        self._subspace, self._preconditioner, self._side, self._most_steps = subspace, preconditioner, side, most_steps

    def direction_beyond(self, limit: float, generator: np.random.Generator) -> Rows | None:
        """Return None if there is no eigenvalue beyond a limit but for the Ritz values. If not, tell where to look."""
        subspace = self._subspace
        values, vectors = subspace.ritz_pairs(0)
        resolvent = vectors / (values - limit) @ vectors.conj().T
        right = subspace.without_reactions(subspace.space.random(generator, subspace.A.dtype)[None], subspace.size)
        vector, is_solution = self._solve(limit, resolvent, right[0], RISK / 2)
        return None if is_solution else vector[None]

    def correction(self, shift: float, residual: Vector, goal: float) -> Vector | None:
        """Return what to add to a Ritz vector for a residual of some norm (Sleijpen and van der Vorst, 1996)."""
        vector, is_solution = self._solve(shift, None, self._side * residual, goal)
        return vector if is_solution else None

    def _solve(self, shift: float, resolvent: Small | None, right: Vector, goal: float) -> tuple[Vector, bool]:
        """Return the solution; or failing that, a direction without positive curvature or the last iterate."""
        subspace, space, side = self._subspace, self._subspace.space, self._side
        doubts: list[Vector] = []

        def watched(vector: Vector, image: Vector) -> Vector:
            if resolvent is not None and not space.inner(vector[None], image[None]).item().real > 0:
                doubts.append(vector.copy())
            return image

        def product(vector: Vector) -> Vector:
            image = subspace.A(vector)[None] - shift * times(subspace.M, vector[None])
            if resolvent is not None:
                # The vector is orthogonal to the basis, so only A couples the two.
                weights = resolvent @ space.inner(subspace.images, vector[None])
                space.transform(-weights.T, subspace.images, image, add=True)
            return watched(vector, -side * subspace.without_reactions(image, subspace.size)[0])

        def inverse(residual: Vector) -> Vector:
            return watched(residual, subspace.without_overlap(-side * self._preconditioner(residual)[None])[0])

        size = space.norm(right)
        solution = np.zeros_like(right)
        C, T = (Operator(space, right.dtype, each, fresh=True) for each in (product, inverse))
        for residual in itertools.islice(conjugate_gradients(C, T, right / size, solution), self._most_steps):
            if doubts or size * residual < goal:
                return (doubts[0], False) if doubts else (size * solution, True)
        return solution, False
