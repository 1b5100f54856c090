"""Golub-Kahan bidiagonalization with thick restarts."""

from typing import NamedTuple

import numpy as np

from ..aliases import Reals, Rows, Small, Vector
from ..krylov.certificate import Deflation
from ..orthogonalization.basis import Basis
from .extraction import small_svd
from .sides import LongSide


class Ritz(NamedTuple):
    """The triplets of B, the best first. Their vectors are columns of coordinates."""

    left: Small
    values: Reals
    right: Small
    #: What Aᴴ u holds of the next right vector. The magnitudes are the residuals.
    couplings: Small


class Bidiagonalization:
    """The decomposition A V = U B, in which Aᴴ U = V Bᴴ holds but for its last column.

    Parameters
    ----------
    right : Basis
        An orthonormal basis for V. The vectors that it already holds are locked, and V stays orthogonal to them.
    side : LongSide
        Keeps U and B.
    smallest : bool
        Whether the best triplets are the smallest.
    """

    def __init__(self, right: Basis, side: LongSide, smallest: bool) -> None:
        self._right, self._side, self._smallest = right, side, smallest
        self._locked, self._beta = right.size, 0.0
        self.steps = 0

    def start(self, vector: Vector) -> None:
        """Begin from a vector."""
        self._append(vector)
        self.steps, self._beta = 0, 0.0

    def step(self) -> None:
        """Add a vector on each side."""
        vector = self._right.vector(self._locked + self.steps)
        self._beta = self._append(self._side.advance(self.steps, vector, self._beta))
        self.steps += 1

    def analyse(self) -> Ritz | None:
        """Return the Ritz triplets. None means that the basis was unfit, and has begun again in a safer way."""
        projection = self._side.projection(self.steps)
        if projection is None:
            self._start_safer(self._right.vector(self._locked).copy())
            return None
        left, values, right = small_svd(projection[0])
        if self._smallest:
            left, values, right = left[:, ::-1], values[::-1], right[:, ::-1]
        return Ritz(left, values, right, self._beta / projection[1] * left[-1])

    def right_vectors(self, ritz: Ritz, count: int) -> Rows:
        """Return the best right Ritz vectors."""
        coordinates = ritz.right[:, :count]
        return self._right.combine(np.vstack([np.zeros((self._locked, count)), coordinates]))

    def restart(self, ritz: Ritz, kept: int) -> None:
        """Keep the best Ritz triplets and the next right vector."""
        locked = self._locked
        rotation = np.eye(self._right.size, locked + kept + 1, dtype=ritz.right.dtype)
        rotation[locked:, locked:] = 0
        rotation[locked:-1, locked:-1], rotation[-1, -1] = ritz.right[:, :kept], 1
        self._right.rotate(rotation, locked)
        self.steps = kept
        if not self._side.restart(ritz.left[:, :kept], ritz.values[:kept], ritz.couplings[:kept], self._right):
            self._start_safer(self._right.combine(np.append(np.zeros(locked), np.ones(kept))))

    def deflation(self, ritz: Ritz, limit: float) -> Deflation | None:
        """Take all of V out of AᴴA - limit by a Schur complement, or return None if nothing would be left.

        V is coupled to the rest through the next right vector alone, so the complement differs by a term of rank one.
        """
        rows = self._right.release()[0]
        if len(rows) == self._locked + self.steps:
            return None
        projector, feedback = np.eye(len(rows)), np.zeros((len(rows), len(rows)), ritz.right.dtype)
        projector[-1, -1] = 0
        feedback[-1, self._locked : -1] = ritz.right.conj() @ (ritz.values * ritz.couplings / (limit - ritz.values**2))
        return Deflation(rows, projector, feedback)

    def _append(self, vector: Vector) -> float:
        norm = float(self._right.append(vector)[-1].real)
        if not norm:
            self._right.append_random()
        return norm

    def _start_safer(self, vector: Vector) -> None:
        self._side.harden()
        self._right.rotate(np.eye(self._right.size, self._locked), self._locked)
        self.start(vector)
