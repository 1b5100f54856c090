"""The one Arnoldi loop (Arnoldi, 1951; for blocks, Ruhe, 1979).

A W = W L holds to rounding error whatever the basis does to keep W well conditioned.
"""

import numpy as np
from scipy.linalg import solve_triangular

from ..aliases import Array, Rows, Small
from ..operators.products import Operator
from ..orthogonalization.basis import Basis
from ..orthogonalization.registry import safer
from ..parallel.space import Sources


class Arnoldi:
    """The decomposition A W[:steps] = W[:size] L. ``iterations`` counts all its steps, through restarts.

    Started from several vectors it is block Arnoldi, one column at a time, so every strategy serves it
    and a dependent column just narrows the block.
    """

    def __init__(self, operator: Operator, basis: Basis) -> None:
        self.operator, self.basis = operator, basis
        self.steps = self.iterations = 0
        self._L = np.zeros((basis.capacity, basis.capacity), np.result_type(basis.spec.dtype, np.float64))

    @property
    def L(self) -> Small:
        """The coefficients, of shape (size, steps)."""
        return self._L[: self.basis.size, : self.steps]

    @property
    def rows(self) -> Rows:
        """The vectors W, to be read before the basis next changes. Householder strategies do not store them."""
        return self.basis._rows[: self.basis.size]

    @property
    def invariant(self) -> bool:
        """Whether the basis spans an invariant subspace."""
        return self.steps == self.basis.size

    @property
    def can_step(self) -> bool:
        basis = self.basis
        return self.steps < basis.size < basis.capacity and not (basis.exhausted and self.steps)

    def start(self, vectors: Sources) -> Small:
        """Begin anew from a sequence of vectors, and return their coefficients as columns."""
        self._L[: self.basis.size + 1, : self.steps] = 0
        self.steps = 0
        self.basis.clear()
        self.basis = self.basis.evolve()
        self.basis.note_origin(vectors, self.operator)
        coefficients = np.zeros((len(vectors), len(vectors)), self._L.dtype)
        for index, vector in enumerate(vectors):
            column = self.basis.append(vector)
            coefficients[: len(column), index] = column
        return coefficients[: self.basis.size]

    def step(self) -> Small:
        """Append the image of the next vector, and return the new column of L."""
        self.basis = basis = self.basis.evolve()
        column = basis.append(self.operator.source(basis.vector(self.steps)))
        self._L[: len(column), self.steps] = column
        self.steps += 1
        self.iterations += 1
        return column

    def expand(self, steps: int) -> None:
        """Step until ``steps`` images are known, or the cycle has to end."""
        while self.steps < steps and self.can_step:
            self.step()

    def projection(self, factor: Small) -> Small:
        """Return R L R⁻¹, the coefficients for the basis W R⁻¹ that is orthonormal."""
        if is_identity(factor):
            return self.L.copy()
        steps = self.steps
        return solve_triangular(factor[:steps, :steps], (factor @ self.L).T, trans="T", check_finite=False).T

    def combine(self, coordinates: Small, factor: Small, out: Array | None = None) -> Array:
        """Return W R⁻¹ times a vector of coordinates, or as rows, times each column of a matrix.

        A basis that holds only its last vectors makes a second pass for this, which ends its cycle.
        """
        return self.basis.combine(to_weights(coordinates, factor), out)

    def restart(self, coordinates: Small, factor: Small, projection: Small, fixed: int) -> bool:
        """Make W R⁻¹ times orthonormal ``coordinates`` the basis, with ``projection`` as its coefficients.

        The first ``fixed`` columns of the coordinates are those of the identity; their vectors stay as they are.
        If the basis declines, nothing changes and the result is False.
        """
        weights = to_weights(coordinates, factor)
        if fixed and weights is not coordinates:
            kept = factor[:fixed, :fixed]
            projection = projection.copy()
            weights[:, :fixed] = np.eye(len(weights), fixed)
            projection[:, :fixed] = projection[:, :fixed] @ kept
            projection[:fixed] = solve_triangular(kept, projection[:fixed])
        if not self.basis.compress(weights, fixed):
            return False
        self._L[...] = 0
        self.steps = projection.shape[1]
        self._L[: len(projection), : self.steps] = projection
        return True

    def start_invariant(self, rows: Rows, projection: Small) -> None:
        """Begin anew from vectors that span an invariant subspace, in which the operator acts as ``projection``."""
        columns = self.start(rows)
        self.steps = steps = self.basis.size
        # Substitution keeps the diagonal of a graded projection to its last digit.
        images = (columns @ projection)[:, :steps]
        self._L[:steps, :steps] = solve_triangular(columns[:, :steps], images.T, trans="T", check_finite=False).T

    def fall_back(self) -> bool:
        """Change to a safer strategy, if there is one. `start` must follow."""
        successor = safer(self.basis)
        if successor is not None:
            self._L[...] = 0
            self.basis = successor
            self.steps = 0
        return successor is not None


def is_identity(factor: Small) -> bool:
    return np.count_nonzero(factor) == len(factor) and bool((factor.diagonal() == 1).all())


def to_weights(coordinates: Small, factor: Small) -> Small:
    """Return R⁻¹ times coordinates: the weights of the stored vectors."""
    factor = factor[: len(coordinates), : len(coordinates)]
    return coordinates if is_identity(factor) else solve_triangular(factor, coordinates, check_finite=False)
