"""The projected equation (Saad, 1990), whose solution leaves a residual that is orthogonal to the two spaces."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..aliases import Reals, Rows, Small
from .factored import Decomposed, frobenius, least_sufficient, rank_within, small_decomposition
from .schur import BartelsStewart

#: The Ritz values of one side, and those of the other.
Spectra = tuple[Small, Small]


class Projection(NamedTuple):
    """One side (A, E) and the factor C of the right-hand side, seen from a space with the orthonormal basis V."""

    #: The coordinates in V of the projections of E⁻¹A V and E⁻¹C.
    matrix: Small
    start: Small
    #: Short columns that stand in for A V, E V and C when a residual is measured.
    images: Small
    masses: Small
    given: Small
    #: Returns V times columns of coordinates, as rows.
    combine: Callable[[Small], Rows]


class Galerkin:
    """The solution Y in the coordinates of two projections, or of one that serves the rows and the columns of X.

    The right-hand side has these ``values``, between the first starts of one side and the last of the other.
    ``estimate`` is the residual in the stand-ins, relative to the right-hand side.
    """

    def __init__(self, projections: list[Projection], values: Reals) -> None:
        self._left, self._right = left, right = projections[0], projections[-1]
        rank = len(values)
        self._right_side = (left.given[:, :rank] * values) @ right.given[:, -rank:].conj().T
        self._norm = frobenius(self._right_side) or 1.0
        Q = (left.start[:, :rank] * values) @ right.start[:, -rank:].conj().T
        method = BartelsStewart(left.matrix, None if left is right else right.matrix)
        self._Y = method.solve(Q)
        own, opposite = (form.eigenvalues for form in method.forms)
        self.spectra: list[Spectra] = [(own, opposite), (opposite, own)]
        self.estimate = self._residual(self._Y)
        #: Roughly the most that a term of unit size can add to a residual.
        self.reach = sum(float(np.linalg.norm(side.matrix, 1)) for side in (left, right))
        #: The estimate that an error of relative size one in Y could cause.
        self.sensitivity = self.reach * frobenius(self._Y) / (frobenius(Q) or 1.0)

    def form(self, hermitian: bool, allowance: float) -> Decomposed:
        """Return the solution in long vectors, without terms that add under ``allowance`` to the estimate."""
        U, values, V = small_decomposition(self._Y, hermitian)

        def suffices(rank: int) -> bool:
            return self._residual((U[:, :rank] * values[:rank]) @ V[:, :rank].conj().T) <= self.estimate + allowance

        rank = least_sufficient(rank_within(values, 1e-17 * abs(values[0])), suffices)
        U, V = U[:, :rank], V[:, :rank]
        if self._left is not self._right:
            return Decomposed(self._left.combine(U), values[:rank], self._right.combine(V))
        rows = self._left.combine(U if hermitian else np.hstack([U, V]))
        left, right = (rows, rows) if hermitian else (rows[:rank], rows[rank:])
        return Decomposed(left, values[:rank], right)

    def _residual(self, Y: Small) -> float:
        left, right = self._left, self._right
        image = left.images @ Y @ right.masses.conj().T + left.masses @ Y @ right.images.conj().T
        norm = frobenius(image - self._right_side) / self._norm
        return norm if math.isfinite(norm) else math.inf
