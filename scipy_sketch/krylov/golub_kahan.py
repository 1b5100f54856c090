"""Bidiagonalization (Golub and Kahan, 1965) with thick restarts (Baglama and Reichel, 2005).

A V = U B, and Aᴴ U = V Bᴴ but for its last column. It is Lanczos's method on AᴴA, yet nothing is squared.
"""

from typing import NamedTuple

import numpy as np

from ..aliases import Indices, Reals, Rows, Small, Vector
from ..orthogonalization.basis import Basis
from ..orthogonalization.helpers.factors import small_svd
from .certificate import Complement
from .left_side import LeftSide, Orthogonalized


class ProjectedSVD(NamedTuple):
    """The triplets of B, by descending values. Their vectors are columns of coordinates."""

    left: Small
    values: Reals
    right: Small
    #: What Aᴴ u holds of the next right vector. The magnitudes are the residuals.
    couplings: Small
    #: The subdiagonal of the projection of AᴴA.
    norms: Reals


class Bidiagonalization:
    """Keeps V in the orthonormal basis ``right``, beside the locked vectors that it holds, and U and B in ``side``."""

    def __init__(self, right: Basis, side: LeftSide, start: Vector) -> None:
        self._right = right
        self._side = side
        self.locked = right.size
        self.steps = 0
        self._beta = self._append(start)

    def step(self) -> None:
        """Add a vector on each side."""
        vector = self._right.vector(self.locked + self.steps)
        self._beta = self._append(self._side.advance(self.steps, vector, self._beta))
        self.steps += 1

    def project(self) -> ProjectedSVD | None:
        """Return the triplets of B, or None if the left basis is unfit and `fall_back` has to follow."""
        projection = self._side.projection(self.steps)
        if projection is None:
            return None
        B = projection[0]
        beta = self._beta / projection[1]
        left, values, right = small_svd(B)
        return ProjectedSVD(left, values, right, beta * left[-1], abs(B.diagonal() * np.append(B.diagonal(1), beta)))

    def right_vectors(self, svd: ProjectedSVD, indices: Indices) -> Rows:
        """Return some right vectors, of which the locked ones are counted first."""
        return self._right.combine(self._coordinates(svd)[:, indices])

    def restart(self, svd: ProjectedSVD, kept: Indices) -> bool:
        """Keep the locked vectors, some triplets of B, and the next right vector. Tell whether the left side could."""
        rotation = np.eye(self._right.size, dtype=svd.right.dtype)
        rotation[:-1, :-1] = self._coordinates(svd)
        self._right.rotate(rotation[:, np.r_[: self.locked, self.locked + kept, -1]], self.locked)
        self.steps = len(kept)
        if not self._side.restart(svd.left[:, kept], svd.values[kept], svd.couplings[kept], self._right):
            self.fall_back(blended=len(kept))
        return self.steps > 0

    def fall_back(self, blended: int = 1) -> None:
        """Begin again with a safer left basis, from the sum of the first few right vectors."""
        start = self._right.combine(np.append(np.zeros(self.locked), np.ones(blended)))
        assert isinstance(self._side, Orthogonalized)  # the recurrence has nothing that could fail
        self._side.fall_back()
        self._right.rotate(np.eye(self._right.size, self.locked), self.locked)
        self.steps = 0
        self._append(start)

    def complement(self, svd: ProjectedSVD, limit: float) -> Complement:
        """Take all of V out of AᴴA - limit by a Schur complement.

        V is coupled to the rest through the next right vector alone, so the complement differs by a term of rank one.
        """
        rows = self._right.release()[0]
        projector = np.diag(np.append(np.ones(len(rows) - 1), 0))
        feedback = np.zeros((len(rows), len(rows)), svd.right.dtype)
        feedback[-1, self.locked : -1] = svd.right.conj() @ (svd.values * svd.couplings / (limit - svd.values**2))
        return Complement(rows, projector, feedback)

    def _coordinates(self, svd: ProjectedSVD) -> Small:
        coordinates = np.eye(self.locked + self.steps, dtype=svd.right.dtype)
        coordinates[self.locked :, self.locked :] = svd.right
        return coordinates

    def _append(self, vector: Vector) -> float:
        norm = float(self._right.append(vector)[-1].real)
        if not norm:
            self._right.append_random()
        return norm
