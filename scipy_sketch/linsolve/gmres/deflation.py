"""Deflated restarts, as in GCRO-DR (Parks, de Sturler, Mackey, Johnson and Maiti, 2006).

The directions that slow GMRES down are kept with their orthonormal images, and projected out of later cycles.
"""

import numpy as np
import scipy.linalg as la

from ...aliases import DType, Rows, Small, Vector
from ...krylov.arnoldi import Arnoldi
from ...operators.products import Operator
from ...orthogonalization.helpers.factors import invert_triangular, scaled_condition
from ...orthogonalization.helpers.tall_qr import tall_qr
from ...parallel.space import Source, Space
from ...rounding import epsilon
from ...validation import double

#: A direction counts as an eigenvector if the cosine of its angle with the images is above this.
_LEAST_COSINE = 0.99


class Deflation:
    """Directions U with orthonormal images C = B U, in the first ``size`` rows. C has one more, for a projection.

    A cycle builds the Krylov space of (I - C Cᴴ) B, and so minimizes the residual over U and that space. No
    Arnoldi relation passes through a restart, so any strategy may keep the basis, and a sketched one also
    supplies the inner products from which the next U is chosen. Errors in C = B U cost steps, but no more:
    every cycle starts from a true residual.
    """

    def __init__(self, space: Space, dtype: DType) -> None:
        self._space, self._dtype = space, dtype
        self.U = np.empty((0, space.n), dtype)
        self.C = np.empty((1, space.n), dtype)
        self.size = 0
        self._removed: list[Small] = []

    @property
    def first_coefficients(self) -> Small:
        """The part along C of the right side of the cycle."""
        return self._removed[0] if self._removed else np.zeros(0)

    def reserve(self, room: int) -> None:
        """Make the storage hold this many directions, and keep the first ones."""
        self.size = min(self.size, room)
        if room != len(self.U):
            self.U = _resized(self.U[: self.size], room)
            self.C = _resized(self.C[: self.size], room + 1)

    def begin(self, operator: Operator, right_side: Vector) -> tuple[Operator, Source]:
        """Return the operator and the first vector of a cycle, both without their parts along C."""
        self._removed = []
        if not self.size:
            return operator, right_side
        projected = Operator(self._space, self._dtype, lambda vector: self._project(operator.source(vector)))
        return projected, self._project(right_side)

    def complete(self, direction: Vector, weights: Small, scale: float) -> Vector:
        """Add the part along U to the direction of a cycle. That and its weights are divided by ``scale``."""
        if self._removed:
            direction = direction.astype(self._dtype, copy=False)
            along = self.first_coefficients / scale - self._coupling(len(weights)) @ weights
            self._space.transform(along, self.U[: self.size], direction, add=True)
        return direction

    def update(self, arnoldi: Arnoldi, directions: Rows | None, wanted: int) -> None:
        """Replace U by the harmonic Ritz vectors nearest zero in the span of U and of the cycle's directions Z.

        With B [U, Z - U coupling] = [C, W L], they come from projecting the inverse of B on those images.
        """
        basis, steps, size = arnoldi.basis, arnoldi.steps, self.size
        factor = basis.factor()
        coupling = self._coupling(steps)
        Q, R = np.linalg.qr(factor @ arnoldi.L)
        if len(R) < steps or not scaled_condition(R) * epsilon(basis.spec.dtype) < 0.01:
            return
        R_inverse = invert_triangular(R)
        to_images = Q.conj().T @ factor

        def on_images(rows: Rows) -> Small:
            if not len(rows):
                return np.zeros((steps, 0))
            along_C = self._space.inner(self.C[:size], rows)
            return np.vstack([along_C, to_images @ (basis.express(rows) - leak @ along_C)])

        # A sketch does not see that the basis is orthogonal to C.
        leak = basis.express(self.C[:size]) if size else np.zeros((basis.size, 0))
        old = on_images(self.U[:size])
        if directions is None:
            new = np.vstack([np.zeros((size, steps)), to_images[:, :steps]])
        else:
            new = on_images(directions[:steps])
        inverse = np.hstack([old, (new - old @ coupling) @ R_inverse])
        if not np.isfinite(inverse).all() or not inverse.any():
            return
        chosen = _dominant_subspace(inverse, wanted)
        kept = chosen.shape[1]
        of_Z = R_inverse @ chosen[size:]

        self._rotate(self.U, chosen[:size] - coupling @ of_Z)
        if directions is None:
            basis.accumulate(of_Z, self.U[:kept])
        else:
            self._space.transform(of_Z.T, directions[:steps], self.U[:kept], add=True)
        self._rotate(self.C, chosen[:size])
        basis.accumulate(arnoldi.L @ of_Z, self.C[:kept])
        self.size = kept
        self._orthonormalize()

    def keep_only_eigenvectors(self) -> None:
        """Drop the directions that do not lie in the span of the images.

        While a singular system stalls, they gather a null vector, which no image shows. It would swamp later solutions.
        """
        if self.size:
            U, C = self.U[: self.size], self.C[: self.size]
            inside = np.linalg.norm(self._space.inner(C, U), axis=0)
            sound = np.flatnonzero(inside > _LEAST_COSINE * self._space.row_norms(U))
            for place, index in enumerate(sound):
                U[place], C[place] = U[index], C[index]
            self.size = len(sound)

    def refresh(self, B: Operator) -> None:
        """Compute the images anew, for an operator that has changed."""
        for direction, image in zip(self.U[: self.size], self.C, strict=False):
            self._space.load(B.source(direction), image)
        self._orthonormalize()

    def _project(self, source: Source) -> Source:
        rows = self.C[: self.size + 1]
        blocks = self._space.blocks
        self._removed.append(self._space.sweep(rows, source=source).dots.astype(double(self._dtype)))
        weights = np.append(-self._removed[-1], 1).astype(self._dtype)
        return lambda index: weights @ rows[:, blocks[index]]

    def _coupling(self, steps: int) -> Small:
        """Return Cᴴ B Z for the first steps of the cycle."""
        return np.array(self._removed[1 : steps + 1]).T if self.size else np.zeros((0, steps))

    def _rotate(self, rows: Rows, matrix: Small) -> None:
        if len(matrix):
            self._space.transform(matrix.T, rows[: len(matrix)], rows[: matrix.shape[1]])
        else:
            rows[: matrix.shape[1]] = 0

    def _orthonormalize(self) -> None:
        """Make C orthonormal, keeping the span of any leading rows; or drop all if they are dependent."""
        if not self.size:
            return
        factor = tall_qr(self._space, self.C[: self.size])
        if scaled_condition(factor) < epsilon(self._dtype) ** -0.5:
            self._rotate(self.U, invert_triangular(factor))
        else:
            self.size = 0


def _dominant_subspace(matrix: Small, count: int) -> Small:
    """Return orthonormal columns that span the eigenvectors of the largest eigenvalues, the largest first."""
    values, vectors = la.eig(matrix / abs(matrix).max(), check_finite=False)
    order = np.argsort(-abs(values), kind="stable")[:count]
    values = values[order]
    vectors = vectors[:, order]
    if matrix.dtype.kind != "c":
        vectors = np.where(values.imag < 0, vectors.imag, vectors.real)
    return np.asarray(np.linalg.qr(vectors)[0])


def _resized(rows: Rows, count: int) -> Rows:
    storage = np.empty((count, rows.shape[1]), rows.dtype)
    storage[: len(rows)] = rows
    return storage
